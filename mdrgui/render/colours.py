"""Colour maps, legends and the two themes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

RGB = tuple[int, int, int]


class Theme(NamedTuple):
    paper: RGB
    ink: RGB


THEMES = {"dark": Theme((17, 19, 24), (226, 229, 235)), "light": Theme((255, 255, 255), (28, 31, 38))}
# Laid over voxels: colour and opacity.
PAINTED, INVALID, EXCLUDED = ((255, 70, 140), 0.5), ((255, 176, 32), 0.5), ((110, 130, 170), 0.4)
LAGGING = ((140, 140, 140), 0.6)
CROSSHAIR, OUTLINE = (130, 190, 255), (0, 200, 190)
_DARKEST = 0.42  # luminance


@cache
def colour_table(name: str) -> Array:
    """256 RGB bytes."""
    from matplotlib import colormaps

    table = colormaps["hsv" if name == "hue" else name](np.linspace(0, 1, 256))[:, :3]
    if name in ("hue", "viridis"):  # these also colour glyphs, whose shading needs room below and above
        table = 0.14 + 0.84 * table
    if name == "hue":  # pure blue is too dark to be seen in a thin glyph
        light = table @ [0.21, 0.72, 0.07]
        table += (1 - table) * (np.maximum(_DARKEST - light, 0) / (1 - light))[:, None]
    return np.rint(255 * table).astype(np.uint8)


class Legend(NamedTuple):
    title: str
    colour_map: str = ""  # empty for direction colours, which `key` explains
    low: float = 0.0
    high: float = 1.0
    key: tuple[tuple[str, RGB], ...] = ()

    def colours(self, values: Array) -> Array:
        share = np.nan_to_num((values - self.low) / (self.high - self.low))
        return colour_table(self.colour_map).take((255.5 * share.clip(0, 1)).astype(np.intp), axis=0)


def direction_legend(anatomical: bool) -> Legend:
    names = ("L–R", "P–A", "I–S") if anatomical else ("x", "y", "z")
    return Legend(
        "Direction", key=tuple(zip(names, ((235, 60, 60), (60, 200, 60), (80, 110, 255)), strict=True))
    )
