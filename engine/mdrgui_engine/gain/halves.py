"""The error that a restoration leaves in one half of a scan, measured against the other half.

Let A and B be the tensors of the halves, and R the restoration of A. The noise of B is independent of R, so
the mean of ‖R − B‖² is the squared error of R plus the variance of B's noise. If the halves are equally
noisy, that variance is half the mean of ‖A − B‖², and so is the squared error of A. This needs neither a
reference nor a noise model. If one half is noisier, the mean over both choices of A is still right. Only
trace-free parts count, because the halves may share their unweighted volume.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, dot
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.states import State, mark_stranded
from mdrgui_engine.noise.halves import Halves
from mdrgui_engine.tensors.components import to_components, to_tensors, trace_free

# Chosen by hand:
LEAST_JUDGED = 200  # voxels. With fewer, the error left is uncertain by over 0.1.
_TRIMMED = 0.005  # the share of voxels in which the halves differ most. Their fits have failed.
_EQUAL = 1e-5  # halves that differ by less than this share of the tensors differ by rounding alone


def problem_of_half(halves: Halves, whole: Problem) -> Problem:
    """Return the problem of the first half. Its noise is that of the `whole` scan, scaled up."""
    domain, noise = halves.voxels >= 0, whole.noise_summary
    usual = noise.medians
    values, level = np.zeros((*domain.shape, 3, 3)), np.zeros(domain.shape)
    values[domain] = to_tensors(halves.components[0].astype(float))
    states = np.zeros(domain.shape, np.uint8)
    states[domain] = np.where(whole.manifold.valid(values[domain], usual.unit), State.KNOWN, State.MISSING)
    mark_stranded(states)
    typical = usual.level * halves.noisier
    level[domain] = typical * halves.level
    medians = usual._replace(level=typical, variance=typical**2, correlated=1.0)
    noise = replace(
        noise, level=level, covariance=halves.covariance[0], ringing=None, medians=medians, halves=None
    )
    return Problem(whole.manifold, values, states, whole.spacing, noise_in=noise.__getitem__, additive=True)


class Judgement(NamedTuple):
    """What the second half says of a restoration of the first.

    squared_error: the mean square error of the result, over that of the first half. Chance can make it
        negative.
    anisotropy: the relative bias of the RMS size of the trace-free part, such as −0.05 for a loss of 5%.
    """

    squared_error: float
    anisotropy: float

    @property
    def error_left(self) -> float:
        return max(self.squared_error, 0) ** 0.5


def judge(halves: Halves, restored: Array) -> Judgement | None:
    """Judge the restored first half, `(*grid, 3, 3)`. None for too few voxels, or equal halves."""
    first, second = (trace_free(half[:, halves.judged].astype(float)) for half in halves.components)
    if first.shape[-1] < LEAST_JUDGED:
        return None
    result = trace_free(to_components(restored[halves.voxels >= 0][halves.judged]))
    before, after = dot(first - second, first - second), dot(result - second, result - second)
    kept = before <= np.quantile(before, 1 - _TRIMMED)
    if not before[kept].sum() > _EQUAL**2 * np.sum(halves.components[0, :, halves.judged].astype(float) ** 2):
        return None
    squared_error = 2 * after[kept].sum() / before[kept].sum() - 1
    true_power = dot(first, second)[kept].sum()  # the halves' noises are independent, and so drop out
    bias = np.sqrt(dot(result, result)[kept].sum() / true_power) - 1 if true_power > 0 else 0.0
    return Judgement(float(squared_error), float(bias))


def passed_noise(halves: Halves, first: Array, second: Array) -> float:
    """Return the share of the noise's variance that is left, given both halves restored, `(*grid, 3, 3)`."""
    apart = (first - second)[halves.voxels >= 0][halves.judged]
    before, after = (
        trace_free(np.diff(halves.components, axis=0)[0][:, halves.judged].astype(float)),
        trace_free(to_components(apart)),
    )
    kept = (squares := dot(before, before)) <= np.quantile(squares, 1 - _TRIMMED)
    return float(dot(after, after)[kept].sum() / squares[kept].sum())
