"""Differences and robust local statistics of fields on a grid, in which NaN marks a voxel with no value."""

import numpy as np
from scipy import ndimage
from scipy.special import chdtri, digamma

from mdrgui_engine.arrays import Array, dot
from mdrgui_engine.grid.parts import BLUR_REACH, thinned

MEDIAN_SAMPLE = 200_000  # values, which give a median to a fraction of a per cent. Chosen by hand.


def on_grid(rows: Array, where: Array) -> Array:
    """Return a float32 field `(k, *grid)` with `rows`, `(k, n)`, at the mask's voxels and NaN elsewhere."""
    field = np.full((len(rows), *where.shape), np.nan, np.float32)
    field[:, where] = rows
    return field


def shifted(field: Array, axis: int, by: int) -> Array:
    """Return a field `(k, *grid)` in which each voxel has the value from `by` voxels on along an axis."""
    moved = np.full_like(field, np.nan)
    source, target = np.moveaxis(field, axis + 1, 0), np.moveaxis(moved, axis + 1, 0)
    if by > 0:
        target[:-by] = source[by:]
    else:
        target[-by:] = source[:by]
    return moved


def second_difference(field: Array, axis: int, stride: int = 1) -> Array:
    """Return the second differences along a grid axis, over √6 so that white noise keeps its variance."""
    return (shifted(field, axis, stride) + shifted(field, axis, -stride) - 2 * field) / np.float32(np.sqrt(6))


def power_of(field: Array) -> Array:
    """Return the power of each voxel, which is the mean square of its coordinates along the first axis."""
    return dot(field, field) / len(field)


def median_of(values: Array) -> float:
    """Return the median of a sample of the values that are not NaN, or NaN if there are none."""
    present = values[~np.isnan(values)]
    return float(np.median(thinned(present, MEDIAN_SAMPLE))) if present.size else np.nan


def variance_from(power: Array, freedom: float) -> float:
    """Return a variance from the median of `power`, each entry a mean of `freedom` squared normal draws."""
    return median_of(power) * freedom / chdtri(freedom, 0.5)


def local_mean(values: Array, width: float, otherwise: float) -> Array:
    """Return the mean around each voxel, under a Gaussian whose standard deviation is `width` voxels.

    NaN values are ignored. Far from any value, the mean fades to `otherwise`.
    """
    present, widths = ~np.isnan(values), width * (np.array(values.shape) > 1)
    total, weight = (
        ndimage.gaussian_filter(part.astype(np.float32), widths, mode="constant", truncate=BLUR_REACH)
        for part in (np.where(present, values - otherwise, 0), present)
    )
    return otherwise + total / (weight + 1e-3)


def local_variance(power: Array, freedom: float, width: float, typical: float | None = None) -> Array:
    """Return the variance around each voxel, where `power` is a mean of `freedom` squared normal draws.

    Logarithms are averaged, so that an edge or an outlier counts for little, and their known bias is undone.
    They are clipped first, or exact zeros and gross errors would decide the average. If `power` covers only a
    part of an image, give the whole image's median power as `typical`.
    """
    if not (typical := median_of(power) if typical is None else typical) > 0:
        return np.zeros(power.shape, np.float32)
    logs = np.log((power / np.float32(typical)).clip(1e-4, 1e4))
    bias = np.float32(digamma(freedom / 2) - np.log(freedom / 2))
    return typical * np.exp(local_mean(logs, width, 0.0) - bias)
