"""Many small positive definite systems at once. LAPACK takes one at a time, and is slower at these sizes."""

from collections.abc import Sequence

import numpy as np

from mdrgui_engine.arrays import Array, dot

_LEAST_PIVOT = 1e-30  # where nothing bears on an unknown
_BY_ROWS = 9  # the size up to which that is faster than products of matrices


def inverse_factor(rows: Sequence[Array]) -> Array:
    """W with WᵀW = A⁻¹, `(size, size, n)`, from the rows `(k + 1, n)` of the lower triangles of A.

    It is the inverse of Cholesky's factor, built a row at a time. A pivot is kept above its rounding error,
    so that a singular matrix gives finite numbers.
    """
    factor = np.zeros((len(rows), *rows[-1].shape), rows[0].dtype)
    for k, row in enumerate(rows):
        known = factor[:k, :k]
        cholesky = np.einsum("ijn,jn->in", known, row[:k])
        pivot = np.maximum(row[k] - dot(cholesky, cholesky), np.finfo(row.dtype).eps * row[k] + _LEAST_PIVOT)
        factor[k, k] = pivot**-0.5
        np.einsum("ijn,in->jn", known, cholesky * -factor[k, k], out=factor[k, :k])
    return factor


def _by_halves(matrices: Array) -> Array:
    """The same for `(n, size, size)`, from the first half's factor and that of its Schur complement."""
    size = matrices.shape[-1]
    if size <= _BY_ROWS:
        entries = np.ascontiguousarray(matrices.transpose(1, 2, 0))
        return np.ascontiguousarray(
            inverse_factor([entries[k, : k + 1] for k in range(size)]).transpose(2, 0, 1)
        )
    half, factor = size // 2, np.zeros_like(matrices)
    factor[:, :half, :half] = first = _by_halves(matrices[:, :half, :half])
    below = matrices[:, half:, :half] @ first.mT
    factor[:, half:, half:] = second = _by_halves(matrices[:, half:, half:] - below @ below.mT)
    factor[:, half:, :half] = -second @ (below @ first)
    return factor


def solved(matrices: Array, sides: Array) -> Array:
    """A⁻¹B for `(..., size, size)` A, in its number type."""
    factor = _by_halves(matrices.reshape(-1, *matrices.shape[-2:])).reshape(matrices.shape)
    return factor.mT @ (factor @ sides.astype(matrices.dtype, copy=False))
