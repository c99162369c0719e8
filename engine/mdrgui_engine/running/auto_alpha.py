"""α from the data alone.

For `nlmmse`, α is the noise level, which the noise model gives. For the other models it minimises Monte Carlo
SURE, Stein's unbiased estimate of the error to the unknown truth (Ramani, Blu and Unser, 2008):

1. Take some tiles of a large problem, since a few thousand voxels settle the estimate.
2. Draw a probe from the noise model, with its local level and its correlation, and nudge the data by it.
3. For a trial α, restore the data and the nudged data. The risk is the misfit to the data, plus twice how
   much of the probe the restoration lets through, less the noise.
4. Walk downhill in α by a fixed ratio, and fit a parabola to the lowest three trials.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from mdrgui_engine.arrays import Array, blockwise, dot
from mdrgui_engine.energies.models import MODELS, Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.mosaic import Mosaic
from mdrgui_engine.grid.parts import is_large
from mdrgui_engine.grid.states import State, mark_stranded
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.noise.whole import noise_of_mosaic
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.patches import noise_level
from mdrgui_engine.solvers.primal_dual import after_steps
from mdrgui_engine.tensors.components import to_components, to_tensors

_SAMPLE = 9000  # known voxels
_TILE = {1: 500, 2: 24, 3: 9}  # by the number of grid axes: some hundreds of voxels each
_RATIO = 1.5  # between trial values: the risk is close to a parabola over three of them
_TRIALS = 12
_ITERATIONS = 7  # for each trial: the risk settles long before the energy does
_NUDGE = 0.2  # of the noise: small enough to be linear, and large beside the error of a short run
_LEAST_NOISE = 1e-3  # of the mean distance between neighbours
_TRACE_WEIGHT = 0.5  # FA and direction come from the other five components
_ADDITIVE_CAP = 8  # smoothing moves the components at an edge far, and that is an error


def _stand_in(problem: Problem) -> Problem:
    mosaic = Mosaic(problem.states == State.KNOWN)
    values, states = mosaic.of(problem.values.__getitem__), mosaic.of(problem.states.__getitem__)
    mark_stranded(states)
    noise = noise_of_mosaic(mosaic, problem.noise_in)
    return Problem(
        problem.manifold, values, states, problem.spacing, None, noise.__getitem__, None, problem.additive
    )


def _sample(problem: Problem) -> tuple[Problem, Array]:
    """Some tiles of a large problem, and which of their known voxels keep all their neighbours."""
    graph = problem.graph
    if problem.measured.sum() <= 1.5 * _SAMPLE:
        return problem, problem.measured
    side, shape = _TILE[graph.axes], graph.domain.shape
    tallies, known = graph.domain, problem.states == State.KNOWN
    for axis, length in enumerate(shape):
        starts = np.arange(0, length, side)
        tallies, known = (np.add.reduceat(counts, starts, axis, np.int32) for counts in (tallies, known))
    order = np.random.default_rng(0).permutation(np.flatnonzero(tallies))
    chosen = np.zeros(tallies.shape, bool)
    chosen.flat[order[: np.searchsorted(known.flat[order].cumsum(), _SAMPLE) + 1]] = True
    kept = chosen[np.ix_(*(np.arange(length) // side for length in shape))]
    states = problem.states * (kept & graph.domain)
    mark_stranded(states)
    part = Problem(problem.manifold, problem.values, states, problem.spacing, additive=problem.additive)
    cut = ndimage.binary_dilation(graph.domain & ~kept, mask=kept)
    counted = ~cut[part.graph.domain] & part.measured
    return part, counted if counted.any() else part.measured


class _Risk:
    """The estimated squared error of a restoration, as a share of the input's.

    Errors count in units of the local noise. Some voxels are far noisier than any model says, and moving them
    far is no error. So a voxel's misfit is capped where the share `outliers` of the noise would lie beyond.

    For diffusion tensors the errors are those of the plain components. They count over the tensor's size, as
    they do in FA, so that fluid does not decide.
    """

    def __init__(self, problem: Problem, counted: Array, noise: Noise, least: float, outliers: float) -> None:
        manifold, domain = problem.manifold, problem.graph.domain
        self._problem, self._additive = problem, problem.additive
        if np.median(noise.variance(domain)[problem.measured]) < least**2:
            noise = Noise(np.full(domain.shape, least), np.eye(manifold.dim), (0.0,) * domain.ndim)
        self._level = np.sqrt(np.maximum(noise.variance(domain), least**2))
        self._cap = chdtri(manifold.dim, outliers) * (_ADDITIVE_CAP if self._additive else 1)
        self._nudged = problem.with_data(self._nudge(_NUDGE * noise.sample(domain)))
        self._probe = self._between(problem.data, self._nudged.data) / _NUDGE
        scale = manifold.log_scale(problem.data) * self._additive
        self._weight = counted * np.exp(np.median(scale[problem.measured]) - scale).clip(max=2) ** 2
        if noise.from_fit:  # each voxel's level is then sure enough for the noisy ones to count for more
            self._weight *= (self._level / np.median(self._level[problem.measured])).clip(max=3)

    def _nudge(self, by: Array) -> Array:
        manifold, data = self._problem.manifold, self._problem.data
        if not self._additive:
            return blockwise(manifold.exp, data, by)
        tensors = manifold.unpack(data)
        nudged = tensors + to_tensors(by)
        return manifold.pack(np.where(manifold.valid(nudged, 0.0)[:, None, None], nudged, tensors))

    def _between(self, start: Array, end: Array) -> Array:
        manifold = self._problem.manifold
        if not self._additive:
            return blockwise(manifold.log, start, end) / self._level
        way = to_components(manifold.unpack(end) - manifold.unpack(start))
        way[:3] -= (1 - np.sqrt(_TRACE_WEIGHT)) * way[:3].mean(0)
        return way / self._level

    def of(self, energy: Energy) -> float:
        restored, nudged = (
            after_steps(_ITERATIONS, one, energy).points for one in (self._problem, self._nudged)
        )
        passed = dot(self._between(restored, nudged), self._probe) / _NUDGE
        moved = self._between(self._problem.data, restored)
        risk = np.minimum(dot(moved, moved), self._cap) + 2 * passed
        noise = self._weight @ dot(self._probe, self._probe)
        return float(self._weight @ risk / noise - 1) if noise else 1.0


def _least(risk: Callable[[float], float], guess: float) -> float:
    """Walk downhill in steps of a fixed ratio, then fit a parabola."""
    # Where the result is worse than the input, the misfit is at its cap and the slope points the wrong way.
    # The first strides are short: an L1 data term helps in a narrow range, and does nothing below it.
    for stride in range(1, _TRIALS):
        if (first := risk(guess)) < 1.05:
            break
        guess /= _RATIO**stride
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
    if settings.energy(1).by_patches:
        return float(f"{noise_level(problem):.3g}")
    if is_large(problem.graph.size):
        problem = _stand_in(problem)
    part, counted = _sample(problem)
    # Even with no noise α stays positive, because holes have to be filled.
    lengths = part.edge_lengths(part.data)
    least = max(_LEAST_NOISE * lengths.sum() / max(lengths.size, 1), 1e-12)
    # An L1 data term is meant to move outliers, so for it fewer of the large moves go uncounted.
    outliers = 0.02 if settings.energy(1).data.softness else 5e-4
    risk = _Risk(part, counted, problem.noise, least * problem.noise.usual.unit, outliers)
    guess = MODELS[settings.model].first_guess(max(problem.noise.typical / problem.noise.usual.unit, least))
    return float(f"{_least(lambda alpha: risk.of(settings.energy(alpha)), guess):.3g}")
