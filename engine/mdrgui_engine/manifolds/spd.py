"""P(n), the symmetric positive definite n×n matrices with the affine-invariant metric, by LAPACK.

A point is its Cholesky factor C, diagonal first. The tangent vector C V Cᵀ has the entries of V as its
coordinates. Singular values of Cx⁻¹Cy keep twice the digits that eigenvalues of its square would.
"""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.manifolds.base import Manifold, Segment

# A matrix is singular if its smallest eigenvalue is below this fraction of its largest, or of the image's
# typical size. Chosen by hand; it catches the clipped eigenvalues of DIPY's fits.
SINGULAR = 1e-5


def matrix_size(values: Array) -> Array:
    """Return the largest absolute entry of each matrix in `(n, size, size)`."""
    entries = values.reshape(len(values), values.shape[-1] ** 2)
    size = np.abs(entries[:, 0])
    for column in entries.T[1:]:
        np.maximum(size, np.abs(column), out=size)
    return size


def well_conditioned(values: Array, typical_size: float) -> Array:
    """Return which symmetric matrices are positive definite and not `SINGULAR`."""
    if values.shape[-1] == 3:
        size = matrix_size(values) + np.finfo(float).tiny
        eigenvalues: Array = sym3.eigenvalues(sym3.from_matrices(values) / size) * size
    else:
        eigenvalues = np.linalg.eigvalsh(values).T
    return eigenvalues[0] > SINGULAR * np.maximum(eigenvalues[-1], typical_size)


def _lower_factor(a: Array) -> Array:
    """Return the Cholesky factors of a aᵀ, without forming the product."""
    lower = np.asarray(np.linalg.qr(a.mT, mode="r")).mT
    return lower * np.sign(np.diagonal(lower, axis1=1, axis2=2))[:, None, :]


class _Geodesics(Segment):
    def __init__(self, space: "SPD", x: Array, y: Array) -> None:
        self._space, self._start = space, space.factors(x)
        self._left, singular, self._right = np.linalg.svd(np.linalg.solve(self._start, space.factors(y)))
        self._logs = 2 * np.log(singular)
        self.length = np.linalg.norm(self._logs, axis=1)

    def log(self) -> Array:
        return self._space.coordinates((self._left * self._logs[:, None]) @ self._left.mT)

    def point(self, t: Array | float) -> Array:
        return self._space.stretched(self._start, self._left, self._logs * np.asarray(t)[..., None])

    def turn(self) -> Array:
        return (self._left @ self._right).transpose(1, 2, 0)


class SPD(Manifold):
    curvature = (-0.5, 0.0)

    def __init__(self, n: int) -> None:
        self.dim, self.value_shape = n * (n + 1) // 2, (n, n)
        self._rows, self._columns = np.hstack([np.diag_indices(n), np.tril_indices(n, -1)])
        self.metric = np.where(self._rows == self._columns, 1, np.sqrt(2))[:, None]
        self._entry = np.empty((n, n), int)
        self._entry[self._rows, self._columns] = self._entry[self._columns, self._rows] = range(self.dim)

    def factors(self, points: Array) -> Array:
        """Return the points as lower triangular matrices, `(n, size, size)`."""
        return np.tril(points.T[:, self._entry])

    def _lower_entries(self, matrices: Array) -> Array:
        return np.ascontiguousarray(matrices[:, self._rows, self._columns].T)

    def coordinates(self, symmetric: Array) -> Array:
        """Convert symmetric matrices, `(n, size, size)`, to tangent coordinates, `(dim, n)`."""
        return self._lower_entries(symmetric) * self.metric

    def symmetric(self, v: Array) -> Array:
        """Convert tangent coordinates, `(dim, n)`, to symmetric matrices, `(n, size, size)`."""
        return (v / self.metric).T[:, self._entry]

    def stretched(self, factors: Array, axes: Array, logs: Array) -> Array:
        """Return the points C·axes·exp(logs)·axesᵀ·Cᵀ, where C are the Cholesky `factors`."""
        return self._lower_entries(factors @ _lower_factor(axes * np.exp(logs / 2)[:, None]))

    def pack(self, values: Array) -> Array:
        return self._lower_entries(np.linalg.cholesky(values))

    def unpack(self, points: Array) -> Array:
        factors = self.factors(points)
        return self._lower_entries(factors @ factors.mT).T[:, self._entry]

    def size(self, values: Array) -> Array:
        return matrix_size(values)

    def valid(self, values: Array, typical_size: float) -> Array:
        return well_conditioned(values, typical_size)

    def log_scale(self, points: Array) -> Array:
        return 2 * np.log(points[: self.value_shape[0]]).mean(0)

    def segment(self, x: Array, y: Array) -> Segment:
        return _Geodesics(self, x, y)

    def exp(self, x: Array, v: Array) -> Array:
        logs, axes = np.linalg.eigh(self.symmetric(v))
        return self.stretched(self.factors(x), axes, logs)

    def reflect(self, p: Array, x: Array) -> Array:
        centre = self.factors(p)
        return self._lower_entries(centre @ _lower_factor(np.linalg.solve(self.factors(x), centre).mT))

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        rotation = turn if back else turn.transpose(1, 0, 2)
        metric = self.metric.astype(v.dtype)
        half = np.einsum("ijn,jkn->ikn", rotation, (v / metric)[self._entry])
        return np.einsum("ikn,lkn->iln", half, rotation)[self._rows, self._columns] * metric

    def eigensystem(self, v: Array) -> tuple[Array, Array]:
        """Return the eigenvalues `(k, n)` and eigenvectors `(k, entry, n)` of tangent vectors."""
        values, vectors = np.linalg.eigh(self.symmetric(v))
        return values.T, vectors.T

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        values, vectors = self.eigensystem(v)
        rows, columns = self._rows, self._columns
        a, b = vectors[rows], vectors[columns]
        products = (a[:, rows] * b[:, columns] + b[:, rows] * a[:, columns]) / 2
        return np.abs(values[rows] - values[columns]) / 2, products * self.metric * self.metric[:, None]
