"""What a canvas is asked to draw, in pixels, and how the image's cells map to them."""

import copy
from typing import NamedTuple

import numpy as np

from mdrgui.document.editing.shapes import Point
from mdrgui.document.state.planes import Plane
from mdrgui.legends import RGB, Legend
from mdrgui_engine.arrays import Array


class Viewport:
    """Pixels count from the lower left. Unzoomed, it fits `span` mm around the cell `centre`."""

    def __init__(
        self, plane: Plane, zoom: float, pan: Point, width: float, height: float, centre: Array, span: Array
    ) -> None:
        self.size = np.array([width, height], float)
        self.scale = float(zoom * 0.93 * (self.size / span).min())  # pixels for each mm
        self.cell = self.scale * plane.spacing
        self.middle = self.size / 2 - self.scale * np.array(pan)
        self.origin = self.middle - self.cell * centre  # the centre of cell (0, 0)

    def of_samples(self, first: Array, stride: int) -> "Viewport":
        """For cells that each stand for `stride` by `stride` of these, from the cell `first` on."""
        other = copy.copy(self)
        other.origin, other.cell = self.to_pixels(first + (stride - 1) / 2), self.cell * stride
        return other

    def to_pixels(self, cells: Array | Point) -> Array:
        return self.origin + self.cell * np.asarray(cells)

    def to_cells(self, pixels: Array | Point) -> Array:
        return (np.asarray(pixels) - self.origin) / self.cell


class Glyphs(NamedTuple):
    kind: str
    centres: Array  # (3, n); z points at the viewer
    tensors: Array  # (6, n) in screen axes, scaled so that the eigenvalues are the squared radii
    colours: Array  # (n, 3) bytes
    in_cells: bool = False  # each lies within its own cell of the viewport
    headings: Array | None = None  # of directions: `(3, n)` in screen axes, from the centre to the tip

    def some(self, part: slice) -> "Glyphs":
        headings = None if self.headings is None else self.headings[:, part]
        return Glyphs(
            self.kind, self.centres[:, part], self.tensors[:, part], self.colours[part], headings=headings
        )


class Lines(NamedTuple):
    """Straight pieces, the furthest first."""

    starts: Array  # (2, n)
    ends: Array
    colours: Array  # (n, 3) bytes
    width: int
    legend: Legend | None = None


VEIL = 0.6  # the paper's opacity


class DrawList(NamedTuple):
    width: int
    height: int
    paper: RGB
    viewport: Viewport
    backdrop: Array | None  # (columns, rows, 3) bytes
    glyphs: Glyphs | None
    legend: Legend | None = None
    lines: Lines | None = None  # all that lies under them is veiled, so that they stand out
    crosshair: Array | None = None  # its centre
    outline: Lines | None = None
    striped: Array | None = None  # which cells
    boundaries: Lines | None = None  # of grains, which are part of the backdrop

    def in_pixels(self, cells: Array, beyond: Array | bool) -> Array:
        """`(height, width, ...)`, the bottom row first, from `(columns, rows, ...)`."""
        framed = np.full((cells.shape[1] + 2, len(cells) + 2, *cells.shape[2:]), beyond, cells.dtype)
        framed[1:-1, 1:-1] = cells.swapaxes(0, 1)
        origin, cell = self.viewport.origin, self.viewport.cell
        x, y = (
            np.floor((np.arange(n) + 0.5 - origin[k]) / cell[k] + 1.5).astype(int)
            for k, n in enumerate(self[:2])
        )
        return framed.take(x, axis=1, mode="clip").take(y, axis=0, mode="clip")

    @property
    def legends(self) -> list[Legend]:
        """The lines leave what lies under them in sight, so both have theirs."""
        return list(filter(None, (self.legend, self.lines and self.lines.legend)))
