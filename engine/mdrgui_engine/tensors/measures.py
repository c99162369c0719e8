"""Scalars and directions of tensors. All are finite, whatever the tensors: 0 where there is nothing."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.manifolds import sym3


class Measures:
    """Of `(..., n, n)` symmetric matrices, n being 2 or more."""

    def __init__(self, tensors: Array) -> None:
        self._grid, self._n = tensors.shape[:-2], tensors.shape[-1]
        flat = tensors.reshape(-1, self._n, self._n)
        squares = np.einsum("nij,nij->n", flat, flat)
        self._where = np.flatnonzero(np.isfinite(squares) & (squares > 0))
        self._tensors, self._squares = flat[self._where], squares[self._where]

    def _on_grid(self, values: Array) -> Array:
        full = np.zeros((int(np.prod(self._grid)), *values.shape[1:]))
        full[self._where] = values
        return full.reshape(*self._grid, *values.shape[1:])

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        if self._n != 3:
            values, vectors = np.linalg.eigh(self._tensors)
            return values[:, ::-1], vectors.mT[:, ::-1]
        parts = in_blocks(
            lambda block: sym3.eigensystem(sym3.from_matrices(self._tensors[block])), len(self._where)
        )
        values, vectors = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return values[::-1].T, vectors[::-1].transpose(2, 0, 1)

    @cached_property
    def _values(self) -> Array:
        """Cheaper than the whole system, and good to 1e-8 of the largest."""
        if self._n == 2:
            a, b, c = self._tensors[:, 0, 0], self._tensors[:, 0, 1], self._tensors[:, 1, 1]
            spread = np.hypot(a - c, 2 * b)
            return np.array([a + c + spread, a + c - spread]).T / 2
        if self._n != 3:
            return self._system[0]
        size = np.sqrt(self._squares)
        return (sym3.eigenvalues(sym3.from_matrices(self._tensors) / size) * size)[::-1].T

    def eigenvalues(self) -> Array:
        """Largest first."""
        return self._on_grid(self._system[0])

    def md(self) -> Array:
        return self._on_grid(np.einsum("nii->n", self._tensors) / self._n)

    def ad(self) -> Array:
        return self._on_grid(self._system[0][:, 0])

    def rd(self) -> Array:
        return self._on_grid(self._system[0][:, 1:].mean(1))

    def fa(self) -> Array:
        """Unclipped, as in FSL: a negative eigenvalue can take it above 1."""
        isotropic = np.einsum("nii->n", self._tensors) ** 2 / (self._n * self._squares)
        return self._on_grid(np.sqrt(self._n / (self._n - 1) * np.maximum(1 - isotropic, 0)))

    def v1(self) -> Array:
        return self._on_grid(self._system[1][:, 0])

    def fibre(self) -> Array:
        """Of structure tensors: the direction in which the image changes least."""
        return self._on_grid(self._system[1][:, -1])

    def colour_fa(self) -> Array:
        return np.abs(self.v1()) * np.minimum(self.fa(), 1)[..., None]

    def anisotropy(self) -> Array:
        """A / (1 + A) for the geodesic anisotropy A = ‖log λ − mean log λ‖; 1, its limit, if not positive."""
        positive = self._values[:, -1] > 0
        logs = np.log(np.where(positive, self._values.T, 1))
        geodesic = np.sqrt(((logs - logs.mean(0)) ** 2).sum(0))
        return self._on_grid(np.where(positive, geodesic / (1 + geodesic), 1))

    def coherence(self) -> Array:
        """The two smallest eigenvalues' difference over their sum: how clear the structure's direction is."""
        first, second = np.abs(self._values.T[-2:])
        return self._on_grid(np.abs(first - second) / np.where(first + second > 0, first + second, 1))

    def orientation(self) -> Array:
        """The edge's angle in degrees, anticlockwise from horizontal, for 2×2 tensors on (row, column)."""
        t = self._tensors
        return self._on_grid(np.degrees(np.arctan2(2 * t[:, 0, 1], t[:, 0, 0] - t[:, 1, 1]) / 2) % 180)


def adjugates(tensors: Array) -> Array:
    """The inverses up to scale, of 2×2 or 3×3 tensors. They are long where these are short."""
    if tensors.shape[-1] == 2:
        return tensors[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(tensors, -1, -2), np.roll(tensors, -2, -2))


def orientation_histogram(tensors: Array) -> Array:
    """The sum of the coherence of `(n, 2, 2)` tensors, for each whole degree of orientation from 0 to 179."""

    def count(block: slice) -> Array:
        measures = Measures(tensors[block])
        return np.bincount(np.rint(measures.orientation()).astype(int) % 180, measures.coherence(), 180)

    return np.sum(in_blocks(count, len(tensors)), axis=0, dtype=float)


def measured_in_blocks(measure: Callable[[Measures], Array], tensors: Array) -> Array:
    """On its way a measure takes several times the tensors' memory, which a large volume cannot spare."""
    flat = tensors.reshape(-1, *tensors.shape[-2:])
    found = np.concatenate(in_blocks(lambda block: measure(Measures(flat[block])), len(flat), 1 << 16))
    return found.reshape(tensors.shape[:-2] + found.shape[1:])
