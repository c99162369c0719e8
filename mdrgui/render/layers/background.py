"""A grey map, colour FA, the noise, the anatomy, the picture or its colour survey, behind the glyphs."""

import numpy as np

from mdrgui.document.state.view import CHOICES
from mdrgui.legends import Legend
from mdrgui.render.shot import Shot
from mdrgui_engine.arrays import Array

_DIMMED = 0.55  # so that glyphs stand out


def _picture(shot: Shot) -> Array | None:
    """`(columns, rows, 1 or 3)`, from 0 to 255."""
    sources = (shot.document.work.anatomy, shot.kind.anatomy)
    if (source := next((one for one in sources if one is not None), None)) is None:
        return None
    low, high = shot.scales.range_of("anatomy", source)
    cells = np.atleast_3d(shot.here(source)).astype(np.float32)
    shades = np.nan_to_num((cells - low) * (255 / (high - low))).clip(0, 255)
    return shades if shades.shape[-1] in (1, 3) else shades.mean(-1, keepdims=True)


def draw(shot: Shot) -> None:
    name, brightness = shot.view.background, _DIMMED if shot.shows_glyphs else 1
    if name == "none" or name not in shot.display.backgrounds:
        return
    if name == "noise":
        shot.legend = Legend(shot.scales.values.titled("Noise"), "magma", 0, shot.scales.noise_high)
        shot.backdrop[:] = brightness * shot.legend.colours(shot.here(shot.scales.noise))
    elif name == "anatomy":
        shot.legend = Legend(CHOICES["background"][name], "gray")
        if (picture := _picture(shot)) is not None:
            shot.backdrop[:] = np.rint(brightness * picture)
    elif name == "survey":  # which takes its brightness from the picture
        (values, valid), picture = shot.cells, _picture(shot)
        tints = np.ones((*valid.shape, 3))
        tints[valid] = shot.colours(values[valid], name) / 255
        light = 255 * valid[..., None] if picture is None else picture.mean(-1, keepdims=True)
        shot.backdrop[:] = brightness * (tints * light)
    else:
        values, valid = shot.cells
        shot.backdrop[valid] = brightness * shot.colours(values[valid], name, "gray")
