"""A DWI signal in its file's number type. To save memory, only a block at a time is converted to float64."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks

_NUMBERS_A_SLAB = 1 << 20  # Set for speed and memory; results do not depend on it.


class Signals(NamedTuple):
    """The signals of n voxels, which are `stored * slope + intercept`, or 0 in a `blank` voxel.

    stored: `(n, volumes)`, in the file's number type.
    slope: `(volumes,)`.
    blank: `(n,)`, a mask of the voxels that count as having no signal.
    gains: `(volumes,)`, by which each volume's signal is then divided.
    """

    stored: Array
    slope: Array
    intercept: float
    blank: Array | None
    gains: Array | None = None

    def values(self, voxels: slice | Array) -> Array:
        """Return the signals of these voxels as a new float64 array, `(volumes, n)`."""
        values = self.stored[voxels].T.astype(float, order="C")
        if (self.slope != 1).any():
            values *= self.slope[:, None]
        if self.intercept:
            values += self.intercept
        if self.gains is not None:
            values *= 1 / self.gains[:, None]
        if self.blank is not None:
            values[:, self.blank[voxels]] = 0
        return values


class Scan(NamedTuple):
    """The signal on a grid, which is `stored * slope + intercept`, or 0 in a `blank` voxel.

    stored: `(*grid, all volumes)`, in the file's number type and in any order in memory.
    volumes: the indices of the volumes that are used.
    slope: one number, or one for each stored volume.
    blank: a mask of the voxels that count as having no signal.
    gains: one for each stored volume, by which its signal is then divided.
    """

    stored: Array
    volumes: Array
    slope: Array | float = 1.0
    intercept: float = 0.0
    blank: Array | None = None
    gains: Array | None = None

    @classmethod
    def of(cls, dwi: Array) -> "Scan":
        """Return the scan of all volumes of a plain array, `(*grid, volumes)`."""
        return cls(dwi, np.arange(dwi.shape[-1]))

    def _slopes(self, volumes: Array) -> Array:
        return np.broadcast_to(self.slope, self.stored.shape[-1:])[volumes]

    def _as_stored(self, field: Array) -> Array:
        """Return a view of a field with the grid's axes in the scan's memory order, the slowest first."""
        order = np.argsort(-np.abs(self.stored.strides[:-1]), kind="stable")
        return field.transpose(*order, *range(len(order), field.ndim))

    def _in_slabs(
        self, work: Callable[[slice, Array], None], volumes: Array, shares: tuple[float, float] | None
    ) -> None:
        """Call `work(slab, numbers)` on slabs that cover the scan, in parallel.

        `slab` cuts the first axis of `_as_stored`, and `numbers` are its stored numbers, `(volumes, n)`.
        """
        planes = np.moveaxis(self._as_stored(self.stored), -1, 0)
        count = planes.shape[1]
        size = max(_NUMBERS_A_SLAB * count // max(self.stored.size, 1), 1)

        def with_numbers(slab: slice) -> None:
            if slab.stop > slab.start:
                work(slab, planes[:, slab][volumes].reshape(len(volumes), -1))

        in_blocks(with_numbers, count, size, shares)

    def mean(self, chosen: Array, shares: tuple[float, float] | None = None) -> Array:
        """Return the mean of the finite values in the volumes for which `chosen` is true, as an image."""
        volumes, means = self.volumes[chosen], np.empty(self.stored.shape[:-1])
        slopes, planes = self._slopes(volumes), self._as_stored(means)
        factors = np.ones(len(volumes)) if self.gains is None else 1 / self.gains[volumes]
        slopes, intercepts = slopes * factors, self.intercept * factors

        def work(slab: slice, stored: Array) -> None:
            total = np.einsum("g,gn->n", slopes, stored, dtype=float, casting="same_kind")
            mean = total / len(volumes) + intercepts.mean()
            if (flawed := ~np.isfinite(mean)).any():
                values = stored[:, flawed] * slopes[:, None] + intercepts[:, None]
                finite = np.isfinite(values)
                mean[flawed] = values.sum(0, where=finite) / finite.sum(0).clip(1)
            planes[slab] = mean.reshape(planes[slab].shape)

        self._in_slabs(work, volumes, shares)
        means[~np.isfinite(means)] = 0
        if self.blank is not None:
            means[self.blank] = 0
        return means

    def signals(self, mask: Array) -> Signals:
        """Return a copy of the masked voxels' signals, in C order. The scan can then be freed."""
        found = np.empty((np.count_nonzero(mask), len(self.volumes)), self.stored.dtype.newbyteorder("="))
        row = np.full(mask.shape, -1, np.int32)
        row[mask] = np.arange(len(found))
        planes = self._as_stored(row)

        def work(slab: slice, stored: Array) -> None:
            rows = planes[slab].ravel()
            found[rows[rows >= 0]] = stored.compress(rows >= 0, axis=1).T

        self._in_slabs(work, self.volumes, (0, 1))
        blank = None if self.blank is None else self.blank[mask]
        gains = None if self.gains is None else self.gains[self.volumes]
        return Signals(found, self._slopes(self.volumes), self.intercept, blank, gains)
