"""Scalar measures and principal directions of tensors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.manifolds import sym3


class Measures:
    """The measures of symmetric matrices `(*grid, n, n)`, where n is at least 2.

    Every measure is an array on the grid. It is finite, and is 0 where a matrix is zero or not finite.
    """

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
    def _eigensystem(self) -> tuple[Array, Array]:
        """The eigenvalues `(voxels, n)`, largest first, and their eigenvectors as rows, `(voxels, n, n)`."""
        if self._n != 3:
            values, vectors = np.linalg.eigh(self._tensors)
            return values[:, ::-1], vectors.mT[:, ::-1]
        tensors = self._tensors
        parts = in_blocks(lambda block: sym3.eigensystem(sym3.from_matrices(tensors[block])), len(tensors))
        values, vectors = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return values[::-1].T, vectors[::-1].transpose(2, 0, 1)

    @cached_property
    def _fast_eigenvalues(self) -> Array:
        """The eigenvalues alone, largest first. This is faster, and accurate to 1e-8 of the largest."""
        if self._n == 2:
            a, b, c = self._tensors[:, 0, 0], self._tensors[:, 0, 1], self._tensors[:, 1, 1]
            spread = np.hypot(a - c, 2 * b)
            return np.array([a + c + spread, a + c - spread]).T / 2
        if self._n != 3:
            return self._eigensystem[0]
        size = np.sqrt(self._squares)
        return (sym3.eigenvalues(sym3.from_matrices(self._tensors) / size) * size)[::-1].T

    def eigenvalues(self) -> Array:
        """Return the eigenvalues, largest first."""
        return self._on_grid(self._eigensystem[0])

    def md(self) -> Array:
        """Return the mean diffusivity, which is the mean eigenvalue."""
        return self._on_grid(np.einsum("nii->n", self._tensors) / self._n)

    def ad(self) -> Array:
        """Return the axial diffusivity, which is the largest eigenvalue."""
        return self._on_grid(self._eigensystem[0][:, 0])

    def rd(self) -> Array:
        """Return the radial diffusivity, which is the mean of all eigenvalues but the largest."""
        return self._on_grid(self._eigensystem[0][:, 1:].mean(1))

    def fa(self) -> Array:
        """Return the fractional anisotropy. As in FSL, a negative eigenvalue can take it above 1."""
        isotropic = np.einsum("nii->n", self._tensors) ** 2 / (self._n * self._squares)
        return self._on_grid(np.sqrt(self._n / (self._n - 1) * np.maximum(1 - isotropic, 0)))

    def v1(self) -> Array:
        """Return the unit eigenvector of the largest eigenvalue."""
        return self._on_grid(self._eigensystem[1][:, 0])

    def fibre(self) -> Array:
        """Return the smallest eigenvalue's eigenvector, which is a structure tensor's fibre direction."""
        return self._on_grid(self._eigensystem[1][:, -1])

    def colour_fa(self) -> Array:
        return np.abs(self.v1()) * np.minimum(self.fa(), 1)[..., None]

    def anisotropy(self) -> Array:
        """Return A / (1 + A) for the geodesic anisotropy A = ‖log λ − mean log λ‖.

        A tensor that is not positive definite gets the limit, 1.
        """
        positive = self._fast_eigenvalues[:, -1] > 0
        logs = np.log(np.where(positive, self._fast_eigenvalues.T, 1))
        geodesic = np.sqrt(((logs - logs.mean(0)) ** 2).sum(0))
        return self._on_grid(np.where(positive, geodesic / (1 + geodesic), 1))

    def coherence(self) -> Array:
        """Return how distinct `fibre` is: the difference of the two smallest eigenvalues over their sum."""
        first, second = np.abs(self._fast_eigenvalues.T[-2:])
        return self._on_grid(np.abs(first - second) / np.where(first + second > 0, first + second, 1))

    def orientation(self) -> Array:
        """Return the edge's angle in degrees, anticlockwise from horizontal, of 2×2 (row, column) tensors."""
        t = self._tensors
        return self._on_grid(np.degrees(np.arctan2(2 * t[:, 0, 1], t[:, 0, 0] - t[:, 1, 1]) / 2) % 180)


def adjugates(tensors: Array) -> Array:
    """Return the adjugates of 2×2 or 3×3 tensors, which are their inverses times their determinants."""
    if tensors.shape[-1] == 2:
        return tensors[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(tensors, -1, -2), np.roll(tensors, -2, -2))


def orientation_histogram(tensors: Array) -> Array:
    """Return the summed coherence of tensors `(n, 2, 2)` for each whole degree of orientation, 0 to 179."""

    def count(block: slice) -> Array:
        measures = Measures(tensors[block])
        return np.bincount(np.rint(measures.orientation()).astype(int) % 180, measures.coherence(), 180)

    return np.sum(in_blocks(count, len(tensors)), axis=0, dtype=float)


def measured_in_blocks(measure: Callable[[Measures], Array], tensors: Array) -> Array:
    """Return `measure(Measures(tensors))`, computed in blocks to bound the memory of its temporaries."""
    flat = tensors.reshape(-1, *tensors.shape[-2:])
    found = np.concatenate(in_blocks(lambda block: measure(Measures(flat[block])), len(flat), 1 << 16))
    return found.reshape(tensors.shape[:-2] + found.shape[1:])
