"""The local update of a finished result after an edit of a few voxels.

1. Carry the points and the duals over to the edited problem.
2. Solve for the voxels near the edit, inside a ring of pinned voxels.
3. The energy and the duality gap are sums over voxels, and only the terms near the edit have changed. So
   replace the old terms by the new ones, which gives the totals of the whole image.
4. If that gap is too large, the edit's influence reaches further. Double the distance and go back to step 2.
   As a last resort solve the whole image, starting from the points found so far.
"""

from collections.abc import Iterator

import numpy as np

from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, bounding_box, grown, widened
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.primal_dual import WarmStart, residual_bound
from mdrgui_engine.solvers.tiles import tiled_primal_dual
from mdrgui_engine.solvers.unknowns import Unknowns

# Set for speed; the minimiser does not depend on these.
_REACHES = (4, 8, 16, 32)  # the distances of step 2, in voxels. At the automatic α, the first is enough.
MOST_EDITED = 0.4  # the fraction of the voxels above which solving the whole image is as fast


def _ring(energy: Energy) -> int:
    """Return the pinned ring's width in voxels: 1 for the terms at its inner rim, plus what those read."""
    return 3 if energy.second_order else 2


def _carried(array: Array, earlier: Problem, problem: Problem) -> Array:
    """Return a copy of a per-voxel array of `earlier`, renumbered for `problem`. New voxels get 0."""
    if problem.graph is earlier.graph:
        return array.copy()
    number = earlier.graph.number[problem.graph.domain]
    carried = gather(array, number)
    carried[..., number < 0] = 0
    return carried


def edited_points(earlier: Iterate, problem: Problem, edited: Array) -> Array:
    """Return the earlier points for the edited problem, with the `edited` voxels reset to their data."""
    points, number = _carried(earlier.points, earlier.problem, problem), problem.graph.number[edited]
    points[:, number[number >= 0]] = problem.data[:, number[number >= 0]]
    return points


def _terms(whole: Unknowns, box: Box, free: Array) -> Array:
    """Return the energy and the gap around the free voxels, apart from terms that they do not affect."""
    ring = _ring(whole.parameters.energy)
    reached = grown(free, ring)
    part, number = whole.part(box, grown(reached, ring))
    return np.array(part.descent(~reached[part.problem.graph.domain]).totals() if len(number) else (0.0, 0.0))


def _solved_locally(earlier: Iterate, problem: Problem, parameters: Parameters, edited: Array) -> Iterate:
    """Do the module's steps 1 to 4. The result has a residual only if it has converged."""
    warm, points = earlier.warm_start, edited_points(earlier, problem, edited)
    if not isinstance(warm, WarmStart) or earlier.residual is None:  # a stored result has no duals
        return Iterate(problem, points, 0.0, float)
    old = Unknowns(earlier.problem, parameters, earlier.points, warm.duals, warm.slopes)
    duals, slopes = (_carried(array, earlier.problem, problem) for array in (warm.duals, warm.slopes))
    new = Unknowns(problem, parameters, points, duals, slopes)
    ring = _ring(parameters.energy)
    for reach in _REACHES:
        box = widened(bounding_box(edited), reach + 2 * ring, edited.shape)[0]
        free = grown(edited[box], reach)
        part, number = new.part(box, grown(free, ring))
        if len(number) > MOST_EDITED * problem.graph.size:
            break
        if len(number):
            domain = part.problem.graph.domain
            part.descend(0.0, parameters.max_iter, ~free[domain])
            # The outer voxels of the ring have lost edges, whose duals must stay.
            new.put(part, number, grown(free, 1)[domain])
        before = earlier.energy * np.array([1, earlier.residual])
        value, gap = before + _terms(new, box, free) - _terms(old, box, free)
        residual = max(gap / value, 0.0) if value > 0 else 0.0
        if residual < residual_bound(new.tol) and part.last_move < new.tol:
            return new.as_result(part.last_move, value, residual)
    return new.as_start()


def local_update(
    earlier: Iterate, problem: Problem, parameters: Parameters, edited: Array
) -> Iterator[Iterate]:
    """Yield the iterates of a local update of `earlier`. `edited` is a mask on the grid."""
    updated = _solved_locally(earlier, problem, parameters, edited)
    if updated.residual is not None:
        yield updated
    yield from tiled_primal_dual(problem, parameters, updated)
