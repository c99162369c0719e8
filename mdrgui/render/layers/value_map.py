"""The values as coloured cells, where there are no glyphs or they would be too small."""

from mdrgui.render.shot import Shot


def draw(shot: Shot) -> None:
    view, backgrounds = shot.view, shot.display.backgrounds
    if not (shot.shows_glyphs or (view.glyph == "none" and view.background in backgrounds[1:])):
        values, valid = shot.cells
        shot.backdrop[valid] = shot.colours(values[valid])
