"""Parallel Douglas-Rachford: one copy of the image a term, with ψ the constraint that the copies agree."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.manifolds.karcher import karcher_mean
from mdrgui_engine.solvers.douglas_rachford import douglas_rachford
from mdrgui_engine.solvers.iterate import Iterate, Parameters, largest_move, recalled, starting_points
from mdrgui_engine.solvers.splitting import paces_of, proxes

_MEAN_ACCURACY = 1e-3  # of the last change: more would not alter the iterates visibly


class _Copies(NamedTuple):
    t: Array
    spread: Array  # each voxel's step times α, to which their distance from the mean is proportional


def pdra(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    manifold, energy, n = problem.manifold, parameters.energy, problem.graph.size
    paces = paces_of(problem, energy, parameters.eta)
    terms = proxes(problem, energy, paces)
    x, spread = starting_points(problem, start), parameters.eta * energy.alpha * paces
    t = np.tile(x, len(terms))
    if start and (copies := recalled(problem, start, _Copies)) and copies.spread.all():
        reach = np.minimum(spread / copies.spread, 2.0) * (x == start.points).all(0)
        t = blockwise(manifold.geodesic, t, copies.t, np.tile(reach, len(terms)))
    mean, change = x, 0.01

    def reflect_terms(r: Array) -> Array:
        return np.hstack([prox(r[:, k * n : (k + 1) * n], parameters.eta, 2) for k, prox in enumerate(terms)])

    def project(t: Array) -> Array:
        nonlocal mean
        mean = karcher_mean(manifold, t.reshape(len(t), -1, n), mean, max(_MEAN_ACCURACY * change, 1e-13))
        return np.tile(mean, len(terms))

    for _, state in douglas_rachford(manifold, t, reflect_terms, project, parameters.lam):
        x, change = mean, largest_move(problem, x, mean)
        yield Iterate(problem, x, change, partial(energy.value, problem, x), memory=_Copies(state, spread))
