"""The minimum-mean-square-error filter of groups of patches. `patches.py` describes the whole method."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdrgui_engine.arrays import Array, blockwise, gather, in_blocks
from mdrgui_engine.cholesky import solved
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.manifolds.karcher import karcher_mean
from mdrgui_engine.nlmmse.patch_groups import GROUPS_A_BLOCK, Members, Patches
from mdrgui_engine.progress import report_progress

_BLOCKS_AT_A_TIME = 10  # Set for memory: it bounds the results that wait to be added up.
# Ratios of a group's variance to its noise's. Derived from float32's precision:
_MAX_POWER = 1e5  # a covariance is scaled down to this, or it could not be inverted
_FLOAT32_POWER = 3e3  # up to this, float32 inverts it to 0.1% of the noise
# The noise variance that each pass assumes, over the model's. Noise in the pilot would be learnt as signal,
# so the first pass errs on the smooth side, and the second makes up for the signal that this costs. Set on
# the Siemens, Canon and spinal cord scans of docs/quality.md.
_ASSUMED = (1.3, 0.9)
_KNEE = 2.0  # Derived: the a for which (a + λ) / (a + λ + λ²) stays within a quarter of min(1/λ, 1)


class Estimate(NamedTuple):
    """The filtered points, `(k, n)`, and the noise that remains in them."""

    points: Array
    variance: Array  # (n,): per coordinate, over the variance of the typical noise


class _Tables(NamedTuple):
    """The values that some groups read, as rows of whitened coordinates."""

    noisy: Array
    pilot: Array | None
    slots: Array  # (groups, members, patch): the row of each voxel of each patch
    moves: Callable[[Array], Array]  # from estimates of the rows to moves from the data, `(dim, rows)`
    voxels: Array  # the voxel of each row


class PatchFilter:
    """The filter for one noise level. It works in float32, on whitened coordinates about a nearby point.

    variance: `(n,)`, each voxel's noise variance over the typical variance.
    whitener: `(dim, dim)`, which maps typical noise to independent coordinates of variance 1.
    correlation: the noise's correlation matrix between the voxels of a patch.
    """

    def __init__(
        self,
        manifold: Manifold,
        patches: Patches,
        data: Array,
        variance: Array,
        whitener: Array,
        correlation: Array,
    ) -> None:
        self._manifold, self._patches, self._data = manifold, patches, data
        self._variance, self._whitener = variance.astype(np.float32), whitener
        self._correlation = correlation
        self._colouring = np.linalg.inv(whitener)

    def _tables(self, centres: Array, size: int, pilot: Array | None) -> _Tables:
        manifold, data, slots = self._manifold, self._data, self._patches.voxels[:, :size].take(centres, 0)
        guide = data if pilot is None else pilot
        if not manifold.is_flat:
            # Each group has the tangent space at its mean. A voxel is taken there once for all its patches.
            sample = gather(guide, centres.T[::4])
            means = karcher_mean(manifold, sample, gather(guide, centres[:, 0]), tol=1e-2)
            n = data.shape[-1]
            pairs, rows = np.unique(slots + n * np.arange(len(centres))[:, None, None], return_inverse=True)
            group, voxels = np.divmod(pairs, n)
            base, slots = gather(means, group), rows.reshape(slots.shape)
        else:
            # All groups share one tangent space. It is centred nearby, so that float32 is precise enough.
            low, used = int(slots.min()), np.zeros(np.ptp(slots) + 1, bool)
            slots -= low
            used[slots] = True
            voxels, slots = low + np.flatnonzero(used), (used.cumsum(dtype=np.int32) - 1).take(slots)
            base = np.median(guide[:, centres[:, 0]], axis=1, keepdims=True)
        observed = gather(data, voxels)

        def rows_of(points: Array) -> Array:
            return (manifold.log(base, points).T @ self._whitener.T).astype(np.float32)

        def moves(rows: Array) -> Array:
            return manifold.log(observed, manifold.exp(base, self._colouring @ rows.T))

        pilot_rows = None if pilot is None else rows_of(gather(pilot, voxels))
        return _Tables(rows_of(observed), pilot_rows, slots, moves, voxels)

    def _filter(self, members: Members, pilot: Array | None) -> tuple[Array, Array]:
        """Filter some groups. Return the voxels that they read, and what to add to those voxels' sums."""
        centres, present = members
        tables = self._tables(centres, self._patches.sizes[pilot is not None], pilot)
        (groups, _, size), dim = tables.slots.shape, self._manifold.dim
        weights = self._patches.weights.take(centres, 0) * present[..., None]
        written, variance = weights.shape[-1], self._variance[tables.voxels].take(tables.slots)
        share = present / variance[..., 0]  # a noisy member says less of its group
        share = (share / share.sum(1, keepdims=True))[:, None]
        noise = (share @ variance)[:, None] * _ASSUMED[pilot is not None]  # (groups, 1, 1, patch)

        # Along a group's principal directions the components are about independent, and are filtered alone.
        at_centres = (tables.noisy if tables.pilot is None else tables.pilot)[tables.slots[..., 0]]
        at_centres -= share @ at_centres
        axes = np.linalg.eigh((at_centres.mT * share) @ at_centres)[1]

        def patches_of(table: Array) -> Array:
            """Return the patches along the principal directions, `(groups, dim, members, patch)`."""
            rows = table.take(tables.slots.reshape(groups, -1), 0)
            return (axes.mT @ rows.mT).reshape(groups, dim, -1, size)

        noisy = patches_of(tables.noisy)
        guide = noisy if tables.pilot is None else patches_of(tables.pilot)
        if tables.pilot is not None:
            # The filter has one noise level, so a voxel with more is first drawn towards the pilot.
            noisy -= guide
            noisy *= np.sqrt(np.minimum(noise / (_ASSUMED[1] * variance[:, None]), 1))
            noisy += guide
        spread = guide - share[:, None] @ guide
        spread *= np.sqrt(share.mT[:, None] / noise)
        signal = spread.mT @ spread  # the covariance, in units of the noise
        power = np.trace(signal, axis1=2, axis2=3)
        if power.max() > _MAX_POWER:
            signal /= np.maximum(power / np.float32(_MAX_POWER), 1)[..., None, None]
        correlation = self._correlation[:size, :size]
        if tables.pilot is None:
            # A mode of variance λ is 1/λ noise, but no more than all noise. (a + λ) / (a + λ + λ²) is within
            # a quarter of that, and needs no eigenvectors.
            above, signal = signal + _KNEE * correlation, signal.astype(float)
            removed = solved(above + signal @ np.linalg.inv(correlation) @ signal, above[..., :written])
        else:
            total = signal + correlation.astype(np.float32 if power.max() < _FLOAT32_POWER else float)
            removed = solved(total, correlation[:, :written])
        scale = np.sqrt(noise)
        removed = removed.astype(np.float32, copy=False) * (scale[..., :written] / scale.mT)
        estimates = noisy @ (np.eye(size, written, dtype=np.float32) - removed)
        estimates += (share[:, None] @ noisy) @ removed
        variance_left = noise[:, 0, 0, 0] * (1 - (removed[..., 0] @ correlation[0]).mean(1)).clip(min=0)

        entries = np.empty((groups, weights[0].size, 2 + dim), np.float32)
        entries[..., 0], entries[..., 1] = 1, variance_left[:, None]
        entries[..., 2:] = estimates.reshape(groups, dim, -1).mT @ axes.mT
        rows, starts = tables.slots[..., :written].ravel(), np.arange(weights.size + 1, dtype=np.int32)
        pooling = sparse.csc_array((weights.ravel(), rows, starts), (len(tables.voxels), weights.size))
        sums = (pooling @ entries.reshape(-1, 2 + dim)).astype(float)
        weight = sums[:, :1]
        moves = tables.moves(sums[:, 2:] / np.where(weight, weight, 1))
        return tables.voxels, np.vstack([sums[:, :2].T, moves * weight.T])

    def zero_sums(self) -> Array:
        """Return empty sums, `(2 + dim, n)`, of the weights, weighted variances and weighted moves."""
        return np.zeros((2 + self._manifold.dim, self._data.shape[-1]))

    def add(
        self,
        sums: Array,
        members: Members,
        pilot: Array | None = None,
        shares: tuple[float, float] | None = None,
    ) -> None:
        """Filter these groups, and add their estimates to `sums`.

        A `pilot` makes this the second pass. `shares` is the range of progress to report, as two fractions.
        """
        batch_size = _BLOCKS_AT_A_TIME * GROUPS_A_BLOCK

        def work(batch: Members, block: slice) -> tuple[Array, Array]:
            return self._filter(batch.chosen(block), pilot)

        for start in range(0, len(members.centres), batch_size):
            batch = members.chosen(slice(start, start + batch_size))
            for voxels, part in in_blocks(partial(work, batch), len(batch.centres), GROUPS_A_BLOCK):
                for total, row in zip(sums, part, strict=True):
                    np.add.at(total, voxels, row)
            if shares:
                report_progress(float(np.interp(start + batch_size, (0, len(members.centres)), shares)))

    def estimate(self, sums: Array, voxels: Array | slice = slice(None)) -> Estimate:
        """Return for each of these voxels the weighted mean of its patches' estimates."""
        weight = sums[0, voxels]
        means = sums[1:, voxels] / np.where(weight, weight, 1)
        return Estimate(blockwise(self._manifold.exp, self._data[:, voxels], means[1:]), means[0])
