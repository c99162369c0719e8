"""A grey map, colour FA, the noise, the anatomy, the picture or its colour survey, behind the glyphs."""

import numpy as np

from mdrgui.document.state.view import CHOICES
from mdrgui.legends import Legend
from mdrgui.render.context import RenderContext
from mdrgui_engine.arrays import Array

_DIMMED = 0.55  # so that glyphs stand out


def _picture(context: RenderContext) -> Array | None:
    """Return the anatomy or the picture as `(columns, rows, 1 or 3)` from 0 to 255, or None."""
    sources = (context.document.state.anatomy, context.kind.anatomy)
    if (source := next((image for image in sources if image is not None), None)) is None:
        return None
    low, high = context.scales.range_of("anatomy", source)
    cells = np.atleast_3d(context.slice_of(source)).astype(np.float32)
    shades = np.nan_to_num((cells - low) * (255 / (high - low))).clip(0, 255)
    return shades if shades.shape[-1] in (1, 3) else shades.mean(-1, keepdims=True)


def draw(context: RenderContext) -> None:
    name, brightness = context.view.background, _DIMMED if context.shows_glyphs else 1
    if name == "none" or name not in context.display.backgrounds:
        return
    if name == "noise":
        legend = Legend(context.scales.values.titled("Noise"), "magma", 0, context.scales.noise_high)
        context.backdrop[:] = brightness * legend.colours(context.slice_of(context.scales.noise))
        context.draw_list.legend = legend
    elif name == "anatomy":
        context.draw_list.legend = Legend(CHOICES["background"][name], "gray")
        if (picture := _picture(context)) is not None:
            context.backdrop[:] = np.rint(brightness * picture)
    elif name == "survey":  # the colour survey takes its brightness from the picture
        (values, valid), picture = context.cells, _picture(context)
        tints = np.ones((*valid.shape, 3))
        tints[valid] = context.colours(values[valid], name) / 255
        light = 255 * valid[..., None] if picture is None else picture.mean(-1, keepdims=True)
        context.backdrop[:] = brightness * (tints * light)
    else:
        values, valid = context.cells
        context.backdrop[valid] = brightness * context.colours(values[valid], name, "gray")
