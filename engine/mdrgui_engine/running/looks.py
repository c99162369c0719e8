"""A look: a quick result in a box, which stands for the whole image's until that is there.

A voxel's influence dies out within a few voxels, so a look solves the box and a margin alone. On a brain the
middle of a slab of ±3 slices differs from the volume's minimiser by 0.1% of how far that moves a voxel.
"""

import math

import numpy as np

from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.energies.models import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Part, is_large, widened
from mdrgui_engine.grid.sight import nearest_first, tiles_of
from mdrgui_engine.running.start import good_start
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.patch_groups import CELL, reach_of
from mdrgui_engine.solvers.patches import LocalFilter
from mdrgui_engine.solvers.primal_dual import Descent, Memory

_CELLS = 160**2  # of a look: a brain's slice, and more than a pane shows as glyphs
# By the number of axes. Where a wider one costs little, it serves a larger α.
_MARGINS = {1: 200, 2: 8, 3: 3}
_MOST_STEPS = 12
_SETTLED = 0.12  # of the way from the data: the next step is a fifth of one so short, or less
_SHARE_OF_STEPS = 0.25  # of those that a run takes to converge
# Of the work of the whole: what the first look may cost, and all of one sight's together.
_FIRST_COST, _ALL_COST = 0.35, 0.2


def _axes(shape: tuple[int, ...]) -> int:
    return max(sum(length > 1 for length in shape), 1)


def _cells(box: Part) -> int:
    return math.prod(one.stop - one.start for one in box)


def _margin(energy: Energy, shape: tuple[int, ...]) -> int:
    """Slopes carry a voxel's influence twice as far."""
    return _MARGINS[_axes(shape)] * (2 if energy.second_order else 1)


def surroundings(box: Part, energy: Energy, shape: tuple[int, ...]) -> Part:
    """The voxels that a look at the box reads. Those of the patches keep the whole image's groups."""
    if not energy.by_patches:
        return widened(box, _margin(energy, shape), shape)[0]
    around = widened(box, sum(reach_of(_axes(shape))) - 2, shape)[0]
    return tuple(slice(one.start - one.start % (2 * CELL), one.stop) for one in around)


def worth_a_look(sight: tuple[Part, ...], energy: Energy, shape: tuple[int, ...]) -> list[Part]:
    """The boxes in sight from its middle outward, as far as they cost little beside the whole."""
    boxes = [box for seen in sight for box in nearest_first(tiles_of(seen, _CELLS), (seen,))]
    reach = reach_of(_axes(shape))[0] if energy.by_patches else _margin(energy, shape)
    costs = np.cumsum([_cells(widened(box, reach, shape)[0]) for box in boxes]) / math.prod(shape)
    costs *= 1 if energy.by_patches else _SHARE_OF_STEPS
    cells = np.cumsum([_cells(box) for box in boxes])
    return [
        box
        for k, box in enumerate(boxes)
        if costs[k] <= (_ALL_COST if k else _FIRST_COST) and not is_large(cells[k])
    ]


def part_of(whole: Iterate, part: Problem, number: Array) -> Iterate:
    """As a start for the part of its problem whose voxels have these numbers."""
    kept = whole.memory if isinstance(whole.memory, Memory) else None
    memory = kept and Memory(gather(kept.duals, number), gather(kept.slopes, number), kept.alpha)
    return Iterate(part, gather(whole.points, number), 0.0, float, memory=memory)


def _descended(problem: Problem, energy: Energy, wanted: Array, start: Iterate | None) -> Array:
    start = start or good_start(problem, energy)
    descent, data = Descent(problem, Parameters(energy), start), problem.data[:, wanted]
    for done in range(_MOST_STEPS):
        points = descent.step(gap_below=-1).points[:, wanted]
        # A run that has taken long converges slowly, and has more moves of this length to come.
        if descent.moves[wanted].mean() * max(done, 1) <= _SETTLED * problem.distances(data, points).mean():
            break
    return points


class Look:
    """At the `wanted` voxels of the problem's grid. It keeps what does not depend on α."""

    def __init__(self, problem: Problem, wanted: Array) -> None:
        self.problem, self._wanted = problem, wanted
        self._filter: LocalFilter | None = None

    @single_threaded_blas()
    def points(self, energy: Energy, start: Iterate | None = None) -> Array:
        if not energy.by_patches:
            return _descended(self.problem, energy, self._wanted[self.problem.graph.domain], start)
        self._filter = self._filter or LocalFilter(self.problem, self._wanted)
        return self._filter.points(energy.alpha, start.points if start else None)
