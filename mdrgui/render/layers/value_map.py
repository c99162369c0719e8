"""The values as coloured cells, where there are no glyphs or they would be too small."""

from mdrgui.render.context import RenderContext


def draw(context: RenderContext) -> None:
    view, backgrounds = context.view, context.display.backgrounds
    if not (context.shows_glyphs or (view.glyph == "none" and view.background in backgrounds[1:])):
        values, valid = context.cells
        context.backdrop[valid] = context.colours(values[valid])
