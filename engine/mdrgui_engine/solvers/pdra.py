"""The parallel Douglas-Rachford algorithm of Bergmann, Persch and Steidl (2016), arXiv:1512.02814.

The energy is a sum of K terms whose proxes are explicit: the data, and the even and the odd edges of each
axis (`splitting.py`). Each term gets a copy of the image. With φ the sum of the terms, each on its own copy,
and ψ the constraint that the copies agree, an iteration is one of Douglas-Rachford on the copies t:

1. Take the Karcher mean of each voxel's K copies, which is the prox of ψ, and reflect the copies in it.
2. Reflect each of those in the prox of η times its own term.
3. Move each copy of t along the geodesic to that point, by the fraction λ of the way.

The iterate is the mean of t, and not t itself. The paper proves that it tends to the minimiser for any η > 0
and 0 < λ < 1 where the curvature is constant. On P(n) the reflections can expand, and convergence is only
observed. At the fixed point a copy lies about ηα from the mean, so a warm start keeps the old copies and
scales their distances by the change of ηα.

On a circle or a sphere reflections do expand, and copies that lie far apart can chase each other for ever.
There one primal-dual step first brings opposite neighbours nearer, and η is halved whenever the iterate
still jumps after a number of iterations.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.manifolds.karcher import karcher_mean
from mdrgui_engine.solvers.douglas_rachford import douglas_rachford
from mdrgui_engine.solvers.iterate import Iterate, Parameters, largest_move, starting_points, warm_start_of
from mdrgui_engine.solvers.primal_dual import after_steps
from mdrgui_engine.solvers.splitting import proxes, step_factors

# Chosen by hand; not tuned on recorded data:
_MEAN_ACCURACY = 1e-3  # the Karcher mean's tolerance over the last move; less would not alter the iterates
_FIRST_CHANGE = 0.01  # the distance that stands in for the last move in the first iteration
# η is halved, at most _MOST_HALVINGS times, if a move exceeds _JUMP·ηα after _PATIENCE iterations.
_PATIENCE, _JUMP, _MOST_HALVINGS = 30, 0.1, 8
_MOST_STRETCH = 2.0  # the largest factor on old copies' distances; further out, the mean is as good a start


class _Copies(NamedTuple):
    """PDRA's warm start: the K copies t of the image, side by side as `(k, K·n)`."""

    t: Array
    spread: Array  # each voxel's step times α, to which their distance from the mean is proportional


def _with_fixed_eta(problem: Problem, parameters: Parameters, start: Iterate | None) -> Iterator[Iterate]:
    manifold, energy, n = problem.manifold, parameters.energy, problem.graph.size
    factors = step_factors(problem, energy, parameters.eta)
    terms = proxes(problem, energy, factors)
    x, spread = starting_points(problem, start), parameters.eta * energy.alpha * factors
    t = np.tile(x, len(terms))
    if start and (copies := warm_start_of(problem, start, _Copies)) and copies.spread.all():
        reach = np.minimum(spread / copies.spread, _MOST_STRETCH) * (x == start.points).all(0)
        t = blockwise(manifold.geodesic, t, copies.t, np.tile(reach, len(terms)))
    mean, change = x, _FIRST_CHANGE

    def reflect_terms(r: Array) -> Array:
        return np.hstack([prox(r[:, k * n : (k + 1) * n], parameters.eta, 2) for k, prox in enumerate(terms)])

    def project(t: Array) -> Array:
        nonlocal mean
        mean = karcher_mean(manifold, t.reshape(len(t), -1, n), mean, max(_MEAN_ACCURACY * change, 1e-13))
        return np.tile(mean, len(terms))

    for _, state in douglas_rachford(manifold, t, reflect_terms, project, parameters.lam):
        x, change = mean, largest_move(problem, x, mean)
        copies = _Copies(state, spread)
        yield Iterate(problem, x, change, partial(energy.value, problem, x), warm_start=copies)


def pdra(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    if not problem.manifold.is_hadamard and warm_start_of(problem, start, _Copies) is None:
        start = after_steps(1, problem, parameters.energy, start)
    for _ in range(0 if problem.manifold.is_hadamard else _MOST_HALVINGS):
        iterates = _with_fixed_eta(problem, parameters, start)
        for done, start in enumerate(iterates, 1):
            yield start
            if done >= _PATIENCE and start.change > _JUMP * parameters.eta * parameters.energy.alpha:
                break
        parameters = replace(parameters, eta=parameters.eta / 2)
    yield from _with_fixed_eta(problem, parameters, start)
