"""α from the data alone, by Monte Carlo SURE: Stein's unbiased estimate of the error to the unknown truth."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from mdrgui_engine.arrays import Array, blockwise, dot
from mdrgui_engine.lift import Lift
from mdrgui_engine.models import MODELS
from mdrgui_engine.noise import noise_level
from mdrgui_engine.problem import Problem
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.patches import passes
from mdrgui_engine.solvers.primal_dual import after_steps
from mdrgui_engine.states import mark_stranded

_SAMPLE = 9000  # known voxels
_TILE = {1: 500, 2: 24, 3: 9}  # by the number of grid axes
_RATIO = 1.5  # between trial values
_TRIALS = 12
_ITERATIONS = 7  # for each trial: the risk settles long before the energy does
_NUDGE = 0.2  # of the noise level


def _sample(problem: Problem, size: int) -> tuple[Problem, Array]:
    """Some tiles of a large problem, and which of their known voxels keep all their neighbours."""
    graph = problem.graph
    if problem.known.sum() <= 1.5 * size:
        return problem, problem.known
    corners = np.array(np.nonzero(graph.domain)) // _TILE[graph.axes]
    tile = np.unique(np.ravel_multi_index(tuple(corners), graph.domain.shape), return_inverse=True)[1]
    order = np.random.default_rng(0).permutation(tile.max() + 1)
    enough = np.searchsorted(np.bincount(tile, problem.known)[order].cumsum(), size)
    kept = np.isin(tile, order[: enough + 1])
    states = np.zeros_like(problem.states)
    states[graph.domain] = problem.states[graph.domain] * kept
    mark_stranded(states)
    part = Problem(problem.manifold, problem.values, states, problem.spacing)
    cut = (graph.weight > 0) & (kept != graph.at_heads(kept))
    inner = np.zeros_like(graph.domain)
    inner[graph.domain] = ~(cut | graph.incoming(cut)).any(0)
    counted = inner[part.graph.domain] & part.known
    return part, counted if counted.any() else part.known


class _Risk:
    """The estimated squared error of a restoration, as a share of the input's.

    Some voxels are far noisier than the rest, and moving them far is no error. So a voxel's misfit is capped
    where the share `outliers` of the noise would lie beyond.
    """

    def __init__(
        self,
        problem: Problem,
        counted: Array,
        noise: float,
        restore: Callable[[Problem, float], Array],
        outliers: float,
    ) -> None:
        self.problem, self.counted, self.noise, self.restore = problem, counted, noise, restore
        manifold = problem.manifold
        self.cap = chdtri(manifold.dim, outliers)
        self.probe = np.random.default_rng(0).choice([-1.0, 1.0], (manifold.dim, problem.graph.size))
        self.nudged = problem.with_data(blockwise(manifold.exp, problem.data, _NUDGE * noise * self.probe))

    def __call__(self, alpha: float) -> float:
        manifold, restored = self.problem.manifold, self.restore(self.problem, alpha)
        response = blockwise(manifold.log, restored, self.restore(self.nudged, alpha))
        divergence = dot(response, self.probe) / (_NUDGE * self.noise)
        misfit = np.minimum((self.problem.distances(restored, self.problem.data) / self.noise) ** 2, self.cap)
        return float(np.mean((misfit + 2 * divergence)[self.counted]) / manifold.dim - 1)


def _least(risk: Callable[[float], float], guess: float) -> float:
    """Walk downhill in steps of a fixed ratio, then fit a parabola."""
    # Where the result is worse than the input, the misfit is at its cap and the slope points the wrong way.
    for _ in range(_TRIALS):
        if (first := risk(guess)) < 1.05:
            break
        guess /= 5
    risks = {0: first}
    while True:
        best = min(risks, key=risks.__getitem__)
        unseen = [k for k in (best - 1, best + 1) if k not in risks]
        if not unseen:
            below, at, above = (risks[best + k] for k in (-1, 0, 1))
            return guess * _RATIO ** (best + (below - above) / (2 * (below - 2 * at + above) + 1e-12))
        if len(risks) >= _TRIALS:
            return guess * _RATIO**best
        risks[unseen[0]] = risk(guess * _RATIO ** unseen[0])


def choose_alpha(problem: Problem, settings: Settings) -> float:
    """To three digits, so that it can be typed in again."""
    gain, sample = 1.0, _SAMPLE
    if by_patches := settings.energy(1).by_patches:
        lift = Lift(problem)
        problem, gain, sample = lift.problem, lift.gain, _SAMPLE // 2

    def restore(part: Problem, alpha: float) -> Array:
        if by_patches:
            return deque(passes(part, alpha), maxlen=1)[0][0]
        return after_steps(_ITERATIONS, part, settings.energy(alpha)).points

    part, counted = _sample(problem, sample)
    # Even with no noise α stays positive, because holes have to be filled.
    lengths = part.edge_lengths(part.data)
    noise = max(noise_level(problem), 1e-3 * lengths.sum() / max(lengths.size, 1), 1e-12)
    # An L1 data term is meant to move outliers, so for it fewer of the large moves go uncounted.
    risk = _Risk(part, counted, noise, restore, outliers=0.02 if settings.energy(1).data.softness else 5e-4)
    return float(f"{gain * _least(risk, MODELS[settings.model].first_guess(noise)):.3g}")
