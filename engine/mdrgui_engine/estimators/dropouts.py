"""Measurements that have lost their signal, as when the head moves while a slice is read.

One voxel has too few residuals to tell a dropout from noise, but a dropout covers a slice or a good part of
one. So, in rounds:

1. Fit with the measurements that are still kept, and work out each one's standard score, and how far its
   log signal lies from what the others predict.
2. Average both over tiles of each slice, and over whole slices. The slices are taken to lie across the axis
   on which a whole slice stands out most.
3. In each of these pools, drop the worst volume if its score is far below that of other pools and it has
   lost a real share of its signal. Only the worst goes, because it drags the others' residuals along. Among
   many volumes one drags little, and several go at a time, if the rest still determine a tensor.
4. Drop a single measurement, too high or too low, if its own score is extreme.

A score and a loss for every measurement would take four times the memory of a 16-bit scan. So only their sums
over tiles are kept, and a round fits again only the tiles and the single voxels that lose a measurement.

Testing slices is the idea of Andersson, Graham, Zsoldos and Sotiropoulos (2016).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.estimators.least_squares import VOXELS_A_BLOCK, LogFitter, Solution
from mdrgui_engine.progress import step

_TILE = 6  # voxels a side
_LEAST_POOL = 8  # voxels
_POOLED_SCORE = 5.0  # robust deviations of the pools, which include the noise's correlation and any misfit
_LEAST_LOSS = 0.15  # of the log signal; a smaller loss harms less than a gap in the directions
_SINGLE_SCORE = 8.0
_MOST_LEVERAGE = 0.9  # the others cannot check such a measurement, nor do without it: a lone b = 0
_AT_FLOOR = 1e-3  # of a voxel's greatest weight. Below, a weighted residual is far smaller than the noise.
_MOST_DROPPED = 0.5  # of the measurements beyond the seven that are needed
_ROUNDS = 24  # each may drop this part of those, so that the rounds are never what limits the share
_SAMPLE = 5000  # voxels, whose errors give the size of a standard one


def _boxes(position: Array, sides: Array | int) -> Array:
    """Each voxel's box, numbered in the grid's order without the empty ones."""
    corner = position // np.reshape(sides, (-1, 1))
    box = np.ravel_multi_index(tuple(corner), corner.max(1) + 1)
    return (np.cumsum(np.bincount(box) > 0, dtype=np.int32) - 1)[box]


def _summed(rows: Array, groups: Array) -> tuple[Array, Array]:
    """The groups that occur, and the sum of each one's rows."""
    found, group = np.unique(groups, return_inverse=True)
    members = sparse.csc_array((np.ones(len(group), rows.dtype), group, np.arange(len(group) + 1)))
    return found, members @ rows


def _in_whole_groups(
    work: Callable[[Array], None], voxels: Array, group: Array, shares: tuple[float, float]
) -> None:
    """Work on blocks of these voxels that split no group, so that no two threads add to one sum."""
    voxels = voxels[np.argsort(group[voxels], kind="stable")]
    rising = np.append(group[voxels], np.iinfo(group.dtype).max).astype(group.dtype)

    def whole(block: slice) -> None:
        start, stop = rising.searchsorted(rising[[block.start, block.stop]])
        if stop > start:
            work(voxels[start:stop])

    in_blocks(whole, len(voxels), VOXELS_A_BLOCK, shares)


def _worst(badness: Array, count: int) -> Array:
    """In each row, the `count` greatest that are above 0."""
    if count == 1:
        return (np.arange(badness.shape[1]) == badness.argmax(1)[:, None]) & (badness > 0)
    return (badness >= np.partition(badness, -count, axis=1)[:, -count, None]) & (badness > 0)


def _lost_in_pools(sums: Array, counts: Array, unit: float, telling: Array, at_a_time: int) -> Array:
    """Which volumes each pool drops. Scores count against the spread of the `telling` volumes' pools."""
    (errors, losses), counts = np.hsplit(sums, 2), counts[:, None].astype(np.float32)
    pooled = errors / (np.maximum(counts, _TILE**2) * np.float32(unit))  # a small pool's mean is less sure
    large = counts[:, 0] >= _LEAST_POOL
    spread = np.abs(pooled[large].compress(telling, axis=1))
    deviation = max(1.48 * np.median(spread, overwrite_input=True), 1e-6) if spread.size else np.inf
    found = (pooled < -_POOLED_SCORE * deviation) & (losses > _LEAST_LOSS * counts) & large[:, None]
    suspects = np.flatnonzero(found.any(1))
    found[suspects] &= _worst(-pooled[suspects], at_a_time)
    return found


class _Tiles:
    """One voxel thick along an axis. Each has a row of sums: every volume's errors, and then its losses."""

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
        """The sums and the counts of whole slices."""
        return _summed(self.sums, self.slice)[1], np.bincount(self.slice, self.counts)

    def lowest_slice(self) -> float:
        """The lowest mean error of any volume in a slice."""
        sums, counts = self.slices()
        return float((np.hsplit(sums, 2)[0] / counts[:, None].clip(100)).min())


def _spare(fitter: LogFitter) -> int:
    return int(_MOST_DROPPED * (fitter.volumes - 7))


def can_drop(fitter: LogFitter) -> bool:
    return bool(_spare(fitter) and fitter.size)


class _Search:
    """What the rounds know of the fit to the measurements that are `kept`."""

    def __init__(self, fitter: LogFitter, keep: Callable[[Array, Solution], None]) -> None:
        self._fitter, self._spare, self._keep = fitter, _spare(fitter), keep
        self._at_a_time = max((fitter.volumes - 7) // _ROUNDS, 1)
        self.kept = np.ones((fitter.size, fitter.volumes), bool)
        self._checkable = np.zeros_like(self.kept)
        self._extreme = np.zeros(fitter.size, np.float32)  # the greatest error that could be dropped singly
        self._stride = fitter.size // _SAMPLE + 1
        self._sample = np.zeros(self.kept[:: self._stride].shape, np.float32)  # the sizes of the errors
        self._telling = np.ones(self._sample.shape, bool)

    def _refit(self, voxels: Array) -> Array:
        """Returns a row for each of these voxels: every volume's error, and then its loss."""
        fit = self._fitter.fit(voxels, self.kept[voxels])
        self._keep(voxels, fit)
        leverage = self._fitter.leverage(fit)
        checkable = (leverage < _MOST_LEVERAGE) & (fit.roots > 0) & fit.sound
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
        self._sample[rows], self._telling[rows] = (
            sizes[:, sampled].T,
            (weights > _AT_FLOOR * weights.max(0)).T,
        )
        return np.ascontiguousarray(found.reshape(-1, len(voxels)).T)

    def first_fit(self, position: Array) -> _Tiles:
        """Returns the tiles of the axis on which a whole slice stands out most."""
        each = [_Tiles(position, axis, self._fitter.volumes) for axis in range(3)]

        def work(voxels: Array) -> None:
            rows = self._refit(voxels)
            for tiles in each:
                tiles.add(voxels, rows)

        # A cube holds whole tiles of every axis.
        _in_whole_groups(work, np.arange(self._fitter.size), _boxes(position, _TILE), (0, 1))
        return min(each, key=_Tiles.lowest_slice)

    def _drop(self, voxels: Array, dropped: Array, badness: Array) -> Array:
        """Returns which of these voxels have lost a measurement."""
        dropped, kept = dropped & self._checkable[voxels], self.kept[voxels]
        several = np.flatnonzero(np.count_nonzero(dropped, axis=1) > 1)
        # The others can do without each of them, but maybe not without all: a spike drags every b = 0 along.
        vital = several[~self._fitter.is_determined(kept[several] & ~dropped[several])]
        dropped[vital] &= _worst(badness[vital] * dropped[vital], 1)
        kept &= ~dropped
        changed = dropped.any(1) & (np.count_nonzero(~kept, axis=1) <= self._spare)
        self.kept[voxels[changed]] = kept[changed]
        return changed

    def drop_worst(self, tiles: _Tiles) -> bool:
        """One round. Returns whether it has dropped anything."""
        sample = self._sample[self._telling & (self._sample > 0)]
        if not sample.size:
            return False
        unit, before = float(1.48 * np.median(sample)), np.count_nonzero(self.kept)
        judging = unit, self._telling.mean(0) > 0.5, self._at_a_time
        sums, counts = tiles.slices()
        lost = _lost_in_pools(sums, counts, *judging)[tiles.slice]
        lost = np.where(lost.any(1, keepdims=True), lost, _lost_in_pools(tiles.sums, tiles.counts, *judging))
        struck = np.take(lost.any(1), tiles.of_voxel)
        pooled, single = (
            np.flatnonzero(struck),
            np.flatnonzero(~struck & (self._extreme > _SINGLE_SCORE * unit)),
        )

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


def without_dropouts(fitter: LogFitter, position: Array, keep: Callable[[Array, Solution], None]) -> Array:
    """Which measurements count, `(n, volumes)`. `position` is `(3, n)` on the grid.

    `keep` is given every fit that is made, and a voxel's last is to those measurements.
    """
    search = _Search(fitter, keep)
    with step("Fitting, and looking for dropouts"):
        tiles = search.first_fit(position)
    for number in range(1, _ROUNDS + 1):
        with step(f"Leaving out dropouts, round {number}"):
            if not search.drop_worst(tiles):
                break
    return search.kept
