"""A scan's signal in the number type of its file. Only a block at a time becomes double precision."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks

_NUMBERS_A_SLAB = 1 << 20


class Signals(NamedTuple):
    """Of some voxels: `stored * slope + intercept`, or 0 in a `blank` one."""

    stored: Array  # (n, volumes)
    slope: Array  # of each volume
    intercept: float
    blank: Array | None

    def values(self, voxels: slice | Array) -> Array:
        """`(volumes, n)`, in a new array."""
        blank = None if self.blank is None else self.blank[voxels]
        return _values(self.stored[voxels].T, self.slope, self.intercept, blank)


def _values(stored: Array, slope: Array, intercept: float, blank: Array | None) -> Array:
    values = stored.astype(float, order="C")
    if (slope != 1).any():
        values *= slope[:, None]
    if intercept:
        values += intercept
    if blank is not None:
        values[:, blank] = 0
    return values


class Scan(NamedTuple):
    """On a grid: `stored * slope + intercept`, or 0 in a `blank` voxel. Only its `volumes` count."""

    stored: Array  # (*grid, all volumes), in any order in memory
    volumes: Array  # their indices
    slope: Array | float = 1.0  # for all volumes, or for each
    intercept: float = 0.0
    blank: Array | None = None

    @classmethod
    def of(cls, dwi: Array) -> "Scan":
        return cls(dwi, np.arange(dwi.shape[-1]))

    def _slopes(self, volumes: Array) -> Array:
        return np.broadcast_to(self.slope, self.stored.shape[-1:])[volumes]

    def _as_stored(self, field: Array) -> Array:
        """A view with the grid's axes in their order in memory, the slowest first."""
        order = np.argsort(-np.abs(self.stored.strides[:-1]), kind="stable")
        return field.transpose(*order, *range(len(order), field.ndim))

    def _in_slabs(
        self, work: Callable[[slice, Array], None], volumes: Array, shares: tuple[float, float] | None
    ) -> None:
        """`work` is given some planes of `_as_stored`, and their stored numbers as `(volumes, n)`."""
        planes = np.moveaxis(self._as_stored(self.stored), -1, 0)
        count = planes.shape[1]
        size = max(_NUMBERS_A_SLAB * count // max(self.stored.size, 1), 1)

        def with_numbers(slab: slice) -> None:
            if slab.stop > slab.start:
                work(slab, planes[:, slab][volumes].reshape(len(volumes), -1))

        in_blocks(with_numbers, count, size, shares)

    def mean(self, chosen: Array, shares: tuple[float, float] | None = None) -> Array:
        """Of the volumes where `chosen` is true; 0 where that is not finite."""
        volumes, means = self.volumes[chosen], np.empty(self.stored.shape[:-1])
        slopes, planes = self._slopes(volumes), self._as_stored(means)

        def work(slab: slice, stored: Array) -> None:
            total = np.einsum("g,gn->n", slopes, stored, dtype=float, casting="same_kind")
            planes[slab] = (total / len(volumes) + self.intercept).reshape(planes[slab].shape)

        self._in_slabs(work, volumes, shares)
        means[~np.isfinite(means)] = 0
        if self.blank is not None:
            means[self.blank] = 0
        return means

    def signals(self, mask: Array) -> Signals:
        """A copy of the masked voxels, in the mask's order, which does not keep the scan alive."""
        found = np.empty((np.count_nonzero(mask), len(self.volumes)), self.stored.dtype.newbyteorder("="))
        row = np.full(mask.shape, -1, np.int32)
        row[mask] = np.arange(len(found))
        planes = self._as_stored(row)

        def work(slab: slice, stored: Array) -> None:
            rows = planes[slab].ravel()
            found[rows[rows >= 0]] = stored.compress(rows >= 0, axis=1).T

        self._in_slabs(work, self.volumes, (0, 1))
        blank = None if self.blank is None else self.blank[mask]
        return Signals(found, self._slopes(self.volumes), self.intercept, blank)
