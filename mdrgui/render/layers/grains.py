"""A map of orientations in its colours, and the boundaries of its grains."""

from collections.abc import Callable
from functools import cached_property
from itertools import cycle, islice

import numpy as np

from mdrgui.document.state.view import colour_in
from mdrgui.image import values_of
from mdrgui.kinds.pole_figures import colours_along
from mdrgui.legends import Legend
from mdrgui.render.colours import BOUNDARY, PHASES
from mdrgui.render.context import RenderContext
from mdrgui.render.draw_list import Lines
from mdrgui.render.scales import crystals_of
from mdrgui_engine.arrays import Array, gather

_LINED = 2.5  # pixels of a cell, from which a boundary is a line and not a row of darker cells
_DARKER = 0.45
_MOST_KEYS = 3  # that the legend has room for
_MANY = 60_000  # cells


class _Map:
    def __init__(self, context: RenderContext) -> None:
        self._context, document = context, context.document
        self.crystals, self.cells = crystals_of(document.image), context.flat_indices()
        self._solver_result, self._preview = (
            (None, None) if context.role.which == "before" else (document.shown, document.preview)
        )
        self._values = values_of(document.image)
        if self._solver_result and self._solver_result.task.only:
            self._values, self._solver_result = self._solver_result.values(), None

    def points_at(self, cells: Array) -> Array:
        """`(5, n)` at any cells of the grid. The phase is NaN where there is nothing to show."""
        values, result, preview = self._values, self._solver_result, self._preview
        found = np.ones((5, len(cells)))
        found[: values.shape[-1]] = values.reshape(-1, values.shape[-1]).take(cells, 0).T
        with np.errstate(invalid="ignore"):
            found[:4] /= np.linalg.norm(found[:4], axis=0)
        if result:
            number = result.iterate.problem.graph.number.ravel()[cells]
            found[: values.shape[-1], number >= 0] = gather(result.iterate.points, number[number >= 0])
        if preview:
            previewed = preview.revisions.ravel()[cells] > 0
            found[: values.shape[-1], previewed] = preview.points(preview.rows.ravel()[cells[previewed]])
        found[4, np.isnan(found[0])] = np.nan
        return found

    @cached_property
    def points(self) -> Array:
        return self.points_at(self.cells.ravel())

    def _kernel_average(self) -> tuple[Array, Legend]:
        grains, legend = self.crystals.grains, Legend("KAM (°)", "viridis", 0, self._context.scales.kam_high)
        # Where cells are single pixels, half of the neighbours give the same impression.
        offsets = grains.lattice.ahead(1) if self.cells.size > _MANY else grains.lattice.around(1)
        found = grains.kernel_average(self.points_at, self.cells.ravel(), offsets)
        return legend.colours(np.degrees(found)), legend

    def _phases(self) -> tuple[Array, Legend]:
        tints = list(islice(cycle(PHASES), len(self.crystals.phases)))
        key = tuple((self.crystals.phases[k].name, tints[k]) for k in self._context.scales.phases)
        numbers = np.nan_to_num(self.points[4]).astype(int)
        return np.array(tints, np.uint8)[numbers - 1], Legend("Phases", key=key)

    def _contrast(self) -> tuple[Array, Legend]:
        crystals = self.crystals
        contrast = np.zeros(crystals.of_points.shape) if crystals.contrast is None else crystals.contrast
        legend = Legend("Band contrast", "gray", *self._context.scales.range_of("contrast", contrast))
        return legend.colours(contrast.ravel()[self.cells.ravel()]), legend

    def _pole_figure(self, axis: str) -> tuple[Array, Legend]:
        phases = self.crystals.phases
        symmetries = tuple(dict.fromkeys(phases[k].symmetry for k in self._context.scales.phases))
        colours = colours_along("xyz".index(axis), self.points.astype(np.float32), phases)
        return colours, Legend(f"IPF {axis}", triangles=symmetries[:_MOST_KEYS])

    def coloured(self, name: str) -> tuple[Array, Legend]:
        others = {"kam": self._kernel_average, "phases": self._phases, "contrast": self._contrast}
        return others[name]() if name in others else self._pole_figure(name.removeprefix("ipf-"))

    def boundaries(self, axis: int) -> Array:
        """Whether one lies between each cell of the picture and the next along this axis."""
        points = np.moveaxis(self.points.reshape(5, *self.cells.shape), 1 + axis, 1)
        first, second = (part.reshape(5, -1) for part in (points[:, :-1], points[:, 1:]))
        apart = ~self.crystals.grains.alike(first, second) & ~np.isnan(first[4] + second[4])
        return np.moveaxis(apart.reshape(points[0, 1:].shape), 0, axis)


def _lines(found: _Map, to_pixels: Callable[[Array], Array]) -> Lines:
    corners = [np.argwhere(found.boundaries(axis)) + 0.5 for axis in (0, 1)]
    starts, ends = np.vstack([corners[0] - (0, 1), corners[1] - (1, 0)]), np.vstack(corners)
    return Lines(
        to_pixels(starts).T, to_pixels(ends).T, np.tile(np.array(BOUNDARY, np.uint8), (len(ends), 1)), 1
    )


def draw(context: RenderContext) -> None:
    found, name = _Map(context), colour_in(context.view, context.display)
    colours, context.legend = found.coloured(name)
    shown = (~np.isnan(found.points[4]) | (name == "contrast")).reshape(*found.cells.shape, 1)
    np.copyto(context.backdrop, colours.reshape(*found.cells.shape, 3), where=shown)
    if context.view.boundaries and context.viewport.cell.min() >= _LINED:
        context.boundaries = _lines(found, context.viewport.to_pixels)
    elif context.view.boundaries:
        dark = np.pad(found.boundaries(0), ((0, 1), (0, 0))) | np.pad(found.boundaries(1), ((0, 0), (0, 1)))
        context.backdrop[dark] = _DARKER * context.backdrop[dark]
