"""A solver for many small positive definite systems at once. LAPACK, one at a time, is slower here."""

from collections.abc import Sequence

import numpy as np

from mdrgui_engine.arrays import TINY32, Array, dot

_BY_ROWS = 9  # the largest matrix that is factored row by row. Set for speed; it affects only rounding.


def inverse_factor(rows: Sequence[Array]) -> Array:
    """Return W with WᵀW = A⁻¹, `(size, size, n)`. `rows[k]`, `(k + 1, n)`, is row k of A's lower triangle.

    It is the inverse of Cholesky's factor, built a row at a time. A pivot is kept above its rounding error,
    so that a singular matrix gives finite numbers.
    """
    factor = np.zeros((len(rows), *rows[-1].shape), rows[0].dtype)
    for k, row in enumerate(rows):
        known = factor[:k, :k]
        cholesky = np.einsum("ijn,jn->in", known, row[:k])
        pivot = np.maximum(row[k] - dot(cholesky, cholesky), np.finfo(row.dtype).eps * row[k] + TINY32)
        factor[k, k] = pivot**-0.5
        np.einsum("ijn,in->jn", known, cholesky * -factor[k, k], out=factor[k, :k])
    return factor


def _by_halves(matrices: Array) -> Array:
    """Return `inverse_factor` for `(n, size, size)` matrices, by recursion on Schur complements."""
    size = matrices.shape[-1]
    if size <= _BY_ROWS:
        entries = np.ascontiguousarray(matrices.transpose(1, 2, 0))
        factor = inverse_factor([entries[k, : k + 1] for k in range(size)])
        return np.ascontiguousarray(factor.transpose(2, 0, 1))
    half, factor = size // 2, np.zeros_like(matrices)
    factor[:, :half, :half] = first = _by_halves(matrices[:, :half, :half])
    below = matrices[:, half:, :half] @ first.mT
    factor[:, half:, half:] = second = _by_halves(matrices[:, half:, half:] - below @ below.mT)
    factor[:, half:, :half] = -second @ (below @ first)
    return factor


def solved(matrices: Array, sides: Array) -> Array:
    """Return A⁻¹B in A's dtype, for `matrices` A `(..., size, size)` and `sides` B `(..., size, m)`."""
    factor = _by_halves(matrices.reshape(-1, *matrices.shape[-2:])).reshape(matrices.shape)
    return factor.mT @ (factor @ sides.astype(matrices.dtype, copy=False))
