"""α from the data alone, by Monte Carlo SURE: Stein's unbiased estimate of the error to the unknown truth."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from engine.arrays import Array, blockwise, dot
from engine.lift import Lift
from engine.models import MODELS
from engine.noise import noise_level
from engine.problem import Problem
from engine.settings import Settings
from engine.solvers.primal_dual import primal_dual
from engine.states import State, mark_stranded

_SAMPLE = 9000  # known voxels
_TILE = {1: 500, 2: 24, 3: 9}  # by the number of grid axes
_RATIO = 1.5  # between trial values
_TRIALS = 12
_ITERATIONS = 7  # for each trial: the risk settles long before the energy does
_NUDGE = 0.2  # of the noise level
_ADDED_NOISE = 0.92  # the share of the measured level that is noise and not fine anatomy


def _sample(problem: Problem) -> tuple[Problem, Array]:
    """Some tiles of a large problem, and which of their known voxels keep all their neighbours."""
    graph = problem.graph
    if problem.known.sum() <= 1.5 * _SAMPLE:
        return problem, problem.known
    corners = np.array(np.nonzero(graph.domain)) // _TILE[graph.axes]
    tile = np.unique(np.ravel_multi_index(tuple(corners), graph.domain.shape), return_inverse=True)[1]
    order = np.random.default_rng(0).permutation(tile.max() + 1)
    enough = np.searchsorted(np.bincount(tile, problem.known)[order].cumsum(), _SAMPLE)
    kept = np.isin(tile, order[: enough + 1])
    states = np.zeros_like(problem.states)
    states[graph.domain] = problem.states[graph.domain] * kept
    mark_stranded(states)
    part = Problem(problem.manifold, problem.values, states, problem.spacing)
    cut = (graph.weight > 0) & (kept != graph.at_heads(kept))
    inner = np.zeros_like(graph.domain)
    inner[graph.domain] = ~(cut | graph.incoming(cut)).any(0)
    return part, inner[part.graph.domain] & (part.states[part.graph.domain] == State.KNOWN)


class _Risk:
    """The estimated squared error of a restoration, as a share of the input's."""

    def __init__(self, problem: Problem, settings: Settings, noise: float, checkpoint: Callable[[], None]) -> None:
        self.problem, self.counted = _sample(problem)
        self.settings, self.noise, self.checkpoint = settings, noise, checkpoint
        manifold = problem.manifold
        self.probe = np.random.default_rng(0).choice([-1.0, 1.0], (manifold.dim, self.problem.graph.size))
        self.nudged = self.problem.with_data(blockwise(manifold.exp, self.problem.data, _NUDGE * noise * self.probe))

    def _restored(self, problem: Problem, alpha: float) -> Array:
        self.checkpoint()
        iterates = primal_dual(problem, replace(self.settings, alpha=alpha, solver="auto", tol=None))
        return deque(islice(iterates, _ITERATIONS), maxlen=1)[0].points

    def __call__(self, alpha: float) -> float:
        manifold, restored = self.problem.manifold, self._restored(self.problem, alpha)
        response = blockwise(manifold.log, restored, self._restored(self.nudged, alpha))
        divergence = dot(response, self.probe) / (_NUDGE * self.noise)
        misfit = (self.problem.distances(restored, self.problem.data) / self.noise) ** 2
        return float(np.mean((misfit + 2 * divergence)[self.counted]) / manifold.dim - 1)


def _least(risk: Callable[[float], float], guess: float) -> tuple[float, float]:
    """Walk downhill in steps of a fixed ratio, then fit a parabola. Returns α and its risk."""
    risks = {k: risk(guess * _RATIO**k) for k in (-1, 0, 1)}
    while True:
        best = min(risks, key=risks.__getitem__)
        unseen = [k for k in (best - 1, best + 1) if k not in risks]
        if not unseen:
            below, at, above = (risks[best + k] for k in (-1, 0, 1))
            return guess * _RATIO ** (best + (below - above) / (2 * (below - 2 * at + above) + 1e-12)), at
        if len(risks) >= _TRIALS:
            return guess * _RATIO**best, risks[best]
        risks[unseen[0]] = risk(guess * _RATIO ** unseen[0])


def choose_alpha(problem: Problem, settings: Settings, checkpoint: Callable[[], None] = lambda: None) -> float:
    """To three digits, so that it can be typed in again. `checkpoint` may raise to give up."""
    if settings.solver_name == "patches":
        lift = Lift(problem)
        return float(f"{_ADDED_NOISE * lift.gain * noise_level(lift.problem):.3g}")
    # Even with no noise α stays positive, because holes have to be filled.
    lengths = problem.edge_lengths(problem.data)
    noise = max(noise_level(problem), 1e-3 * lengths.sum() / max(lengths.size, 1), 1e-12)
    alpha, risk = _least(_Risk(problem, settings, noise, checkpoint), MODELS[settings.model].first_guess(noise))
    # Where much error remains, the "noise" includes fine anatomy, whose loss shrinks FA: hold back.
    return float(f"{alpha * (1 - np.clip(risk, 0, 1) / 3):.3g}")
