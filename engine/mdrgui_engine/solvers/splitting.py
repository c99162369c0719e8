"""The energy as a sum of terms whose proxes are explicit: the data, and each matching of edges.

A prox with the step η moves a missing voxel by about ηα, while it has a whole edge's length or more to go. So
missing voxels get a longer step. That is the same algorithm in a weighted product metric, which is still
Hadamard and has the same minimisers. With no missing voxel, every step is the paper's.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, gather
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem

# (points, step, reach): reach 1 gives the prox, and reach 2 the reflection in it.
Prox = Callable[[Array, float, float], Array]
_HOLE_MOVE = 1.0  # a missing voxel's move per prox, in mean edge lengths. Chosen by hand.


def _data_prox(
    problem: Problem, energy: Energy, weights: Array, points: Array, step: float, reach: float
) -> Array:
    def move(x: Array, data: Array, weights: Array) -> Array:
        segment = problem.manifold.segment(x, data)
        return segment.point(reach * energy.data.pull(segment.length, step * weights))

    return blockwise(move, points, problem.data, weights)


def _matching_prox(
    problem: Problem,
    energy: Energy,
    edges: tuple[Array, Array, Array],
    factors: Array,
    points: Array,
    step: float,
    reach: float,
) -> Array:
    """Apply the prox of edges that share no voxel. Each end moves in proportion to its step size."""

    def move(tails: Array, heads: Array, weights: Array) -> Array:
        segment = problem.manifold.segment(gather(points, tails), gather(points, heads))
        at_tail, at_head = factors[tails], factors[heads]
        both = at_tail + at_head
        t = reach * energy.edge.pull(segment.length, both * (step * energy.alpha * weights)) / both
        return np.stack([segment.point(t * at_tail), segment.point(1 - t * at_head)])

    moved = points.copy()
    moved[:, edges[0]], moved[:, edges[1]] = blockwise(move, *edges)
    return moved


def step_factors(problem: Problem, energy: Energy, eta: float) -> Array:
    """Return each voxel's step size as a multiple of η, `(n,)`.

    All are 1 unless the manifold is Hadamard: a long step could leave a local minimum, and lose a phase's
    fringes in a hole.
    """
    if problem.anchored.all() or not energy.alpha or not problem.manifold.is_hadamard:
        return np.ones(problem.graph.size)
    distance = float(problem.edge_lengths(problem.data).mean())
    # The penalty's slope there, which is 1 for total variation.
    slope = float(energy.edge.stiffness(np.array(distance), 0.0)) * distance if distance else 1.0
    in_holes = np.clip(_HOLE_MOVE * distance / (eta * energy.alpha * slope), 1, 1e6)
    return np.where(problem.anchored, 1.0, in_holes)


def proxes(problem: Problem, energy: Energy, factors: Array) -> list[Prox]:
    """Return the prox of the data term, followed by that of each matching of edges."""
    pairs = [partial(_matching_prox, problem, energy, edges, factors) for edges in problem.graph.matchings]
    return [partial(_data_prox, problem, energy, problem.data_weights()), *pairs]
