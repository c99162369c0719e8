"""The noise of fitted tensors from the residuals of their fit.

The volumes of a scan are independent, so residuals are samples of the noise itself. They also hold misfit,
where fibres cross or the decay is not exponential. Misfit is smooth in space, so all is measured on
differences between neighbours:

1. The correlation along an axis is that of the differences along another.
2. The signal's variance comes from the differences along the least correlated axis, averaged locally.
3. The fit's normal matrix carries it to each tensor, which is noisier where its signal is weak.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.parts import bounding_box
from mdrgui_engine.noise import fields
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.progress import reached

_WIDTH = 1.2  # voxels. Ghosts and pulsation are local, and even a few residuals a voxel give enough.
_LEAST_FREEDOM = 2  # residuals a voxel
_ENOUGH = 30  # pairs of neighbours
_MOST_CORRELATION = 0.9
_VOXELS_A_BLOCK = 4096


class Residuals(NamedTuple):
    """Of the voxels of a mask."""

    rows: Array  # (n, k), whose mean square estimates the signal's variance; NaN where nothing was fitted
    freedom: float  # the degrees of freedom of that estimate
    sensitivity: Array  # the variance of a tensor's coordinate for each unit of the signal's
    covariance: Array  # between a tensor's coordinates, with a mean variance of 1


def _following(mask: Array, sound: Array, axis: int) -> Array:
    """The row of each voxel's next neighbour, or -1 unless both are sound."""
    row, following = np.full(mask.shape, -1, np.int32), np.full(mask.shape, -1, np.int32)
    row[mask] = np.where(sound, np.arange(len(sound)), -1)
    np.moveaxis(following, axis, 0)[:-1] = np.moveaxis(row, axis, 0)[1:]
    return np.where(sound, following[mask], -1)


def _power(rows: Array) -> Array:
    return fields.power_of(rows.T)


def _correlation(rows: Array, across: Array, along: Array) -> float:
    """Of the steps `across`, with the next one `along`.

    A median of ratios, so that neither outliers nor an uneven level matter.
    """
    corners = fields.median_sample(np.flatnonzero((across >= 0) & (along >= 0) & (across[along] >= 0)))

    def ratios_at(block: slice) -> Array:
        own, following = (
            rows.take(across[voxels], 0) - rows.take(voxels, 0)
            for voxels in (corners[block], along[corners[block]])
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return _power(following - own) / _power(following + own)

    ratios = np.concatenate(in_blocks(ratios_at, len(corners), _VOXELS_A_BLOCK))
    if np.count_nonzero(~np.isnan(ratios)) < _ENOUGH:
        return 0.0
    return float(np.clip(2 / (1 + fields.median_of(ratios)) - 1, 0, _MOST_CORRELATION))


def _step_power(rows: Array, following: Array) -> Array:
    """Scaled to pass white noise unchanged. NaN where there is no step."""
    parts = in_blocks(
        lambda block: _power(rows.take(following[block], 0) - rows[block]), len(rows), _VOXELS_A_BLOCK
    )
    return np.where(following >= 0, np.concatenate(parts) / 2, np.nan)


def noise_from_residuals(residuals: Residuals, mask: Array) -> Noise | None:
    """None if there are too few residuals."""
    rows, freedom, sensitivity, covariance = residuals
    if freedom < _LEAST_FREEDOM or not mask.any():
        return None
    inside, sound = mask[bounding_box(mask)], ~np.isnan(rows[:, 0])
    steps = {axis: _following(inside, sound, axis) for axis in range(mask.ndim)}
    steps = {axis: step for axis, step in steps.items() if np.count_nonzero(step >= 0) >= _ENOUGH}
    if not steps:
        return None
    correlation = [0.0] * mask.ndim
    for axis in steps if len(steps) > 1 else ():
        reached((axis + 1) / (mask.ndim + 3))
        correlation[axis] = _correlation(rows, steps[max(steps.keys() - {axis})], steps[axis])
    whitest = min(steps, key=correlation.__getitem__)
    ahead = _step_power(rows, steps[whitest]) / np.float32(1 - correlation[whitest])
    reached((mask.ndim + 1) / (mask.ndim + 3))
    # A step lies between two voxels, and speaks for both.
    variance = fields.local_variance(fields.on_grid(ahead[None], inside)[0], freedom, _WIDTH)
    reached((mask.ndim + 2) / (mask.ndim + 3))
    own, behind = variance[inside], fields.shifted(variance[None], whitest, -1)[0][inside]
    variance = np.sqrt(own * np.where(np.isnan(behind), own, behind).astype(float))
    level = np.zeros(mask.shape)
    level[mask] = np.nan_to_num(np.sqrt(variance * sensitivity))
    return Noise(level, covariance, tuple(correlation), from_fit=True)
