"""The draw list, which tells a canvas what to draw, and the viewport, which maps cells to pixels."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdrgui.document.editing.shapes import Point
from mdrgui.document.state.planes import Plane
from mdrgui.legends import RGB, Legend
from mdrgui_engine.arrays import Array


class Viewport:
    """The mapping between a slice's cells and a pane's pixels, which count from the lower left.

    At a zoom of 1, the pane fits `span` mm around the cell `centre`.
    """

    def __init__(
        self, plane: Plane, zoom: float, pan: Point, width: float, height: float, centre: Array, span: Array
    ) -> None:
        self.size = np.array([width, height], float)
        self.scale = float(zoom * 0.93 * (self.size / span).min())  # pixels for each mm
        self.cell = self.scale * plane.spacing
        self.middle = self.size / 2 - self.scale * np.array(pan)
        self.origin = self.middle - self.cell * centre  # the centre of cell (0, 0)

    def of_samples(self, first: Array, stride: int) -> "Viewport":
        """Return the viewport of coarser cells, each `stride` by `stride` of these, starting at `first`."""
        other = copy.copy(self)
        other.origin, other.cell = self.to_pixels(first + (stride - 1) / 2), self.cell * stride
        return other

    def to_pixels(self, cells: Array | Point) -> Array:
        return self.origin + self.cell * np.asarray(cells)

    def to_cells(self, pixels: Array | Point) -> Array:
        return (np.asarray(pixels) - self.origin) / self.cell

    def lines(self, starts: Array, ends: Array, colour: RGB) -> "Lines":
        """Return thin lines of one colour between positions `(n, 2)` in cells."""
        colours = np.tile(np.array(colour, np.uint8), (len(starts), 1))
        return Lines(self.to_pixels(starts).T, self.to_pixels(ends).T, colours, 1)


class Glyphs(NamedTuple):
    """The n glyphs of a pane, with lengths in pixels."""

    kind: str
    centres: Array  # (3, n); z points at the viewer
    tensors: Array  # (6, n) in screen axes, scaled so that the eigenvalues are the squared radii
    colours: Array  # (n, 3) bytes
    in_cells: bool = False  # each lies within its own cell of the viewport
    headings: Array | None = None  # for directions: (3, n) in screen axes, from the centre to the tip

    def subset(self, part: slice) -> "Glyphs":
        headings = None if self.headings is None else self.headings[:, part]
        centres, tensors = self.centres[:, part], self.tensors[:, part]
        return Glyphs(self.kind, centres, tensors, self.colours[part], headings=headings)


class Lines(NamedTuple):
    """Line segments in pixels, the furthest from the viewer first."""

    starts: Array  # (2, n)
    ends: Array
    colours: Array  # (n, 3) bytes
    width: int
    legend: Legend | None = None


VEIL = 0.6  # the opacity of the background colour that is laid over everything beneath streamlines


@dataclass
class DrawList:
    """Everything that is drawn in one pane. Sizes and positions are in pixels."""

    width: int
    height: int
    paper: RGB
    viewport: Viewport
    backdrop: Array | None = None  # (columns, rows, 3) bytes
    glyphs: Glyphs | None = None
    legend: Legend | None = None  # the legend of the topmost layer that has one
    lines: Lines | None = None  # streamlines; everything beneath them is veiled, so that they stand out
    crosshair: Array | None = None  # the pixel at the crosshair's centre
    outline: Lines | None = None
    striped: Array | None = None  # the mask of the cells to draw stripes over
    boundaries: Lines | None = None  # grain boundaries, which are drawn with the backdrop

    def in_pixels(self, cells: Array, beyond: Array | bool) -> Array:
        """Resample `(columns, rows, ...)` to `(height, width, ...)`, the bottom row first.

        Pixels outside the slice get the value `beyond`.
        """
        framed = np.full((cells.shape[1] + 2, len(cells) + 2, *cells.shape[2:]), beyond, cells.dtype)
        framed[1:-1, 1:-1] = cells.swapaxes(0, 1)
        origin, cell = self.viewport.origin, self.viewport.cell
        centres = np.arange(self.width) + 0.5, np.arange(self.height) + 0.5
        x, y = (np.floor((centres[k] - origin[k]) / cell[k] + 1.5).astype(int) for k in (0, 1))
        return framed.take(x, axis=1, mode="clip").take(y, axis=0, mode="clip")

    @property
    def legends(self) -> list[Legend]:
        """The legends of the image and of the streamlines, through which the image stays visible."""
        return list(filter(None, (self.legend, self.lines and self.lines.legend)))
