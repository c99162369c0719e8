"""The energy as a sum of terms whose proxes are explicit: the data, and each matching of edges."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, gather
from mdrgui_engine.models import Energy
from mdrgui_engine.problem import Problem

# (points, step, reach): reach 1 gives the prox, and reach 2 the reflection in it.
Prox = Callable[[Array, float, float], Array]


def _data_prox(problem: Problem, energy: Energy, points: Array, step: float, reach: float) -> Array:
    def move(x: Array, data: Array, known: Array) -> Array:
        segment = problem.manifold.segment(x, data)
        return segment.point(reach * known * energy.data.pull(segment.length, step))

    return blockwise(move, points, problem.data, problem.known)


def _matching_prox(
    problem: Problem,
    energy: Energy,
    edges: tuple[Array, Array, Array],
    points: Array,
    step: float,
    reach: float,
) -> Array:
    def move(tails: Array, heads: Array, weights: Array) -> Array:
        segment = problem.manifold.segment(gather(points, tails), gather(points, heads))
        t = reach * energy.edge.pair_pull(segment.length, step * energy.alpha * weights)
        return np.stack([segment.point(t), segment.point(1 - t)])

    moved = points.copy()
    moved[:, edges[0]], moved[:, edges[1]] = blockwise(move, *edges)
    return moved


def proxes(problem: Problem, energy: Energy) -> list[Prox]:
    pairs = [partial(_matching_prox, problem, energy, edges) for edges in problem.graph.matchings]
    return [partial(_data_prox, problem, energy), *pairs]
