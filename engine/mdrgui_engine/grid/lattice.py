"""Neighbours on a square or a hexagonal lattice of points.

A hexagonal lattice is stored in rows, of which every other one is shifted right by half a step. An offset
across an odd number of rows goes half a step further right than its column says, wherever it starts.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

_ROW_HEIGHT = 3**0.5 / 2


class Lattice(NamedTuple):
    shape: tuple[int, ...]
    shifted: int | None = None  # None if square. If hexagonal: 0 if the even rows are shifted, 1 if the odd.

    def within(self, box: tuple[slice, ...]) -> "Lattice":
        """Return the lattice of the points in a box."""
        spans = [range(length)[span] for length, span in zip(self.shape, box, strict=False)]
        if not spans:
            return self
        shape = (*map(len, spans), *self.shape[len(spans) :])
        return Lattice(shape, None if self.shifted is None else (self.shifted + spans[0].start) % 2)

    def places(self, offsets: Array) -> Array:
        """Return the Cartesian positions of index offsets `(m, ndim)`, in lattice steps."""
        if self.shifted is None:
            return offsets.astype(float)
        return np.column_stack([offsets[:, 0] * _ROW_HEIGHT, offsets[:, 1] + offsets[:, 0] % 2 / 2])

    def around(self, reach: float) -> Array:
        """Return the offsets `(m, ndim)` of the other points within `reach` steps, nearest first."""
        steps = range(-int(reach) - 1, int(reach) + 2)
        offsets = np.array(list(product(steps, repeat=len(self.shape))))
        lengths = np.linalg.norm(self.places(offsets), axis=1).round(9)
        return offsets[np.argsort(lengths, kind="stable")[1 : np.count_nonzero(lengths <= reach)]]

    def ahead(self, reach: float) -> Array:
        """Return one offset of each opposite pair within `reach` steps: the forward one."""
        offsets = self.around(reach)
        return offsets[[tuple(place) > (0,) * len(place) for place in self.places(offsets)]]

    def opposite(self, offsets: Array) -> Array:
        """Return the offsets that lead in the opposite directions."""
        return -offsets if self.shifted is None else -offsets - offsets[:, :1] % 2 * [0, 1]

    def neighbours(self, cells: Array, offsets: Array) -> Array:
        """Return the flat index at each of m offsets from n flat indices, `(m, n)`; −1 beyond the edge."""
        start = np.unravel_index(cells, self.shape)
        indices = np.empty((len(offsets), len(cells)), np.intp)
        for row, offset in zip(indices, offsets, strict=True):
            place = [index + step for index, step in zip(start, offset, strict=True)]
            if self.shifted is not None and offset[0] % 2:
                place[1] += start[0] % 2 == self.shifted
            inside = np.all([(k >= 0) & (k < n) for k, n in zip(place, self.shape, strict=True)], axis=0)
            row[:] = np.where(inside, np.ravel_multi_index(place, self.shape, mode="clip"), -1)
        return indices
