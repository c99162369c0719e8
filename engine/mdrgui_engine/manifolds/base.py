"""What a geometry has to provide.

Points are `(k, n)` arrays in the geometry's own chart. Tangent vectors are `(dim, n)` coordinates in an
orthonormal frame that goes with the point, so their inner product is the plain one.
"""

from abc import ABC, abstractmethod

import numpy as np

from mdrgui_engine.arrays import Array


class Segment(ABC):
    """The geodesics from x to y. One decomposition serves every question about them."""

    length: Array

    @abstractmethod
    def log(self) -> Array:
        """The tangent vector at x that points to y."""

    @abstractmethod
    def point(self, t: Array | float) -> Array:
        """The point at the fraction t of the way."""

    @abstractmethod
    def turn(self) -> Array:
        """Parallel transport along the segment, in the form that `Manifold.transport` takes."""


class Manifold(ABC):
    """A symmetric space. It declares what it is, so that nothing has to tell that from its shape."""

    dim: int
    value_shape: tuple[int, ...]
    curvature: tuple[float, float]  # the least and the greatest sectional curvature
    injectivity_radius = np.inf  # up to this distance, two points have one shortest geodesic
    smoothness = 1.0  # a factor on the weight of TGV's second order, for what such images are like
    frames_agree = True  # near points have nearly parallel frames, so their coordinates can be compared

    @property
    def is_hadamard(self) -> bool:
        """Then distances are convex, and an energy has no minimum but the least."""
        return self.curvature[1] <= 0 and np.isinf(self.injectivity_radius)

    @property
    def is_flat(self) -> bool:
        """Then one tangent space serves for all points, and values may be of any size."""
        return self.curvature == (0, 0) and self.is_hadamard

    @property
    def twist(self) -> float:
        """The root of the greatest curvature of either sign, by which transport depends on its path."""
        return max(map(abs, self.curvature)) ** 0.5

    @property
    def bend(self) -> float:
        """The fastest rate at which geodesics part: no sectional curvature is below −bend²."""
        return max(-self.curvature[0], 0.0) ** 0.5

    @abstractmethod
    def pack(self, values: Array) -> Array:
        """Points from users' values, `(n, *value_shape)`."""

    @abstractmethod
    def unpack(self, points: Array) -> Array:
        """The inverse of `pack`."""

    @abstractmethod
    def segment(self, x: Array, y: Array) -> Segment: ...

    @abstractmethod
    def exp(self, x: Array, v: Array) -> Array: ...

    @abstractmethod
    def reflect(self, p: Array, x: Array) -> Array:
        """exp_p(−log_p x)."""

    @abstractmethod
    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        """Carry v from a segment's start to its end, or back."""

    @abstractmethod
    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        """Rates `(mode, n)` and orthonormal directions `(mode, dim, n)` of the Jacobi fields along exp(tv).

        A field along a direction grows like sinh(rate·t). They give the exact Hessian of d².
        """

    def size(self, values: Array) -> Array | None:
        """Magnitudes, where zero means "no data here"; None where zero is an ordinary value."""
        return None

    def valid(self, values: Array, typical_size: float) -> Array:
        """Which of these finite values are safely on the manifold."""
        return np.ones(len(values), bool)

    def log_scale(self, points: Array) -> Array:
        """The log of a tensor's geometric mean eigenvalue, or 0 where points have no scale."""
        return np.zeros(points.shape[-1])

    def distance(self, x: Array, y: Array) -> Array:
        return self.segment(x, y).length

    def log(self, x: Array, y: Array) -> Array:
        return self.segment(x, y).log()

    def geodesic(self, x: Array, y: Array, t: Array | float) -> Array:
        return self.segment(x, y).point(t)

    def excess_stiffness(self, distance: Array) -> Array:
        """A bound on how far the Hessian of ½d² exceeds its flat value, 1, at this distance."""
        rate = self.bend * distance + 1e-30
        return rate / np.tanh(rate) - 1

    def lacking_stiffness(self, distance: Array) -> Array | float:
        """A bound on how far it falls short of that."""
        return 0.0


class Compact(Manifold):
    """A space that closes on itself. It has no middle, so what needs flat coordinates gets an embedding."""

    @abstractmethod
    def embedded(self, points: Array) -> Array:
        """Coordinates `(m, n)` in a flat space, in which short distances are the manifold's own."""

    @abstractmethod
    def nearest(self, coordinates: Array) -> Array:
        """The points that are nearest to these, of that flat space."""

    def framed_by(self, points: Array, sample: Array) -> Array:
        """The same points, in frames that turn with the `sample`, so that no pole or sign has a say."""
        return points
