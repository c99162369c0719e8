"""The values as coloured cells, where there are no glyphs or they would be too small."""

from mdrgui.document.state.view import backgrounds_of, colour_in
from mdrgui.render.shot import Shot


def draw(shot: Shot) -> None:
    view, entry = shot.view, shot.role.entry
    background_alone = (
        view.glyph == "none" and view.background != "none" and view.background in backgrounds_of(shot.kind)
    )
    if shot.shows_glyphs or background_alone or shot.kind.is_rotation:
        return
    values, valid = shot.cells
    if shot.kind.cyclic or shot.kind.is_direction:
        shot.backdrop[valid], shot.legend = shot.palette.own(values[valid])
    elif entry is not None:
        shot.legend = shot.palette.entry_legend(entry)
        shot.backdrop[valid] = shot.legend.colours(values[..., entry][valid])
    else:
        name = colour_in(view, shot.kind) if shot.kind.has_glyphs else "md"
        shot.legend = shot.palette.legend(name, view.colour_map)
        shot.backdrop[valid] = shot.palette.tints(name, view.colour_map, values[valid])
