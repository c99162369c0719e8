"""The render context of one pane: what its layers may read, and what they draw on."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdrgui.document.analysis.tracts import Tracts
from mdrgui.document.document import Document
from mdrgui.document.state.planes import Plane
from mdrgui.document.state.view import colour_in
from mdrgui.image import geometry_of, grid_of, kind_of, limit_of, meta_of, values_of
from mdrgui.kinds.parts import Colouring
from mdrgui.render.camera import Camera
from mdrgui.render.colours import THEMES
from mdrgui.render.draw_list import DrawList
from mdrgui.render.scales import Scales
from mdrgui.render.shown_dwi import ShownDwi
from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.grid.parts import is_large
from mdrgui_engine.grid.states import State
from mdrgui_engine.manifolds import Manifold

_SMALLEST_CELL = 4.0  # pixels; for smaller cells, a map or pooled glyphs replace the glyphs
_POOLED_CELL = 20.0  # pixels for a pooled glyph, which stands for a block of structure tensors
_POOLED_SIDE = 5  # cells that are sampled along each side of a block, in a large slice
_PANES = 2  # the usual number of panes that show a slice


class PaneRole(NamedTuple):
    """What a pane shows."""

    which: str  # "before", "after" or "removed"
    entry: int | None = None  # the entry of each value to show, for kinds with a pane for each entry
    plane: str = ""  # the name of the plane; empty for the view's plane
    wiped: bool = False  # the input covers its left part


def _with_points(values: Array, where: Array, space: Manifold, points: Array) -> Array:
    """Return the values with those at `where` replaced by the points. The input is not modified."""
    if not where.any():
        return values
    if where.all():
        return space.unpack(points).reshape(values.shape)
    values = values.copy()
    values[where] = space.unpack(points)
    return values


class RenderContext:
    """The inputs and outputs of the layers while one pane is drawn. A cell is a voxel of the shown slice.

    For a large slice, the layers get only a sample of the cells. `viewport` maps those to pixels, whereas
    `whole_viewport` maps the cells of the whole slice.
    """

    def __init__(
        self,
        document: Document,
        scales: Scales,
        camera: Camera,
        role: PaneRole,
        size: tuple[int, int],
        tracts: Callable[[], Tracts],
        dwi: ShownDwi | None = None,
    ) -> None:
        self.document, self.scales, self.camera = document, scales, camera
        self.dwi = dwi or ShownDwi(document)
        self.role, self.size, self.viewport = role, size, camera.viewport(*size)
        self.view, self.plane, self.kind = document.view, camera.plane, kind_of(document.image)
        self.display, cell = self.kind.display, float(self.viewport.cell.min())
        pooled = cell < _SMALLEST_CELL and self.display.pools_glyphs
        in_2d = self.view.glyph != "none" and role.which != "removed" and (cell >= _SMALLEST_CELL or pooled)
        self.shows_glyphs = bool(self.display.glyphs) and (camera.three_d or in_2d)
        large = is_large(_PANES * math.prod(self.plane.shape)) and not camera.three_d
        stride = max(round(1 / cell), 1) if large else 1
        self.block = int(np.ceil(_POOLED_CELL / (cell * stride))) if pooled else 1  # cells for each glyph
        # In a large slice, a pooled glyph averages only a few dozen of its block's cells.
        self.step = max(self.block // _POOLED_SIDE, 1) if large else 1
        self.block = self.block // self.step * self.step
        self._sampled = self._sample(stride) if large else (slice(None), slice(None))
        self.tracts, self.whole_viewport = tracts, camera.viewport(*size)
        self.draw_list = DrawList(*size, THEMES[self.view.theme].paper, self.viewport)  # the layers' output

    def _sample(self, stride: int) -> tuple[slice, ...]:
        """Return the index of every `stride`th visible cell, and adapt `viewport` to that sample."""
        ends = self.viewport.to_cells(np.array([(0, 0), self.size]))
        block_size, shape = stride * self.block, np.array(self.plane.shape)  # blocks stay put in a pan
        first = (ends[0] - 3 * block_size).clip(0, shape - 1).astype(int) // block_size * block_size
        stop = (ends[1] + 3 * block_size).clip(first + 1, shape).astype(int)
        self.viewport = self.viewport.of_samples(first, stride)
        return tuple(slice(low, high, stride) for low, high in zip(first, stop, strict=True))

    def sampled(self, cells: Array) -> Array:
        """Return the cells that this pane draws, from a whole slice's `(columns, rows, ...)`."""
        return cells[self._sampled]

    def slice_of(self, volume: Array) -> Array:
        """Return the cells that this pane draws, from an array on the image's grid."""
        return self.sampled(self.plane.arrange(volume[self.plane.part]))

    def flat_indices(self) -> Array:
        """Return the flat index in the image's grid of each cell that this pane draws."""
        grid = grid_of(self.document.image)
        places = (self.slice_of(np.broadcast_to(along, grid)) for along in np.indices(grid, sparse=True))
        return np.ravel_multi_index(tuple(places), grid)

    @property
    def backdrop(self) -> Array:
        """The `(columns, rows, 3)` bytes that layers draw on. They are allocated on first use."""
        if self.draw_list.backdrop is None:
            shape = self.slice_of(self.document.masks.region).shape
            self.draw_list.backdrop = np.tile(np.array(self.draw_list.paper, np.uint8), (*shape, 1))
        return self.draw_list.backdrop

    def values_in(self, which: str, plane: Plane, step: int = 1) -> tuple[Array, Array]:
        """Return a slice's values `(columns, rows, ...)` and where they are valid, at every `step`th cell.

        `which` is "before" for the input. Otherwise the values are the result's, with any preview over them.
        """
        document, space = self.document, geometry_of(self.document.image)
        result, preview = (None, None) if which == "before" else (document.shown, document.preview)

        def cells(part: Array) -> Array:
            return self.sampled(plane.arrange(part))[::step, ::step]

        if result is None or result.task.only not in (None, plane.slice):
            values = cells(result.values(plane.slice) if result else values_of(document.image)[plane.part])
            valid = self.sampled(document.states(plane))[::step, ::step] == State.KNOWN
        else:
            number = cells(result.iterate.problem.graph.number[() if result.task.only else plane.part])
            values, valid = cells(values_of(document.image)[plane.part]), number >= 0
            values = _with_points(values, valid, space, gather(result.iterate.points, number[valid]))
        if preview:
            previewed = cells(preview.revisions[plane.part]) > 0
            points = preview.points(cells(preview.rows[plane.part])[previewed])
            values = _with_points(values, previewed, space, points)
            valid = valid | previewed
        return values, valid

    def cells_at(self, step: int) -> tuple[Array, Array]:
        """Return this pane's values and where to show them. Voxels outside the region show their input."""
        document, subset = self.document, np.s_[::step, ::step]
        values, valid = self.values_in(self.role.which, self.plane, step)
        excluded = ~self.slice_of(document.masks.region)[subset] & ~valid
        if self.role.which == "before":
            excluded &= ~self.slice_of(document.masks.inpaint)[subset]
        if (limit := limit_of(document.image)) is not None:
            excluded &= self.slice_of(limit)[subset]
        if not excluded.any():
            return values, valid
        excluded[excluded] = np.isfinite(values[excluded]).reshape(np.count_nonzero(excluded), -1).all(1)
        excluded[excluded] = geometry_of(document.image).valid(values[excluded], document.typical)
        return values, valid | excluded

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """This pane's values `(columns, rows, ...)`, and the mask of where to show them."""
        return self.cells_at(1)

    def colours(self, values: Array, name: str = "", colour_map: str = "") -> Array:
        """Return `(n, 3)` bytes for valid values, in the view's or the named colouring. Set its legend."""
        view, frame = self.view, meta_of(self.document.image).frame
        name, colour_map = name or colour_in(view, self.display), colour_map or view.colour_map
        anatomical, entry = self.plane.anatomical, self.role.entry or 0
        how = Colouring(name, colour_map, self.scales.values, frame, anatomical, view.along, entry)
        colours, self.draw_list.legend = self.kind.colours(values, how)
        return colours
