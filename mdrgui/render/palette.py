"""The colours of an image's values, and their legends."""

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.state.view import CHOICES
from mdrgui.image import kind_of, meta_of
from mdrgui.render.colours import PHASE, SIGNED, Legend, direction_legend, own_colours
from mdrgui.render.scales import Scales, robust_range
from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import Measures, adjugates

_BY_DIRECTION = ("direction", "colour-fa")


class Palette:
    def __init__(self, document: Document, scales: Scales) -> None:
        self._document, self._scales = document, scales
        self._ranges: dict[str, tuple[Array, tuple[float, float]]] = {}

    def legend(self, name: str, colour_map: str) -> Legend:
        """Of a measure of tensors."""
        if name in _BY_DIRECTION:
            return direction_legend(self._document.plane.anatomical)
        if name == "md":
            return Legend(self._scales.titled("MD"), colour_map, *self._scales.md)
        return Legend((CHOICES["colour"] | CHOICES["background"])[name], colour_map)

    def own(self, values: Array) -> tuple[Array, Legend]:
        """Of angles and directions, which have one colouring."""
        image = self._document.image
        kind, lines = kind_of(image), direction_legend(self._document.plane.anatomical)
        legend = PHASE if kind.cyclic else SIGNED if kind.pointer == "arrow" else lines
        return own_colours(kind, meta_of(image).frame, values), legend

    def entry_legend(self, entry: int) -> Legend:
        title = kind_of(self._document.image).entries[entry]
        return Legend(title, ("gray", "viridis")[entry], *self._scales.entries[entry])

    def range_of(self, name: str, volume: Array) -> tuple[float, float]:
        """That of the whole volume, so that it stays from slice to slice."""
        if name not in self._ranges or self._ranges[name][0] is not volume:
            self._ranges[name] = (volume, robust_range(volume.ravel()[:: volume.size // 50_000 + 1]))
        return self._ranges[name][1]

    def tints(self, name: str, colour_map: str, tensors: Array) -> Array:
        measures = Measures(
            adjugates(tensors) if name in _BY_DIRECTION and self._document.view.along else tensors
        )
        if name not in _BY_DIRECTION:
            return self.legend(name, colour_map).colours(getattr(measures, name)())
        heading = np.abs(measures.v1() @ meta_of(self._document.image).frame[:, : tensors.shape[-1]].T)
        fa = np.minimum(measures.fa(), 1)[:, None]
        # A glyph with no clear direction fades to grey, and a map to black.
        clear = np.minimum(fa / 0.28, 1)
        shades = (
            heading * np.minimum(1.4 * fa, 1)
            if name == "colour-fa"
            else clear * (0.12 + 0.88 * heading) + (1 - clear) * 0.6
        )
        return (255 * shades).astype(np.uint8)
