"""Measurements that have lost their signal, as when the head moves while a slice is read.

One voxel has too few residuals to tell a dropout from noise, but a dropout covers a slice or a good part of
one. So, in rounds:

1. Fit with the measurements that are still kept, and work out each one's standard score, and how far its
   log signal lies from what the others predict.
2. Average both over tiles of each slice, and over whole slices. The slices are taken to lie across the axis
   on which a whole slice stands out most.
3. In each of these pools, drop the worst volume if its score is far below that of other pools and it has
   lost a real share of its signal. Only the worst goes, because it drags the others' residuals along. Among
   many volumes one drags little, and several go at a time.
4. Drop a single measurement, too high or too low, if its own score is extreme.

Testing slices is the idea of Andersson, Graham, Zsoldos and Sotiropoulos (2016).
"""

import numpy as np
from scipy import sparse

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.estimators.least_squares import VOXELS_A_BLOCK, LogFitter

_TILE = 6  # voxels a side
_LEAST_POOL = 8  # voxels
_POOLED_SCORE = 5.0  # robust deviations of the pools, which include the noise's correlation and any misfit
_LEAST_LOSS = 0.15  # of the log signal; a smaller loss harms less than a gap in the directions
_SINGLE_SCORE = 8.0
_MOST_LEVERAGE = 0.9  # the others cannot check such a measurement, nor do without it: a lone b = 0
_AT_FLOOR = 1e-3  # of a voxel's greatest weight. Below, a weighted residual is far smaller than the noise.
_MOST_DROPPED = 0.5  # of the measurements beyond the seven that are needed
_ROUNDS = 24  # each may drop this part of those, so that the rounds are never what limits the share


def _pooling(position: Array, axis: int, side: int) -> tuple[Array, sparse.csr_array]:
    """Each voxel's pool, and the matrix that sums over pools. A pool is one voxel thick along the axis."""
    corner = position // np.where(np.arange(len(position)) == axis, 1, side)[:, None]
    pool = np.unique(np.ravel_multi_index(tuple(corner), corner.max(1) + 1), return_inverse=True)[1]
    return pool, sparse.csr_array((np.ones(len(pool), np.float32), (pool, np.arange(len(pool)))))


def _standardised(sums: sparse.csr_array, scores: Array, volumes: Array) -> Array:
    """By the spread of these volumes' pools."""
    counts = np.diff(sums.indptr)[:, None]
    pooled = (sums @ scores) / np.maximum(counts, _TILE**2)  # a small pool's mean is less sure
    large = pooled[counts[:, 0] >= _LEAST_POOL][:, volumes]
    deviation = 1.48 * np.median(np.abs(large)) if large.size else np.inf
    return pooled * (counts >= _LEAST_POOL) / max(deviation, 1e-6)


def _worst(badness: Array, count: int) -> Array:
    """In each row, the `count` greatest that are above 0."""
    if count == 1:
        return (np.arange(badness.shape[1]) == badness.argmax(1)[:, None]) & (badness > 0)
    return (badness >= np.partition(badness, -count, axis=1)[:, -count, None]) & (badness > 0)


def without_dropouts(fitter: LogFitter, position: Array) -> Array:
    """Which measurements to keep, `(n, volumes)`. `position` is `(3, n)` on the grid."""
    kept = np.ones((fitter.size, fitter.volumes), bool)
    errors, losses = np.zeros(kept.shape, np.float32), np.zeros(kept.shape, np.float32)
    changed, spare = np.arange(fitter.size), int(_MOST_DROPPED * (fitter.volumes - 7))
    at_a_time = max((fitter.volumes - 7) // _ROUNDS, 1)
    telling, sampled = np.ones(kept.shape, bool), slice(None, None, fitter.size // 5000 + 1)
    pools: list[tuple[Array, sparse.csr_array]] = []

    def refit(block: slice) -> None:
        voxels = changed[block]
        fit = fitter.fit(voxels, kept[voxels])
        checkable = kept[voxels] & (fit.leverage < _MOST_LEVERAGE) & fit.sound[:, None]
        free = np.where(checkable, 1 - fit.leverage, 1)
        errors[voxels] = np.where(checkable, fit.residuals * np.sqrt(fit.weights / free), 0)
        telling[voxels] = fit.weights > _AT_FLOOR * fit.weights.max(1, keepdims=True)
        losses[voxels] = np.where(checkable, -fit.residuals / free, 0)

    for _ in range(_ROUNDS if spare and fitter.size else 0):
        in_blocks(refit, len(changed), VOXELS_A_BLOCK)
        sample = np.abs(errors[sampled]) * telling[sampled]
        if not sample.any():
            break
        scores = errors / (1.48 * np.median(sample[sample > 0]))
        if not pools:
            slices = [_pooling(position, axis, 1 << 30) for axis in range(3)]
            axis = int(
                np.argmin(
                    [(sums @ scores / np.diff(sums.indptr)[:, None].clip(100)).min() for _, sums in slices]
                )
            )
            pools = [slices[axis], _pooling(position, axis, _TILE)]
        dropped = np.zeros_like(kept)
        for pool, sums in pools:
            pooled = _standardised(sums, scores, telling[sampled].mean(0) > 0.5)
            lost = (sums @ losses) / np.diff(sums.indptr)[:, None]
            found = _worst(-pooled, at_a_time) & (pooled < -_POOLED_SCORE) & (lost > _LEAST_LOSS)
            free = np.flatnonzero(found.any(1)[pool] & ~dropped.any(1))
            dropped[free] = found[pool[free]]
        free = np.flatnonzero((np.abs(scores).max(1) > _SINGLE_SCORE) & ~dropped.any(1))
        extreme = np.abs(scores[free])
        dropped[free] = _worst(extreme - _SINGLE_SCORE, at_a_time) & (np.abs(losses[free]) > 3 * _LEAST_LOSS)
        dropped &= errors != 0
        changed = np.flatnonzero(dropped.any(1) & ((~kept | dropped).sum(1) <= spare))
        if not changed.size:
            break
        kept[changed] &= ~dropped[changed]
    return kept
