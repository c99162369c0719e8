"""The noise of fitted tensors, estimated from the residuals of their fit.

The volumes of a scan are independent, so the residuals are samples of the noise itself. They also hold model
misfit, where fibres cross or the decay is not exponential. Misfit is smooth in space, so everything is
measured on the differences between the residuals of neighbouring voxels:

1. Measure the noise's correlation along each axis, on the differences along another axis.
2. Estimate the signal's variance from the differences along the least correlated axis, averaged locally.
3. Propagate that variance to each tensor by the fit's normal matrix. A weak signal gives a noisier tensor.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.parts import LEAST_SAMPLES, VOXELS_A_BLOCK, bounding_box, thinned
from mdrgui_engine.noise import fields
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.progress import reached

# All chosen by hand.
_WIDTH = 1.2  # σ in voxels of step 2's average. It is narrow, because ghosts and pulsation are local.
_LEAST_FREEDOM = 2  # degrees of freedom that a voxel's residuals must have
_MOST_CORRELATION = 0.9  # a cap, because step 2 divides by 1 − correlation


class Residuals(NamedTuple):
    """The residuals of a tensor fit at the n voxels of a mask, and how noise propagates through that fit.

    rows: `(n, k)`. A row's mean square estimates the signal's variance. It is NaN where nothing was fitted.
    freedom: the degrees of freedom of that estimate.
    sensitivity: `(n,)`, the variance of a tensor's coordinate for each unit of the signal's variance.
    covariance: `(6, 6)`, between a tensor's coordinates, scaled to a mean variance of 1.
    """

    rows: Array
    freedom: float
    sensitivity: Array
    covariance: Array


def _next_rows(mask: Array, fitted: Array, axis: int) -> Array:
    """Return the row of each voxel's next neighbour along an axis, or -1 unless both voxels were fitted."""
    row, following = np.full(mask.shape, -1, np.int32), np.full(mask.shape, -1, np.int32)
    row[mask] = np.where(fitted, np.arange(len(fitted)), -1)
    np.moveaxis(following, axis, 0)[:-1] = np.moveaxis(row, axis, 0)[1:]
    return np.where(fitted, following[mask], -1)


def _power(rows: Array) -> Array:
    return fields.power_of(rows.T)


def _correlation(rows: Array, across: Array, along: Array) -> float:
    """Return the noise's correlation along one axis, measured on the differences across another axis.

    `along` and `across` give the rows of the next neighbours on those axes. The estimate is a median of
    ratios, so that neither outliers nor an uneven noise level affect it.
    """
    in_square = (across >= 0) & (along >= 0) & (across[along] >= 0)
    corners = thinned(np.flatnonzero(in_square), fields.MEDIAN_SAMPLE)

    def ratios_at(block: slice) -> Array:
        own, following = (
            rows.take(across[voxels], 0) - rows.take(voxels, 0)
            for voxels in (corners[block], along[corners[block]])
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return _power(following - own) / _power(following + own)

    ratios = np.concatenate(in_blocks(ratios_at, len(corners), VOXELS_A_BLOCK))
    if np.count_nonzero(~np.isnan(ratios)) < LEAST_SAMPLES:
        return 0.0
    return float(np.clip(2 / (1 + fields.median_of(ratios)) - 1, 0, _MOST_CORRELATION))


def _step_power(rows: Array, following: Array) -> Array:
    """Return half the mean squared difference to each voxel's next neighbour, or NaN where it has none.

    For white noise, this estimates the variance.
    """
    parts = in_blocks(
        lambda block: _power(rows.take(following[block], 0) - rows[block]), len(rows), VOXELS_A_BLOCK
    )
    return np.where(following >= 0, np.concatenate(parts) / 2, np.nan)


def noise_from_residuals(residuals: Residuals, mask: Array) -> Noise | None:
    """Return the noise of the tensors that were fitted in `mask`, or None if there are too few residuals."""
    rows, freedom, sensitivity, covariance = residuals
    if freedom < _LEAST_FREEDOM or not mask.any():
        return None
    inside, fitted = mask[bounding_box(mask)], ~np.isnan(rows[:, 0])
    steps = {axis: _next_rows(inside, fitted, axis) for axis in range(mask.ndim)}
    steps = {axis: step for axis, step in steps.items() if np.count_nonzero(step >= 0) >= LEAST_SAMPLES}
    if not steps:
        return None
    correlation = [0.0] * mask.ndim
    for axis in steps if len(steps) > 1 else ():
        reached((axis + 1) / (mask.ndim + 3))
        correlation[axis] = _correlation(rows, steps[max(steps.keys() - {axis})], steps[axis])
    whitest = min(steps, key=correlation.__getitem__)
    ahead = _step_power(rows, steps[whitest]) / np.float32(1 - correlation[whitest])
    reached((mask.ndim + 1) / (mask.ndim + 3))
    variance = fields.local_variance(fields.on_grid(ahead[None], inside)[0], freedom, _WIDTH)
    reached((mask.ndim + 2) / (mask.ndim + 3))
    # A difference belongs to both of its voxels, so each takes the geometric mean of the two that it has.
    own, behind = variance[inside], fields.shifted(variance[None], whitest, -1)[0][inside]
    variance = np.sqrt(own * np.where(np.isnan(behind), own, behind).astype(float))
    level = np.zeros(mask.shape)
    level[mask] = np.nan_to_num(np.sqrt(variance * sensitivity))
    return Noise(level, covariance, tuple(correlation), from_fit=True)
