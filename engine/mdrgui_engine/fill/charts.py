"""Coordinates in which values can be averaged with any weights, and still come back valid."""

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, norm
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.manifolds.karcher import middle_of
from mdrgui_engine.tensors import components

_FA_SHARE = 0.8  # of the way to the interpolated FA: where directions disagree, the truth is rounder too
_LARGEST_FA = 0.95


class Chart:
    """The tangent space at the mean. `coordinates` are `(n, k)`; the first `dim` are orthonormal."""

    def __init__(self, manifold: Manifold, values: Array) -> None:
        self._manifold, points = manifold, manifold.pack(values)
        self._middle = middle_of(manifold, points)
        self.coordinates = blockwise(
            lambda x: manifold.log(np.broadcast_to(self._middle, x.shape), x), points
        ).T

    def values(self, coordinates: Array) -> Array:
        base = np.broadcast_to(self._middle, (len(self._middle), len(coordinates)))
        return self._manifold.unpack(blockwise(self._manifold.exp, base, coordinates.T))

    def error(self, coordinates: Array, variances: Array) -> Array:
        """The root mean square error of a coordinate, in the units of the noise."""
        return np.sqrt(variances[:, : self._manifold.dim].mean(1))


class GaussianChart(Chart):
    """μ and log σ. Along a geodesic between two means, σ would swell to their distance."""

    def __init__(self, manifold: Manifold, values: Array) -> None:
        self._level = float(np.median(values[:, 1]))
        self.coordinates = np.column_stack([values[:, 0] / self._level, np.sqrt(2) * np.log(values[:, 1])])

    def values(self, coordinates: Array) -> Array:
        return np.column_stack([coordinates[:, 0] * self._level, np.exp(coordinates[:, 1] / np.sqrt(2))])

    def error(self, coordinates: Array, variances: Array) -> Array:
        return np.sqrt(
            (variances[:, 0] * (self._level / self.values(coordinates)[:, 1]) ** 2 + variances[:, 1]) / 2
        )


class TensorChart(Chart):
    """The six components, and FA as a seventh.

    A mean of tensors that point different ways is nearly round, although none of them is. So the shape
    comes from the components, and most of the anisotropy from the interpolated FA.
    """

    def __init__(self, manifold: Manifold, values: Array) -> None:
        self._manifold, self._unit = manifold, components.typical_md(values)
        parts = components.to_components(values) / self._unit
        fa = np.sqrt(1.5) * norm(_trace_free(parts)) / norm(parts)
        self.coordinates = np.vstack([parts, fa]).T
        self._floor = min(components.FLOOR, float(np.median(components.eigenvalues(parts)[0])))
        self._least_md, self._largest_fa = (
            float(parts[:3].mean(0).min()),
            max(_LARGEST_FA, float(np.median(fa))),
        )

    def values(self, coordinates: Array) -> Array:
        parts, fa = coordinates.T[:6], coordinates[:, 6].clip(0, self._largest_fa)
        shape, md = _trace_free(parts), np.maximum(parts[:3].mean(0), self._least_md)
        wanted = md * fa * np.sqrt(3 / (1.5 - fa**2))
        shape *= (wanted / np.maximum(norm(shape), 0.1 * wanted + 1e-30)) ** _FA_SHARE
        shape[:3] += md
        return self._unit * components.valid_tensors(
            shape, np.zeros_like(md), self._floor * np.minimum(md, 1)
        )

    def error(self, coordinates: Array, variances: Array) -> Array:
        return self._unit * super().error(coordinates, variances)


def _trace_free(parts: Array) -> Array:
    return parts - np.array([1, 1, 1, 0, 0, 0])[:, None] * parts[:3].mean(0)
