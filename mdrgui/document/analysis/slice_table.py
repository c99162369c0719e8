"""The signal of each slice in each DWI volume, compared with the fit, which shows where signal was lost.

1. Divide the slice's mean signal by the mean that the fitted tensors predict.
2. Divide that ratio by its median over the slice's volumes of the same shell. A tensor is a poor model of
   several shells, and noise raises the highest shell, so a whole shell may lie off the fit.
3. A slice is a *dropout* if the fit left out much of it. Otherwise it is *suspect* if it has lost a good
   share of its signal, and far more than the slice's volumes of that shell differ by.
4. Only the slices in which the scan was acquired are marked, since a dropout also dims each slice that
   crosses it. They are taken to lie across the third axis, unless a slice across another shows a far clearer
   loss.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mdrgui_engine.arrays import Array

# All chosen by hand.
_DROPOUT = 0.25  # the least share of a slice's measurements that the fit has left out
_LEAST_LOSS, _LEAST_DEVIATIONS = 0.1, 4  # of a suspect slice: a share of its signal, and standard deviations
_FEWEST_VOXELS = 20  # of a slice that is marked. The mean of fewer is mostly noise.
_CLEARER = 1.5  # the factor by which a loss must be clearer to count in step 4
_SMALLEST_SHELL = 5  # volumes that give a median and a spread


class SliceTable(NamedTuple):
    """Arrays of the shape `(slices, volumes)`.

    voxels: `(slices, 1)`, the number of voxels that were compared in each slice.
    change: the slice's signal over the expected signal, less 1. It is NaN where nothing was fitted.
    left_out: the share of the slice's measurements that the fit did not use.
    dropouts, suspects: masks, as the module describes them.
    only_b0: true where a volume is the only b = 0 volume in a slice's fit. The fit follows such a volume, so
        a loss of signal in it does not show in `change`.
    """

    voxels: Array
    change: Array
    left_out: Array
    dropouts: Array
    suspects: Array
    only_b0: Array


def _median(values: Array, fallback: float) -> Array:
    """Return the median of the finite values of each row, as a column."""
    return np.ma.median(np.ma.masked_invalid(values), axis=1).filled(fallback)[:, None]


def _table(
    measured: Array,
    predicted: Array,
    used: Array,
    positions: Array,
    slices: int,
    shell: Array,
    fitted: Array,
    is_b0: Array,
) -> SliceTable:
    count = len(positions)
    summing = csr_array((np.ones(count, np.float32), (positions, np.arange(count))), (slices, count))
    voxels, both = np.bincount(positions, minlength=slices)[:, None], np.isfinite(measured + predicted)
    left_out = summing @ (~used).T.astype(np.float32) / np.maximum(voxels, 1) * fitted
    found, expected = (summing @ np.where(both, signal, 0).T for signal in (measured, predicted))
    ratio = np.divide(found, expected, out=np.full(found.shape, np.nan), where=(expected > 0) & fitted)
    groups = [shell == number for number in np.flatnonzero(np.bincount(shell) >= _SMALLEST_SHELL)]
    for members in groups:
        ratio[:, members] /= _median(ratio[:, members], 1).clip(min=1e-3)
    change, spread = ratio - 1, np.empty_like(ratio)
    for members in (np.ones_like(fitted), *groups):  # a small shell takes the spread of all volumes
        spread[:, members] = 1.4826 * _median(np.abs(change[:, members]), 0)
    is_large = voxels >= min(_FEWEST_VOXELS, voxels.max())
    dropouts = is_large & (left_out >= _DROPOUT)
    suspects = is_large & ~dropouts & (-change > np.maximum(_LEAST_LOSS, _LEAST_DEVIATIONS * spread))
    used_b0 = is_b0 & (left_out < 1)
    only_b0 = used_b0 & (used_b0.sum(1, keepdims=True) == 1)
    return SliceTable(voxels, change, left_out, dropouts, suspects, only_b0)


def slice_tables(
    measured: Array,
    predicted: Array,
    used: Array,
    voxels: Array,
    grid: tuple[int, ...],
    shell: Array,
    fitted: Array,
    is_b0: Array,
) -> list[SliceTable]:
    """Return a table for each axis of the grid, from n of its voxels, whose flat indices are `voxels`.

    The first three arguments are `(volumes, n)`, as in `VoxelFit`. `shell` has the number of each volume's
    shell, `fitted` is false for the volumes beyond the largest b-value of the fit, and `is_b0` is true for
    the unweighted volumes.
    """
    tables = [
        _table(measured, predicted, used, positions, slices, shell, fitted, is_b0)
        for positions, slices in zip(np.unravel_index(voxels, grid), grid, strict=True)
    ]
    # The noise of a slice's mean falls with the root of its number of voxels.
    clearest = [np.nan_to_num(-table.change * np.sqrt(table.voxels)).max() for table in tables]
    acquired = int(np.argmax(clearest)) if max(clearest) > _CLEARER * clearest[2] else 2
    for table in tables[:acquired] + tables[acquired + 1 :]:
        table.dropouts[:] = table.suspects[:] = False
    return tables
