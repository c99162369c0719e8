"""Statistics of fields on a grid, in which NaN stands for "no value here"."""

import numpy as np
from scipy import ndimage
from scipy.special import chdtri, digamma

from mdrgui_engine.arrays import Array, dot


def on_grid(rows: Array, where: Array) -> Array:
    """`(k, *grid)` in single precision, from `(k, n)`."""
    field = np.full((len(rows), *where.shape), np.nan, np.float32)
    field[:, where] = rows
    return field


def shifted(field: Array, axis: int, by: int) -> Array:
    """Each voxel gets the value of the one `by` further along this axis of the grid."""
    moved = np.full_like(field, np.nan)
    source, target = np.moveaxis(field, axis + 1, 0), np.moveaxis(moved, axis + 1, 0)
    if by > 0:
        target[:-by] = source[by:]
    else:
        target[-by:] = source[:by]
    return moved


def second_difference(field: Array, axis: int, stride: int = 1) -> Array:
    """Scaled to pass white noise unchanged."""
    return (shifted(field, axis, stride) + shifted(field, axis, -stride) - 2 * field) / np.float32(np.sqrt(6))


def power_of(field: Array) -> Array:
    return dot(field, field) / len(field)


def median_sample(values: Array) -> Array:
    """Evenly, at most as many as give a median to a fraction of a per cent."""
    return values[:: len(values) // 200_000 + 1]


def median_of(values: Array) -> float:
    """NaN if there is nothing."""
    present = values[~np.isnan(values)]
    return float(np.median(median_sample(present))) if present.size else np.nan


def variance_from(power: Array, freedom: float) -> float:
    """The typical variance, where `power` is a mean of `freedom` squared normal draws."""
    return median_of(power) * freedom / chdtri(freedom, 0.5)


def local_mean(values: Array, width: float, otherwise: float) -> Array:
    """Under a Gaussian of this deviation in voxels. It fades to `otherwise` far from any value."""
    present = ~np.isnan(values)
    total, weight = (
        ndimage.gaussian_filter(
            part.astype(np.float32), width * (np.array(values.shape) > 1), mode="constant", truncate=3
        )
        for part in (np.where(present, values - otherwise, 0), present)
    )
    return otherwise + total / (weight + 1e-3)


def local_variance(power: Array, freedom: float, width: float, typical: float | None = None) -> Array:
    """The variance around each voxel, where `power` is a mean of `freedom` squared normal draws.

    It averages logs, so that an edge or an outlier counts for little, and undoes their known bias. The
    bounds keep exact zeros and gross errors from deciding the average. `typical` is the median power of the
    whole image, where this is a part of it.
    """
    if not (typical := median_of(power) if typical is None else typical) > 0:
        return np.zeros(power.shape, np.float32)
    logs = np.log((power / np.float32(typical)).clip(1e-4, 1e4))
    return typical * np.exp(
        local_mean(logs, width, 0.0) + np.float32(np.log(freedom / 2) - digamma(freedom / 2))
    )
