"""Colour maps, and the legends that explain them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.crystals.symmetry import Symmetry

RGB = tuple[int, int, int]
_DARKEST = 0.42  # luminance


def _wheel() -> Array:
    """Return 256 hues of equal lightness and chroma in Oklab, so that no angle looks like an edge."""
    hue = np.linspace(0, 2 * np.pi, 256)
    lab = np.array([np.full(256, 0.72), 0.122 * np.cos(hue), 0.122 * np.sin(hue)])
    cones = (np.array([[1, 0.3963, 0.2158], [1, -0.1056, -0.0639], [1, -0.0895, -1.2915]]) @ lab) ** 3
    light = (
        np.array([[4.0767, -3.3077, 0.2310], [-1.2684, 2.6098, -0.3413], [-0.0042, -0.7034, 1.7076]]) @ cones
    )
    return np.rint(255 * (1.055 * light.T.clip(0.004, 1) ** (1 / 2.4) - 0.055)).astype(np.uint8)


@cache
def colour_table(name: str) -> Array:
    """Return a colour map as `(256, 3)` bytes: "cyclic", "hue", or one of Matplotlib's by its name."""
    if name == "cyclic":
        return _wheel()
    from matplotlib import colormaps

    table = colormaps["hsv" if name == "hue" else name](np.linspace(0, 1, 256))[:, :3]
    if name in ("hue", "viridis"):  # these also colour glyphs, whose shading needs room below and above
        table = 0.14 + 0.84 * table
    if name == "hue":  # pure blue is too dark to be seen in a thin glyph
        light = table @ [0.21, 0.72, 0.07]
        table += (1 - table) * (np.maximum(_DARKEST - light, 0) / (1 - light))[:, None]
    return np.rint(255 * table).astype(np.uint8)


class Legend(NamedTuple):
    """A colour scale from `low` to `high`, or a key of named colours, with its title."""

    title: str
    colour_map: str = ""  # empty for direction colours, which `key` explains
    low: float = 0.0
    high: float = 1.0
    key: tuple[tuple[str, RGB], ...] = ()
    triangles: tuple[Symmetry, ...] = ()  # the keys of inverse pole figures

    def colours(self, values: Array) -> Array:
        """Return RGB bytes for the values, with one more axis of length 3."""
        share = np.nan_to_num((values - self.low) / (self.high - self.low))
        return colour_table(self.colour_map).take((255.5 * share.clip(0, 1)).astype(np.intp), axis=0)


def direction_legend(anatomical: bool) -> Legend:
    names = ("L–R", "P–A", "I–S") if anatomical else ("x", "y", "z")
    return Legend(
        "Direction", key=tuple(zip(names, ((235, 60, 60), (60, 200, 60), (80, 110, 255)), strict=True))
    )


PHASE = Legend("Phase", "cyclic", -np.pi, np.pi)
SIGNED = Legend("Direction", key=(("+x", (255, 128, 128)), ("+y", (128, 255, 128)), ("+z", (128, 128, 255))))


def wheel_pixels(side: int) -> Array:
    """Return the colour wheel of a phase as `(side, side, 4)` bytes, with 0 at the right and π/2 on top."""
    down, right = np.indices((side, side)) - (side - 1) / 2
    radius = np.hypot(down, right)
    cover = (side / 2 - radius).clip(0, 1) * (radius - side / 5).clip(0, 1)
    return np.dstack([PHASE.colours(np.arctan2(-down, right)), (255 * cover).astype(np.uint8)])


def robust_range(values: Array, from_zero: bool = False) -> tuple[float, float]:
    """Return a range for a colour scale that leaves out the lowest and the highest 0.5% of the values."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 1.0)
    low = 0.0 if from_zero and high > 0 else low
    return float(low), float(high if high > low else low + (abs(low) or 1))
