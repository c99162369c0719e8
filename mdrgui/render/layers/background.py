"""A grey map, colour FA, the noise, the anatomy or the picture, behind the glyphs."""

from mdrgui.image import meta_of
from mdrgui.render.colours import Legend
from mdrgui.render.shot import Shot

_DIMMED = 0.55  # so that glyphs stand out


def draw(shot: Shot) -> None:
    name, plane = shot.view.background, shot.plane
    if name == "none" or not shot.kind.has_glyphs:
        return
    brightness = _DIMMED if shot.shows_glyphs else 1
    if name == "noise":
        level = shot.scales.noise
        shot.legend = Legend(shot.scales.titled("Noise"), "magma", 0, shot.scales.noise_high)
        shot.backdrop[:] = brightness * shot.legend.colours(plane.arrange(level[plane.part]))
        return
    shot.legend = shot.palette.legend(name, "gray")
    if name != "anatomy":
        values, valid = shot.cells
        shot.backdrop[valid] = brightness * shot.palette.tints(name, "gray", values[valid])
        return
    anatomy = shot.document.work.anatomy
    if (source := meta_of(shot.document.image).picture if anatomy is None else anatomy) is not None:
        grey = Legend("", "gray", *shot.palette.range_of(name, source))
        shades = grey.colours(plane.arrange(source[plane.part]))
        shot.backdrop[:] = brightness * (shades[..., 0] if shades.ndim == 4 else shades)
