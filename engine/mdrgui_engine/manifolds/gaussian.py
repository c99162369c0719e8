"""Gaussians (μ, σ) with the Fisher metric: √2 times the half-plane's distances between points (μ/√2, σ)."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds.hyperbolic import Hyperbolic

_TO_HALF_PLANE = np.array([np.sqrt(0.5), 1.0])


class Gaussian(Hyperbolic):
    def __init__(self) -> None:
        super().__init__(2, radius=np.sqrt(2))
        self.value_shape = (2,)

    def pack(self, values: Array) -> Array:
        return np.ascontiguousarray((values * _TO_HALF_PLANE).T)

    def unpack(self, points: Array) -> Array:
        return points.T / _TO_HALF_PLANE

    def valid(self, values: Array, typical_size: float) -> Array:
        # A constant pixel's σ is not always 0. Derived: the bound exceeds the rounding error of its mean.
        return values[:, 1] > 1e-13 * np.abs(values[:, 0])
