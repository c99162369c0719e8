"""The search for the best α, from the data alone.

α minimises Monte Carlo SURE, Stein's unbiased estimate of the error to the unknown truth (Ramani, Blu and
Unser, 2008). A trial restores the data, and the data nudged by a probe from the noise model. Its risk is the
misfit to the data, plus twice how much of the probe the restoration lets through, less the noise.

1. A pilot walks downhill in α, on a few thousand voxels with one probe. It finds about where the minimum is,
   how flat it is, and how many iterations a restoration needs there. A scan with little noise needs one.
2. A fixed amount of work is shared out. The fewer the iterations, the more voxels are taken (`sample.py`),
   and once all are, the more probes, whose errors cancel (`Noise.sample`).
3. Three such trials around the pilot's α give a parabola. On a small image they are further apart where
   the minimum is flat. All have the same iterations, since a step in their number is a step in the risk.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from mdrgui_engine.alpha.choice import Choice
from mdrgui_engine.alpha.sample import Sample, Sampler
from mdrgui_engine.arrays import Array, blockwise, dot
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import is_large
from mdrgui_engine.manifolds.base import Compact
from mdrgui_engine.noise.model import DRAWS, Noise
from mdrgui_engine.solvers.iterate import Parameters
from mdrgui_engine.solvers.primal_dual import Descent
from mdrgui_engine.tensors.components import to_components, to_tensors

# Set for speed. They decide the sample, on which α depends slightly (benchmarks/steadiness.py).
_PILOT = 2500  # voxels in the pilot search: enough to find α to within one _RATIO
_WORK = 290_000  # voxels times iterations per final trial, with which a brain at 3 mm is taken whole
_LARGE_SHARE = 0.7  # the fraction of _WORK that a large problem gets
_WORK_A_VOXEL = 22  # the most iterations per voxel and final trial, so that a small problem stays quick
_OVERHEAD = 1.2  # the cost of starting a run and of computing its risk, in iterations
# Chosen by hand; not tuned on recorded data:
_RATIO = 1.5  # between trial values of α: the risk is close to a parabola over three of them
_BEND = 0.15  # a second difference of the risk, over the gain, that stands clear of the probes' error
_REACH = 0.9  # a vertex beyond this fraction of the way to an outer trial needs another trial
_TRIALS = 12  # the most trials in a search
_MOST_ITERATIONS = 7  # per run: the risk settles long before the energy does
_SETTLED = 0.15  # a move of this fraction of the earlier ones no longer shifts the risk's minimum
_NUDGE = 0.2  # a probe's size in noise levels: small enough to be linear, large beside a short run's error
_LEAST_NOISE = 1e-3  # the least noise level, as a fraction of the mean distance between neighbours
# For diffusion tensors. Set on the Siemens, Canon and spinal cord scans of docs/quality.md:
_TRACE_WEIGHT = 0.5  # the weight of errors in the trace; FA and direction come from the other five components
_ADDITIVE_CAP = 8  # a factor on the misfit's cap: smoothing moves an edge's components far, which is an error

EnergyAt = Callable[[float], Energy]  # from α


def _restored(problem: Problem, energy: Energy, iterations: int) -> Array:
    """Return the points after this many accepted primal-dual moves, or after `_MOST_ITERATIONS` tries."""
    descent, points = Descent(problem, Parameters(energy)), problem.data
    for _ in range(_MOST_ITERATIONS):
        earlier, points = points, descent.step(gap_below=-1).points
        iterations -= points is not earlier  # a move that was refused does not count
        if not iterations:
            break
    return points


def _settled(problem: Problem, energy: Energy) -> tuple[Array, int]:
    """Return a restoration that one more iteration hardly moves, and its number of iterations."""
    if not energy.data.softness:  # L1 data hold a voxel still until its duals have grown
        return _restored(problem, energy, _MOST_ITERATIONS), _MOST_ITERATIONS
    if fixed := problem.alpha_rule.iterations:
        return _restored(problem, energy, fixed), fixed
    descent, points, iterations, travelled = Descent(problem, Parameters(energy)), problem.data, 0, 0.0
    for _ in range(_MOST_ITERATIONS):
        following, move = descent.step(gap_below=-1).points, descent.moves[problem.measured].mean()
        # A run that has taken long converges slowly, and has more moves of this length to come.
        if iterations and move * iterations**1.5 <= _SETTLED * travelled:
            break
        if following is not points:
            points, iterations, travelled = following, iterations + 1, travelled + move
    return points, max(iterations, 1)


def _frame(tensors: Array) -> Array:
    """Return the principal axes `(6, 6)` of the tensors' components, signed by their skew.

    They rotate with the tensors, so probes that are drawn along them do not depend on the image's frame.
    """
    components = to_components(tensors)
    components /= np.linalg.norm(components, axis=0)
    components -= components.mean(1, keepdims=True)
    axes = np.linalg.eigh(components @ components.T)[1]
    return axes * np.where(((axes.T @ components) ** 3).sum(1) < 0, -1, 1)


class _Risk:
    """The estimated squared error of a restoration, as a share of the input's.

    Errors count in units of the local noise. Some voxels are far noisier than any model says, and moving them
    far is no error. So a voxel's misfit is capped where the share `outliers` of the noise would lie beyond.

    For diffusion tensors the errors are those of the plain components. They count over the tensor's size, as
    they do in FA, so that fluid does not decide.
    """

    def __init__(
        self, sample: Sample, energy_at: EnergyAt, least: float, probes: range, iterations: int | None = None
    ) -> None:
        """Draw the probes with the numbers `probes`. `least` is the least noise level to assume.

        Each trial takes `iterations`, or by default as many as it needs.
        """
        problem, noise, weight = sample
        manifold, domain = problem.manifold, problem.graph.domain
        if isinstance(manifold, Compact):  # the probes are drawn in the points' frames
            problem = problem.with_data(manifold.framed_by(problem.data, problem.data[:, problem.measured]))
        self._problem, self._additive, self._energy_at = problem, problem.additive, energy_at
        if np.median(noise.variance(domain)[problem.measured]) < least**2:
            noise = Noise(np.full(domain.shape, least), np.eye(manifold.dim), (0.0,) * domain.ndim)
        self._iterations = iterations
        self.needed: dict[float, int] = {}  # the iterations that each tried α took
        self.least = 1.0  # the lowest risk so far; α = 0 has the risk 1
        self._level = np.sqrt(np.maximum(noise.variance(domain), least**2))
        # An L1 data term is meant to move outliers, so fewer large moves are capped. Chosen by hand.
        outliers = 0.02 if energy_at(1).data.softness else 5e-4
        self._cap = chdtri(manifold.dim, outliers) * (_ADDITIVE_CAP if self._additive else 1)
        if not problem.alpha_rule.has_outliers:
            self._cap = np.inf
        scale = manifold.log_scale(problem.data) * self._additive
        self._weight = weight * np.exp(np.median(scale[problem.measured]) - scale).clip(max=2) ** 2
        if noise.from_fit:  # each voxel's level is then sure enough for the noisy ones to count for more
            self._weight *= (self._level / np.median(self._level[problem.measured])).clip(max=3)
        frame = _frame(manifold.unpack(problem.data[:, problem.measured])) if self._additive else None
        draws = (noise.sample(domain, number, frame) for number in probes)
        self._nudged = [problem.with_data(self._nudge(_NUDGE * draw)) for draw in draws]
        self._probes = [self._between(problem.data, nudged.data) / _NUDGE for nudged in self._nudged]
        self._power = np.mean([self._weight @ dot(probe, probe) for probe in self._probes])

    def _nudge(self, by: Array) -> Array:
        """Return the data moved by `by`, which are tangent vectors or, for additive noise, components."""
        manifold, data = self._problem.manifold, self._problem.data
        if not self._additive:
            return blockwise(manifold.exp, data, by)
        tensors = manifold.unpack(data)
        nudged = tensors + to_tensors(by)
        return manifold.pack(np.where(manifold.valid(nudged, 0.0)[:, None, None], nudged, tensors))

    def _between(self, start: Array, end: Array) -> Array:
        """Return the differences from `start` to `end`, `(dim, n)`, in units of the local noise."""
        manifold = self._problem.manifold
        if not self._additive:
            return blockwise(manifold.log, start, end) / self._level
        difference = to_components(manifold.unpack(end) - manifold.unpack(start))
        difference[:3] -= (1 - np.sqrt(_TRACE_WEIGHT)) * difference[:3].mean(0)
        return difference / self._level

    def of(self, alpha: float) -> float:
        """Return the estimated risk of restoring with this α."""
        problem, energy = self._problem, self._energy_at(alpha)
        if iterations := self._iterations:
            restored = _restored(problem, energy, iterations)
        else:
            restored, iterations = _settled(problem, energy)
        self.needed[alpha] = iterations
        passed = sum(
            dot(self._between(restored, _restored(nudged, energy, iterations)), probe)
            for nudged, probe in zip(self._nudged, self._probes, strict=True)
        ) / (_NUDGE * len(self._probes))
        moved = self._between(problem.data, restored)
        risk = np.minimum(dot(moved, moved), self._cap) + 2 * passed
        share = float(self._weight @ risk / self._power - 1) if self._power else 1.0
        self.least = min(self.least, share)
        return share


def _vertex(below: float, at: float, above: float, span: float) -> float:
    """Return the vertex of the parabola through three risks, in steps from the middle; inf if no minimum.

    A sharp minimum is a parabola in √α. A flat one, whose steps `span` two ratios, is one in log α.
    """
    step = _RATIO ** (span * max(1 - span / 2, 1e-3))
    falling, rising = (at - below) / (1 - 1 / step), (above - at) / (step - 1)
    if not rising > falling:
        return np.inf
    vertex = (1 + 1 / step) / 2 + (step - 1 / step) / 2 * falling / (falling - rising)
    return float(np.log(vertex) / np.log(step)) if vertex > 0 else np.inf


def _minimise(risk: Callable[[float], float], guess: float, span: float = 1.0) -> tuple[float, float]:
    """Walk downhill from `guess` in steps of `_RATIO**span`. Return the best α, and a span that suits it."""
    ratio = _RATIO**span
    # Where the result is worse than the input, the misfit is at its cap and the slope points the wrong way.
    # The first strides are short: an L1 data term helps in a narrow range, and does nothing below it.
    for stride in range(1, _TRIALS):
        if (first := risk(guess)) < 1.05:
            break
        guess /= _RATIO**stride
    risks = {0: first}
    while True:
        best = min(risks, key=risks.__getitem__)
        for middle in (best, best - 1, best + 1):
            if {middle - 1, middle, middle + 1} <= risks.keys():
                below, at, above = (risks[middle + k] for k in (-1, 0, 1))
                if abs(offset := _vertex(below, at, above, span)) <= _REACH:
                    flatness = _BEND * (1 - risks[best]) / max(below - 2 * at + above, 1e-12)
                    return guess * ratio ** (middle + offset), float(np.clip(flatness, 1, 4) ** 0.5)
        unseen = [k for k in (best - 1, best + 1) if k not in risks]
        if not unseen or len(risks) >= _TRIALS:
            return guess * ratio**best, 1.0
        risks[unseen[0]] = risk(guess * ratio ** unseen[0])


def search_alpha(
    problem: Problem, energy_at: EnergyAt, first_guess: Callable[[float], float], seed: int
) -> Choice:
    """Return the α of least estimated error. `first_guess` gives the search's start from the noise level."""
    sampler, size, first = Sampler(problem), problem.graph.size, seed * DRAWS
    sample = sampler.whole() if size <= 2 * _PILOT else sampler.tiles(_PILOT, seed)
    # Even with no noise α stays positive, because holes have to be filled.
    lengths, usual = sample.problem.edge_lengths(sample.problem.data), sample.noise.medians
    least = max(_LEAST_NOISE * lengths.sum() / max(lengths.size, 1), 1e-12)
    pilot = _Risk(sample, energy_at, least * usual.unit, range(first, first + 1))
    guess, span = _minimise(pilot.of, first_guess(max(usual.level / usual.unit, least)))

    iterations = pilot.needed[min(pilot.needed, key=lambda alpha: abs(np.log(alpha / guess)))]
    if iterations > 2:  # slow to settle, and the upper trial is slower than the pilot's best
        iterations = max(iterations, 4)
    if size > 2 * _PILOT:  # a few tiles cannot tell how flat the minimum is
        span = 1.0
    work = min(_WORK / size, _WORK_A_VOXEL * (1 + span) / 2)  # a flat minimum needs more probes
    if work >= _WORK_A_VOXEL:  # a single iteration leaves α some per cent high, and a second is cheap here
        iterations = max(iterations, 2)
    elif is_large(size):  # finding its tiles and their noise has a cost too
        work *= _LARGE_SHARE
    runs = work / (iterations + _OVERHEAD)  # of the whole, for each trial
    # Tiles spend much on their rims, so the whole is worth a little more work.
    sample = sampler.whole() if runs > 1.7 else sampler.tiles(runs * size / 2, seed)
    probes = min(int(runs // 2) * 2, DRAWS) if runs > 3 else 1  # in pairs
    risk = _Risk(sample, energy_at, least * usual.unit, range(first, first + probes), iterations)
    alpha = problem.alpha_rule.factor * _minimise(risk.of, guess, span)[0]
    return Choice(alpha, max(risk.least, 0) ** 0.5)
