"""After an edit of a few voxels: a finished result, solved again only around them.

1. Carry the points and the duals over to the edited problem.
2. Free the voxels within a few of the edit, pin a ring around them, and solve that.
3. The energy and the duality gap are sums over voxels, and only the terms near the edit have changed. So put
   the new terms in the place of the old ones, which gives those of the whole.
4. If that gap is too wide, the influence reaches further. Double the distance and go back to step 2.
   In the end the whole is solved, from what has been found.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, bounding_box, grown, widened
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.primal_dual import WarmStart, residual_bound
from mdrgui_engine.solvers.tiles import fastest
from mdrgui_engine.solvers.unknowns import Unknowns

_REACHES = (4, 8, 16, 32)  # voxels. At the automatic α, the change has died out at the first.
MOST_EDITED = 0.4  # of the voxels. With more, the whole is as soon done.


def _ring(energy: Energy) -> int:
    """In voxels: one for the terms that join the free voxels, and as many as those read beyond."""
    return 3 if energy.second_order else 2


def _near(edited: Array, reach: int, margin: int) -> tuple[Box, Array]:
    """A box, and the voxels in it that are within `reach` of the edit."""
    box = widened(bounding_box(edited), reach + margin, edited.shape)[0]
    return box, grown(edited[box], reach)


def _carried(array: Array, earlier: Problem, problem: Problem) -> Array:
    """A copy, for the voxels of the edited problem. New ones get 0."""
    if problem.graph is earlier.graph:
        return array.copy()
    number = earlier.graph.number[problem.graph.domain]
    found = gather(array, number)
    found[..., number < 0] = 0
    return found


def edited_points(earlier: Iterate, problem: Problem, edited: Array) -> Array:
    points, own = _carried(earlier.points, earlier.problem, problem), problem.graph.number[edited]
    points[:, own[own >= 0]] = problem.data[:, own[own >= 0]]
    return points


def _terms(whole: Unknowns, box: Box, free: Array) -> Array:
    """The energy and the gap around the free voxels, up to terms that they do not change."""
    ring = _ring(whole.parameters.energy)
    reached = grown(free, ring)
    part, number = whole.part(box, grown(reached, ring))
    return np.array(part.descent(~reached[part.problem.graph.domain]).totals() if len(number) else (0.0, 0.0))


def _descended(earlier: Iterate, problem: Problem, parameters: Parameters, edited: Array) -> Iterate:
    kept, points = earlier.warm_start, edited_points(earlier, problem, edited)
    if not isinstance(kept, WarmStart) or earlier.residual is None:  # a stored result has no duals
        return Iterate(problem, points, 0.0, float)
    old = Unknowns(earlier.problem, parameters, earlier.points, kept.duals, kept.slopes)
    duals, slopes = (_carried(array, earlier.problem, problem) for array in (kept.duals, kept.slopes))
    new = Unknowns(problem, parameters, points, duals, slopes)
    ring = _ring(parameters.energy)
    for reach in _REACHES:
        box, free = _near(edited, reach, 2 * ring)
        part, number = new.part(box, grown(free, ring))
        if len(number) > MOST_EDITED * problem.graph.size:
            break
        if len(number):
            domain = part.problem.graph.domain
            part.descend(0.0, parameters.max_iter, ~free[domain])
            # The outer voxels of the ring have lost edges, whose duals must stay.
            new.put(part, number, grown(free, 1)[domain])
        value, gap = (
            earlier.energy * np.array([1, earlier.residual]) + _terms(new, box, free) - _terms(old, box, free)
        )
        residual = max(gap / value, 0.0) if value > 0 else 0.0
        if residual < residual_bound(new.tol) and part.last_move < new.tol:
            return Iterate(
                problem, new.points, part.last_move, partial(float, value), float(residual), new.warm_start()
            )
    return new.as_start()


def local_update(
    earlier: Iterate, problem: Problem, parameters: Parameters, edited: Array
) -> Iterator[Iterate]:
    """`edited` is on the grid."""
    found = _descended(earlier, problem, parameters, edited)
    if found.residual is not None:
        yield found
    yield from fastest(problem, parameters, found)
