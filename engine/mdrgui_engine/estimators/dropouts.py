"""The search for dropouts: measurements that have lost signal, as when the head moves while a slice is read.

One voxel has too few residuals to tell a dropout from noise, but a dropout covers much of a slice. So the
residuals are pooled, in rounds:

1. Fit the measurements that are still kept. Compute each measurement's *error*, which is its weighted
   residual corrected for leverage, and its *loss*, which is how far its log signal lies below what the other
   measurements predict.
2. Average both over tiles of each slice, and over whole slices. The slice axis is taken to be the axis on
   which some volume has the lowest mean error in a slice.
3. In each of these pools, drop the worst volume if its error is far below that of other pools and its loss is
   substantial. Only the worst is dropped, because it biases the residuals of the others. Among many volumes
   that bias is small, so several are dropped at a time if the rest still determine a tensor.
4. Drop a single measurement, whether too high or too low, if its own error is extreme.

An error and a loss for every measurement would take four times the memory of a 16-bit scan. So only their
sums over tiles are kept, and a round fits again only the tiles and the single voxels that lose a measurement.

The test of whole slices is from Andersson, Graham, Zsoldos and Sotiropoulos (2016).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.estimators.least_squares import LogFitter, Solution
from mdrgui_engine.grid.parts import SAMPLE_SIZE, VOXELS_A_BLOCK
from mdrgui_engine.progress import step

_MAD_TO_SIGMA = 1.48  # Derived: a normal distribution's σ over its median absolute deviation
# The others were chosen by hand.
_TILE = 6  # voxels along a tile's side
_LEAST_POOL = 8  # voxels that a pool must have to be tested
_POOLED_SCORE = 5.0  # step 3's threshold, in σ of the pools' errors, which include correlation and misfit
_LEAST_LOSS = 0.15  # of the log signal; a smaller loss harms less than a gap in the directions would
_SINGLE_SCORE = 8.0  # step 4's threshold, in σ of one measurement's error
_MOST_LEVERAGE = 0.9  # above this, as for a lone b = 0, a measurement can be neither checked nor spared
_AT_FLOOR = 1e-3  # share of a voxel's greatest weight, below which errors are far smaller than the noise
_MOST_DROPPED = 0.5  # share of the measurements beyond the seven that a fit needs
_ROUNDS = 24  # each round may drop 1/24 of those measurements, so the rounds never limit the share dropped


def _boxes(position: Array, sides: Array | int) -> Array:
    """Split the grid into boxes with these sides, and return each voxel's index among the occupied boxes."""
    corner = position // np.reshape(sides, (-1, 1))
    box = np.ravel_multi_index(tuple(corner), corner.max(1) + 1)
    return (np.cumsum(np.bincount(box) > 0, dtype=np.int32) - 1)[box]


def _summed(rows: Array, groups: Array) -> tuple[Array, Array]:
    """Return the groups that occur, and the sum of each group's rows."""
    found, group = np.unique(groups, return_inverse=True)
    members = sparse.csc_array((np.ones(len(group), rows.dtype), group, np.arange(len(group) + 1)))
    return found, members @ rows


def _in_whole_groups(
    work: Callable[[Array], None], voxels: Array, group: Array, shares: tuple[float, float]
) -> None:
    """Call `work` on blocks of these voxels that split no group, so that no two threads add to one sum."""
    voxels = voxels[np.argsort(group[voxels], kind="stable")]
    rising = np.append(group[voxels], np.iinfo(group.dtype).max).astype(group.dtype)

    def whole(block: slice) -> None:
        start, stop = rising.searchsorted(rising[[block.start, block.stop]])
        if stop > start:
            work(voxels[start:stop])

    in_blocks(whole, len(voxels), VOXELS_A_BLOCK, shares)


def _worst(badness: Array, count: int) -> Array:
    """Return a mask of the `count` greatest entries of each row, without those that are not positive."""
    if count == 1:
        return (np.arange(badness.shape[1]) == badness.argmax(1)[:, None]) & (badness > 0)
    return (badness >= np.partition(badness, -count, axis=1)[:, -count, None]) & (badness > 0)


def _lost_in_pools(sums: Array, counts: Array, unit: float, above_floor: Array, at_a_time: int) -> Array:
    """Return a mask, `(pools, volumes)`, of the volumes that each pool drops (step 3).

    sums, counts: each pool's sums, as in `_Tiles`, and its number of voxels.
    unit: the standard deviation of one measurement's error.
    above_floor: a mask of the volumes above the noise floor, whose pools give the usual spread of the errors.
    """
    (errors, losses), counts = np.hsplit(sums, 2), counts[:, None].astype(np.float32)
    pooled = errors / (np.maximum(counts, _TILE**2) * np.float32(unit))  # small pools count for less
    large = counts[:, 0] >= _LEAST_POOL
    spread = np.abs(pooled[large].compress(above_floor, axis=1))
    deviation = max(_MAD_TO_SIGMA * np.median(spread, overwrite_input=True), 1e-6) if spread.size else np.inf
    found = (pooled < -_POOLED_SCORE * deviation) & (losses > _LEAST_LOSS * counts) & large[:, None]
    suspects = np.flatnonzero(found.any(1))
    found[suspects] &= _worst(-pooled[suspects], at_a_time)
    return found


class _Tiles:
    """The tiles of all slices across one axis, and their sums.

    of_voxel: each voxel's tile.
    counts, slice: each tile's number of voxels, and its slice.
    sums: `(tiles, 2 · volumes)`. A row has each volume's summed errors, and then each volume's summed losses.
    """

    def __init__(self, position: Array, axis: int, volumes: int) -> None:
        across = np.arange(len(position)) == axis
        self.of_voxel = _boxes(position, np.where(across, 1, _TILE))
        self.counts = np.bincount(self.of_voxel)
        self.slice = np.empty(len(self.counts), np.int32)
        self.slice[self.of_voxel] = _boxes(position, np.where(across, 1, 1 << 30))
        self.sums = np.zeros((len(self.counts), 2 * volumes), np.float32)

    def add(self, voxels: Array, rows: Array) -> None:
        tiles, sums = _summed(rows, self.of_voxel[voxels])
        self.sums[tiles] += sums

    def slices(self) -> tuple[Array, Array]:
        """Return the sums and the numbers of voxels of whole slices."""
        return _summed(self.sums, self.slice)[1], np.bincount(self.slice, self.counts)

    def lowest_slice(self) -> float:
        """Return the lowest mean error of any volume in any slice. Slices under 100 voxels count for less."""
        sums, counts = self.slices()
        return float((np.hsplit(sums, 2)[0] / counts[:, None].clip(100)).min())


def _spare(fitter: LogFitter) -> int:
    """Return how many of a voxel's measurements may be dropped."""
    return int(_MOST_DROPPED * (fitter.volumes - 7))


def can_drop(fitter: LogFitter) -> bool:
    """Return whether there are any voxels, and enough volumes that one can be left out."""
    return bool(_spare(fitter) and fitter.size)


class _Search:
    """The state of the search. `kept`, `(n, volumes)`, is a mask of the measurements not yet dropped."""

    def __init__(self, fitter: LogFitter, usable: Array, keep: Callable[[Array, Solution], None]) -> None:
        self._fitter, self._spare, self._keep = fitter, _spare(fitter), keep
        self._at_a_time = max((fitter.volumes - 7) // _ROUNDS, 1)
        self.kept = usable
        self._checkable = np.zeros_like(self.kept)
        self._extreme = np.zeros(fitter.size, np.float32)  # the greatest error that could be dropped singly
        self._stride = fitter.size // SAMPLE_SIZE + 1
        self._sample = np.zeros(self.kept[:: self._stride].shape, np.float32)  # |error| in sampled voxels
        self._above_floor = np.ones(self._sample.shape, bool)

    def _refit(self, voxels: Array) -> Array:
        """Fit these voxels again, and return a row for each: every volume's error, and then its loss."""
        fit = self._fitter.fit(voxels, self.kept[voxels])
        self._keep(voxels, fit)
        leverage = self._fitter.leverage(fit)
        checkable = (leverage < _MOST_LEVERAGE) & (fit.roots > 0) & fit.valid
        found = np.empty((2, *leverage.shape), np.float32)
        errors, losses = found
        free = np.subtract(1, leverage, out=leverage).astype(np.float32).clip(1 - _MOST_LEVERAGE, np.inf)
        losses[:] = fit.residuals
        losses *= checkable
        errors[:] = fit.roots
        errors *= losses * fit.level.astype(np.float32) / np.sqrt(free)
        losses /= -free
        sizes = np.abs(errors)
        self._checkable[voxels] = checkable.T
        self._extreme[voxels] = (sizes * (np.abs(losses) > 3 * _LEAST_LOSS)).max(0)
        sampled = np.flatnonzero(voxels % self._stride == 0)
        weights, rows = fit.roots[:, sampled] ** 2, voxels[sampled] // self._stride
        self._sample[rows] = sizes[:, sampled].T
        self._above_floor[rows] = (weights > _AT_FLOOR * weights.max(0)).T
        return np.ascontiguousarray(found.reshape(-1, len(voxels)).T)

    def first_fit(self, position: Array) -> _Tiles:
        """Fit all voxels, and return the tiles across the slice axis (steps 1 and 2)."""
        each = [_Tiles(position, axis, self._fitter.volumes) for axis in range(3)]

        def work(voxels: Array) -> None:
            rows = self._refit(voxels)
            for tiles in each:
                tiles.add(voxels, rows)

        # Group the voxels in cubes, because a cube splits no tile of any axis.
        _in_whole_groups(work, np.arange(self._fitter.size), _boxes(position, _TILE), (0, 1))
        return min(each, key=_Tiles.lowest_slice)

    def _drop(self, voxels: Array, dropped: Array, badness: Array) -> Array:
        """Drop the measurements in the mask `dropped` that can be spared, and return which voxels changed."""
        dropped, kept = dropped & self._checkable[voxels], self.kept[voxels]
        several = np.flatnonzero(np.count_nonzero(dropped, axis=1) > 1)
        # Each can be spared, but perhaps not all together: a spike in one b = 0 makes all of them suspect.
        undetermined = several[~self._fitter.is_determined(kept[several] & ~dropped[several])]
        dropped[undetermined] &= _worst(badness[undetermined] * dropped[undetermined], 1)
        kept &= ~dropped
        changed = dropped.any(1) & (np.count_nonzero(~kept, axis=1) <= self._spare)
        self.kept[voxels[changed]] = kept[changed]
        return changed

    def drop_worst(self, tiles: _Tiles) -> bool:
        """Do one round of steps 3 and 4, and return whether anything was dropped."""
        sample = self._sample[self._above_floor & (self._sample > 0)]
        if not sample.size:
            return False
        unit, before = float(_MAD_TO_SIGMA * np.median(sample)), np.count_nonzero(self.kept)
        judging = unit, self._above_floor.mean(0) > 0.5, self._at_a_time
        sums, counts = tiles.slices()
        lost = _lost_in_pools(sums, counts, *judging)[tiles.slice]
        lost = np.where(lost.any(1, keepdims=True), lost, _lost_in_pools(tiles.sums, tiles.counts, *judging))
        in_lossy_tile = np.take(lost.any(1), tiles.of_voxel)
        pooled = np.flatnonzero(in_lossy_tile)
        single = np.flatnonzero(~in_lossy_tile & (self._extreme > _SINGLE_SCORE * unit))

        def drop_pooled(voxels: Array) -> None:
            own = tiles.of_voxel[voxels]
            changed = np.unique(own[self._drop(voxels, lost[own], -tiles.sums[own, : lost.shape[1]])])
            if changed.size:
                voxels = voxels[np.isin(own, changed)]
                tiles.sums[changed] = 0
                tiles.add(voxels, self._refit(voxels))

        def drop_single(voxels: Array) -> None:
            rows = self._refit(voxels)
            errors, losses = np.hsplit(np.abs(rows), 2)
            worst = _worst(errors / np.float32(unit) - _SINGLE_SCORE, self._at_a_time)
            if (changed := self._drop(voxels, worst & (losses > 3 * _LEAST_LOSS), errors)).any():
                tiles.add(voxels[changed], self._refit(voxels[changed]) - rows[changed])

        between = len(pooled) / max(len(pooled) + 2 * len(single), 1)
        _in_whole_groups(drop_pooled, pooled, tiles.of_voxel, (0, between))
        _in_whole_groups(drop_single, single, tiles.of_voxel, (between, 1))
        return bool(np.count_nonzero(self.kept) < before)


def without_dropouts(
    fitter: LogFitter, usable: Array, position: Array, keep: Callable[[Array, Solution], None]
) -> Array:
    """Return a mask, `(n, volumes)`, of the measurements that are not dropouts.

    usable: `(n, volumes)`, a mask of the measurements to search. It is changed in place, and returned.
    position: `(3, n)`, each voxel's indices on the grid.
    keep: is called with the voxels and the solution of every fit. A voxel's last fit is to the measurements
        in the returned mask.
    """
    search = _Search(fitter, usable, keep)
    with step("Fitting, and looking for dropouts"):
        tiles = search.first_fit(position)
    for number in range(1, _ROUNDS + 1):
        with step(f"Leaving out dropouts, round {number}"):
            if not search.drop_worst(tiles):
                break
    return search.kept
