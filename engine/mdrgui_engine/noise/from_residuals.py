"""The noise of fitted tensors from the residuals of their fit.

The volumes of a scan are independent, so residuals are samples of the noise itself. They also hold misfit,
where fibres cross or the decay is not exponential. Misfit is smooth in space, so all is measured on
differences between neighbours:

1. The correlation along an axis is that of the differences along another.
2. The signal's variance comes from the differences along the least correlated axis, averaged locally.
3. The fit's normal matrix carries it to each tensor, which is noisier where its signal is weak.
"""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import bounding_box
from mdrgui_engine.noise import fields
from mdrgui_engine.noise.model import Noise

_WIDTH = 1.2  # voxels. Ghosts and pulsation are local, and even a few residuals a voxel give enough.
_LEAST_FREEDOM = 2  # residuals a voxel
_ENOUGH = 30  # pairs of neighbours
_MOST_CORRELATION = 0.9


def _step(field: Array, axis: int) -> Array:
    return (fields.shifted(field, axis, 1) - field) / np.float32(2**0.5)


def _correlation(field: Array, axis: int) -> float:
    """With the next voxel. A median of ratios, so that neither outliers nor an uneven level matter."""
    following = fields.shifted(field, axis, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = fields.power_of(following - field) / fields.power_of(following + field)
    if np.count_nonzero(~np.isnan(ratios)) < _ENOUGH:
        return 0.0
    return float(np.clip(2 / (1 + fields.median_of(ratios)) - 1, 0, _MOST_CORRELATION))


def noise_from_residuals(
    residuals: Array, freedom: float, sensitivity: Array, covariance: Array, mask: Array
) -> Noise | None:
    """None if there are too few residuals.

    residuals: `(k, n)` at the voxels of the mask, scaled so that their mean square estimates the signal's
        variance, with `freedom` degrees of freedom. NaN where there was nothing to fit.
    sensitivity: the variance of a tensor's coordinate for each unit of the signal's.
    """
    if freedom < _LEAST_FREEDOM or not mask.any():
        return None
    box = bounding_box(mask)
    field = fields.on_grid(residuals, mask[box])
    steps = {axis: _step(field, axis) for axis in range(mask.ndim)}
    steps = {axis: step for axis, step in steps.items() if np.count_nonzero(~np.isnan(step[0])) >= _ENOUGH}
    if not steps:
        return None
    correlation = [0.0] * mask.ndim
    for axis in steps:
        correlation[axis] = _correlation(steps[max(steps.keys() - {axis})], axis) if len(steps) > 1 else 0.0
    whitest = min(steps, key=correlation.__getitem__)
    ahead = fields.power_of(steps[whitest]) / np.float32(1 - correlation[whitest])
    # A step lies between two voxels, and speaks for both.
    variance = fields.local_variance(ahead, freedom, _WIDTH)[None]
    behind = fields.shifted(variance, whitest, -1)
    variance = np.sqrt(variance * np.where(np.isnan(behind), variance, behind).astype(float))[0]
    level = np.zeros(mask.shape)
    level[mask] = np.nan_to_num(np.sqrt(variance[mask[box]] * sensitivity))
    return Noise(level, covariance, tuple(correlation), from_fit=True)
