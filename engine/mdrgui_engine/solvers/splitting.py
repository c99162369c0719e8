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
_HOLE_MOVE = 1.0  # of a missing voxel, in mean distances between neighbours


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
    paces: Array,
    points: Array,
    step: float,
    reach: float,
) -> Array:
    """The ends of an edge move as far as their steps are long, so they would meet in that ratio."""

    def move(tails: Array, heads: Array, weights: Array) -> Array:
        segment = problem.manifold.segment(gather(points, tails), gather(points, heads))
        at_tail, at_head = paces[tails], paces[heads]
        both = at_tail + at_head
        t = reach * energy.edge.pull(segment.length, both * (step * energy.alpha * weights)) / both
        return np.stack([segment.point(t * at_tail), segment.point(1 - t * at_head)])

    moved = points.copy()
    moved[:, edges[0]], moved[:, edges[1]] = blockwise(move, *edges)
    return moved


def paces_of(problem: Problem, energy: Energy, eta: float) -> Array:
    """Each voxel's step, as a multiple of η. A long one would leave a local minimum, with its fringes."""
    if problem.anchored.all() or not energy.alpha or not problem.manifold.is_hadamard:
        return np.ones(problem.graph.size)
    distance = float(problem.edge_lengths(problem.data).mean())
    # The penalty's slope there, which is 1 for total variation.
    slope = float(energy.edge.stiffness(np.array(distance), 0.0)) * distance if distance else 1.0
    return np.where(
        problem.anchored, 1.0, np.clip(_HOLE_MOVE * distance / (eta * energy.alpha * slope), 1, 1e6)
    )


def proxes(problem: Problem, energy: Energy, paces: Array) -> list[Prox]:
    pairs = [partial(_matching_prox, problem, energy, edges, paces) for edges in problem.graph.matchings]
    return [partial(_data_prox, problem, energy, problem.data_weights()), *pairs]
