"""The values as coloured cells, where there are no glyphs or they would be too small."""

from mdrgui.render.shot import Shot


def draw(shot: Shot) -> None:
    view, entry = shot.view, shot.role.entry
    background_alone = shot.kind.has_glyphs and view.glyph == "none" and view.background != "none"
    if shot.shows_glyphs or background_alone:
        return
    values, valid = shot.cells
    if entry is not None:
        shot.legend = shot.palette.entry_legend(entry)
        shot.backdrop[valid] = shot.legend.colours(values[..., entry][valid])
    else:
        name = view.colour if shot.kind.has_glyphs else "md"
        shot.legend = shot.palette.legend(name, view.colour_map)
        shot.backdrop[valid] = shot.palette.tints(name, view.colour_map, values[valid])
