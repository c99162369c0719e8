"""Coordinates in which values can be averaged with any weights, and then be mapped back to valid values."""

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, norm
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.manifolds.base import Compact
from mdrgui_engine.manifolds.karcher import middle_of
from mdrgui_engine.tensors import components

# How far a tensor's FA is moved towards the interpolated FA. It is below 1 since, where directions disagree,
# the true tensor is rounder too. Set on holes in the Canon and Siemens repeat scans.
_FA_SHARE = 0.8
_LARGEST_FA = 0.95  # cap on the interpolated FA, unless the image's median is higher. Chosen by hand.


class Chart:
    """Coordinates in the tangent space at the mean of a `sample` of the image's valid values."""

    def __init__(self, manifold: Manifold, sample: Array) -> None:
        self._manifold, self._mean = manifold, middle_of(manifold, manifold.pack(sample))

    def coordinates(self, values: Array) -> Array:
        """Return the coordinates `(n, k)` of n values. The first `manifold.dim` of them are orthonormal."""
        manifold, points = self._manifold, self._manifold.pack(values)
        return blockwise(lambda x: manifold.log(np.broadcast_to(self._mean, x.shape), x), points).T

    def values(self, coordinates: Array) -> Array:
        """Return the valid values that have these coordinates `(n, k)`."""
        base = np.broadcast_to(self._mean, (len(self._mean), len(coordinates)))
        return self._manifold.unpack(blockwise(self._manifold.exp, base, coordinates.T))

    def error(self, coordinates: Array, variances: Array) -> Array:
        """Return each value's RMS error per coordinate, in the noise's units, from variances `(n, k)`."""
        return np.sqrt(variances[:, : self._manifold.dim].mean(1))


class GaussianChart(Chart):
    """The coordinates μ and log σ of Gaussians.

    The tangent space would not do: along a geodesic between two means, σ swells to their distance.
    """

    def __init__(self, manifold: Manifold, sample: Array) -> None:
        self._level = float(np.median(sample[:, 1]))

    def coordinates(self, values: Array) -> Array:
        return np.column_stack([values[:, 0] / self._level, np.sqrt(2) * np.log(values[:, 1])])

    def values(self, coordinates: Array) -> Array:
        return np.column_stack([coordinates[:, 0] * self._level, np.exp(coordinates[:, 1] / np.sqrt(2))])

    def error(self, coordinates: Array, variances: Array) -> Array:
        sigma = self.values(coordinates)[:, 1]
        return np.sqrt((variances[:, 0] * (self._level / sigma) ** 2 + variances[:, 1]) / 2)


class TensorChart(Chart):
    """The six components of a diffusion tensor, and its FA as a seventh coordinate.

    A mean of tensors that point different ways is nearly round, although none of them is. So the shape
    comes from the components, and most of the anisotropy from the interpolated FA.
    """

    def __init__(self, manifold: Manifold, sample: Array) -> None:
        self._manifold, self._unit = manifold, components.typical_md(sample)
        parts, (fa,) = np.split(self.coordinates(sample).T, [6])
        self._floor = min(components.FLOOR, float(np.median(components.eigenvalues(parts)[0])))
        self._least_md = float(parts[:3].mean(0).min())
        self._largest_fa = max(_LARGEST_FA, float(np.median(fa)))

    def coordinates(self, values: Array) -> Array:
        parts = components.to_components(values) / self._unit
        return np.vstack([parts, np.sqrt(1.5) * norm(components.trace_free(parts)) / norm(parts)]).T

    def values(self, coordinates: Array) -> Array:
        parts, fa = coordinates.T[:6], coordinates[:, 6].clip(0, self._largest_fa)
        shape, md = components.trace_free(parts), np.maximum(parts[:3].mean(0), self._least_md)
        wanted = md * fa * np.sqrt(3 / (1.5 - fa**2))
        shape *= (wanted / np.maximum(norm(shape), 0.1 * wanted + 1e-30)) ** _FA_SHARE
        shape[:3] += md
        return self._unit * components.valid_tensors(shape, self._floor * np.minimum(md, 1))

    def error(self, coordinates: Array, variances: Array) -> Array:
        return self._unit * super().error(coordinates, variances)


class EmbeddedChart(Chart):
    """The coordinates of the Euclidean space in which a compact manifold is embedded."""

    def __init__(self, manifold: Manifold, sample: Array) -> None:
        assert isinstance(manifold, Compact)
        self._space = manifold

    def coordinates(self, values: Array) -> Array:
        return self._space.embedded(self._space.pack(values)).T

    def values(self, coordinates: Array) -> Array:
        return self._space.unpack(self._space.nearest(coordinates.T))

    def error(self, coordinates: Array, variances: Array) -> Array:
        return np.sqrt(variances.sum(1) / self._space.dim)
