"""Penalties on a distance d, for the data term and for the edges.

Each has a value and a proximal map (prox). A prox moves a point along a geodesic, so it is given as the
fraction of the geodesic's length.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mdrgui_engine.arrays import TINY, Array


class Penalty(ABC):
    """A convex penalty φ(d), whose convex conjugate is φ*(p) = ½·softness·p² for p ≤ max_slope."""

    softness: float
    max_slope: float

    @abstractmethod
    def value(self, d: Array) -> Array: ...

    @abstractmethod
    def pull(self, d: Array, step: Array | float) -> Array:
        """Return the fraction of the way to a that the prox of step·φ(d(·, a)) moves a point at distance d.

        If both points move, `step` is the sum of their steps, and they close this fraction of their distance.
        """

    @abstractmethod
    def stiffness(self, d: Array, smoothing: float) -> Array:
        """Return φ'(d)/d, twice the half-quadratic weight of d². `smoothing` rounds off a corner at 0."""

    def smoothed_value(self, d: Array, smoothing: float) -> Array:
        """Return φ(d), with any corner at 0 rounded off over the distance `smoothing`."""
        return self.value(d)


class Distance(Penalty):
    """φ(d) = d, smoothed as √(d² + δ²)."""

    softness, max_slope = 0.0, 1.0

    def value(self, d: Array) -> Array:
        return d

    def pull(self, d: Array, step: Array | float) -> Array:
        return step / (np.maximum(d, step) + np.finfo(d.dtype).tiny)

    def stiffness(self, d: Array, smoothing: float) -> Array:
        return 1 / self.smoothed_value(d, smoothing)

    def smoothed_value(self, d: Array, smoothing: float) -> Array:
        return np.sqrt(d * d + smoothing**2)


@dataclass
class Squared(Penalty):
    """φ(d) = factor·d²."""

    factor: float
    max_slope = np.inf

    def __post_init__(self) -> None:
        self.softness = 1 / (2 * self.factor)

    def value(self, d: Array) -> Array:
        return self.factor * d * d

    def pull(self, d: Array, step: Array | float) -> Array:
        return np.broadcast_to(step / (self.softness + step), d.shape)

    def stiffness(self, d: Array, smoothing: float) -> Array:
        return np.full_like(d, 2 * self.factor)


@dataclass
class Huber(Penalty):
    """φ(d) = d²/(2δ) up to δ, and d − δ/2 beyond. δ is the softness."""

    softness: float
    max_slope = 1.0

    def value(self, d: Array) -> Array:
        return np.where(d < self.softness, d * d / (2 * self.softness), d - self.softness / 2)

    def pull(self, d: Array, step: Array | float) -> Array:
        return step / np.maximum(d, self.softness + step + TINY)

    def stiffness(self, d: Array, smoothing: float) -> Array:
        return 1 / np.maximum(d, self.softness)
