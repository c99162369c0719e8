"""A grey map, colour FA, the noise, the anatomy, the picture or its colour survey, behind the glyphs."""

import numpy as np

from mdrgui.document.state.view import backgrounds_of
from mdrgui.image import meta_of
from mdrgui.render.colours import Legend, direction_legend
from mdrgui.render.shot import Shot
from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import Measures

_DIMMED = 0.55  # so that glyphs stand out
_ORIENTATIONS = Legend("Orientation (°)", "hsv", 0, 180)


def _picture(shot: Shot) -> Array | None:
    """`(columns, rows, 1 or 3)`, from 0 to 255."""
    meta = meta_of(shot.document.image)
    sources = (shot.document.work.anatomy, meta.picture, meta.unweighted)
    if (source := next((one for one in sources if one is not None), None)) is None:
        return None
    low, high = shot.palette.range_of("anatomy", source)
    cells = np.atleast_3d(shot.here(source)).astype(np.float32)
    shades = np.nan_to_num((cells - low) * (255 / (high - low))).clip(0, 255)
    return shades if shades.shape[-1] in (1, 3) else shades.mean(-1, keepdims=True)


def _survey(shot: Shot) -> Array:
    """Hue for orientation, saturation for coherence, and the picture's brightness, as in OrientationJ."""
    values, valid = shot.cells
    measures, picture = Measures(values[valid]), _picture(shot)
    if shot.kind.survey == "orientation":
        shot.legend, hues = _ORIENTATIONS, _ORIENTATIONS.colours(measures.orientation()) / 255
    else:
        heading = np.abs(measures.fibre() @ meta_of(shot.document.image).frame.T)
        shot.legend, hues = direction_legend(shot.plane.anatomical), heading / heading.max(1, keepdims=True)
    tints = np.ones((*valid.shape, 3))
    tints[valid] -= measures.coherence()[:, None] * (1 - hues)
    return tints * (255 * valid[..., None] if picture is None else picture.mean(-1, keepdims=True))


def draw(shot: Shot) -> None:
    name, brightness = shot.view.background, _DIMMED if shot.shows_glyphs else 1
    if name == "none" or name not in backgrounds_of(shot.kind):
        return
    if name == "noise":
        shot.legend = Legend(shot.scales.titled("Noise"), "magma", 0, shot.scales.noise_high)
        shot.backdrop[:] = brightness * shot.legend.colours(shot.here(shot.scales.noise))
    elif name == "survey":
        shot.backdrop[:] = brightness * _survey(shot)
    else:
        shot.legend = shot.palette.legend(name, "gray")
        if name != "anatomy":
            values, valid = shot.cells
            shot.backdrop[valid] = brightness * shot.palette.tints(name, "gray", values[valid])
        elif (picture := _picture(shot)) is not None:
            shot.backdrop[:] = np.rint(brightness * picture)
