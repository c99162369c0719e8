"""P(n) in a basis that is computed from the image, so that results do not depend on the input's basis.

The affine-invariant metric is the same in every basis. The test for singular matrices, the frames in which
the noise is measured and the probes for α are not, and so they all get the matrices W X Wᵀ.
"""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import thinned
from mdrgui_engine.manifolds.base import Manifold
from mdrgui_engine.manifolds.spd import SPD
from mdrgui_engine.manifolds.spd2 import SPD2
from mdrgui_engine.manifolds.spd3 import SPD3

_ROUNDS = 30  # of Tyler's iteration. Derived: two rounds gain about one of float64's 15 digits.
_ROUNDING = 1e-12  # a correlation matrix with a smaller eigenvalue is singular. Derived: float64 rounding.


def _in_basis(matrices: Array, basis: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        changed = basis @ matrices @ basis.T
        return (changed + changed.mT) / 2


def whitening_basis(values: Array) -> Array:
    """Return the W of determinant 1 for which the matrices W X Wᵀ are the same whatever basis X is in.

    1. Take Tyler's (1987) mean of a sample of the positive definite matrices, in which each counts alike
       however large it is, and whiten that mean. This leaves a rotation open.
    2. Turn to the eigenvectors of the whitened matrices' first principal component, signed by its skew.
    3. Sign the axes by the skew of the matrices' first rows.
    """
    n = values.shape[-1]
    sample = values.reshape(-1, n, n)
    diagonals = np.diagonal(sample, axis1=1, axis2=2)
    sample = sample[thinned(np.flatnonzero(np.isfinite(sample).all((1, 2)) & (diagonals > 0).all(1)))]
    roots = np.sqrt(np.diagonal(sample, axis1=1, axis2=2))
    sample = sample[np.linalg.eigvalsh(sample / roots[:, None] / roots[..., None])[:, 0] > _ROUNDING]
    if not len(sample):
        return np.eye(n)
    basis = np.diag(1 / np.median(roots, axis=0))
    for _ in range(_ROUNDS):
        shapes = _in_basis(sample, basis)
        shapes /= np.trace(shapes, axis1=1, axis2=2)[:, None, None]
        basis = np.linalg.solve(np.linalg.cholesky(n * shapes.mean(0)), basis)
    spread = shapes - shapes.mean(0)
    rows = spread.reshape(len(spread), -1)
    leading = np.linalg.eigh(rows.T @ rows)[1][:, -1]
    leading *= np.copysign(1, ((rows @ leading) ** 3).sum())
    axes = np.linalg.eigh(leading.reshape(n, n))[1].T
    signs = np.where((_in_basis(spread, axes)[:, 0] ** 3).mean(0) < 0, -1, 1)
    basis = np.append(1, signs[1:])[:, None] * axes @ basis
    return np.asarray(basis / np.exp(np.linalg.slogdet(basis)[1] / n))


class _Whitened(Manifold):
    """A mixin that changes the basis of values before they become points, and changes it back after."""

    basis: Array

    def pack(self, values: Array) -> Array:
        return super().pack(_in_basis(values, self.basis))  # type: ignore[safe-super]

    def unpack(self, points: Array) -> Array:
        return _in_basis(super().unpack(points), np.linalg.inv(self.basis))  # type: ignore[safe-super]

    def size(self, values: Array) -> Array | None:
        return super().size(_in_basis(values, self.basis))

    def valid(self, values: Array, typical_size: float) -> Array:
        return super().valid(_in_basis(values, self.basis), typical_size)


class _WhitenedSPD(_Whitened, SPD): ...  # type: ignore[misc]


class _WhitenedSPD2(_Whitened, SPD2): ...  # type: ignore[misc]


class _WhitenedSPD3(_Whitened, SPD3): ...  # type: ignore[misc]


def whitened_spd(basis: Array) -> Manifold:
    """Return P(n) for values X that are restored as `basis` · X · `basis`ᵀ."""
    n = len(basis)
    manifold = _WhitenedSPD3() if n == 3 else _WhitenedSPD2() if n == 2 else _WhitenedSPD(n)
    manifold.basis = basis
    return manifold
