"""The interface that every manifold implements.

Points are `(k, n)` arrays in the manifold's internal coordinates. Tangent vectors are `(dim, n)` coordinates
in an orthonormal frame at the point, so their inner product is the Euclidean one.
"""

from abc import ABC, abstractmethod

import numpy as np

from mdrgui_engine.arrays import TINY32, Array


class Segment(ABC):
    """The shortest geodesics from n points x to n points y, and their `length`, `(n,)`.

    The methods share one decomposition, which is the expensive part.
    """

    length: Array

    @abstractmethod
    def log(self) -> Array:
        """Return the tangent vectors log_x(y), `(dim, n)`."""

    @abstractmethod
    def point(self, t: Array | float) -> Array:
        """Return the points at the fraction t of the way from x to y, `(k, n)`."""

    @abstractmethod
    def turn(self) -> Array:
        """Return the parallel transport from x to y, in the form that `Manifold.transport` takes."""


class StraightSegment(Segment):
    """Geodesics without curvature, which run from `start` to `start + step`."""

    def __init__(self, start: Array, step: Array, length: Array) -> None:
        self._start, self._step, self.length = start, step, length

    def log(self) -> Array:
        return self._step

    def point(self, t: Array | float) -> Array:
        return self._start + t * self._step

    def turn(self) -> Array:
        return self._step[:0]


class Manifold(ABC):
    """A Riemannian symmetric space. Its attributes declare the properties that the algorithms rely on."""

    dim: int
    value_shape: tuple[int, ...]  # of one voxel's value, as users give it
    curvature: tuple[float, float]  # the least and the greatest sectional curvature
    injectivity_radius = np.inf  # up to this distance, two points have one shortest geodesic
    smoothness = 1.0  # a factor on TGV's second-order weight, larger where images tend to be smooth
    frames_agree = True  # nearby points have nearly parallel frames, so their coordinates can be compared

    @property
    def is_hadamard(self) -> bool:
        """Whether the manifold is Hadamard: distances are convex, so every minimum is global."""
        return self.curvature[1] <= 0 and np.isinf(self.injectivity_radius)

    @property
    def is_flat(self) -> bool:
        """Whether the manifold is a vector space: one tangent space serves all points, at any scale."""
        return self.curvature == (0, 0) and self.is_hadamard

    @property
    def curvature_root(self) -> float:
        """√(max |sectional curvature|), which measures how much transport depends on its path."""
        return max(map(abs, self.curvature)) ** 0.5

    @property
    def jacobi_rate(self) -> float:
        """The fastest rate at which geodesics diverge: √(−least sectional curvature), or 0."""
        return max(-self.curvature[0], 0.0) ** 0.5

    @abstractmethod
    def pack(self, values: Array) -> Array:
        """Convert users' values, `(n, *value_shape)`, to points, `(k, n)`."""

    @abstractmethod
    def unpack(self, points: Array) -> Array:
        """Convert points, `(k, n)`, to users' values, `(n, *value_shape)`."""

    @abstractmethod
    def segment(self, x: Array, y: Array) -> Segment: ...

    @abstractmethod
    def exp(self, x: Array, v: Array) -> Array: ...

    @abstractmethod
    def reflect(self, p: Array, x: Array) -> Array:
        """Return x reflected at p, which is exp_p(−log_p x)."""

    @abstractmethod
    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        """Transport v from a segment's start to its end, or `back`. `turn` is from `Segment.turn`."""

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        """Return the rates and the orthonormal directions of the Jacobi fields along exp(tv).

        The shapes are `(mode, n)` and `(mode, dim, n)`. A field grows like sinh(rate·t), which gives the
        Hessian of d². The default is that of flat space, and negative curvature needs an override. Under
        positive curvature the true Hessian is smaller and may be indefinite, so the default is safe.
        """
        return np.zeros_like(v), np.broadcast_to(np.eye(self.dim)[..., None], (self.dim, *v.shape))

    def size(self, values: Array) -> Array | None:
        """Return each value's magnitude, in which 0 marks background. None if zero is an ordinary value."""
        return None

    def valid(self, values: Array, typical_size: float) -> Array:
        """Return which finite values lie safely on the manifold. `typical_size` is a median `size`."""
        return np.ones(len(values), bool)

    def log_scale(self, points: Array) -> Array:
        """Return the log of each tensor's geometric mean eigenvalue, or 0 if points have no scale."""
        return np.zeros(points.shape[-1])

    def distance(self, x: Array, y: Array) -> Array:
        return self.segment(x, y).length

    def log(self, x: Array, y: Array) -> Array:
        return self.segment(x, y).log()

    def geodesic(self, x: Array, y: Array, t: Array | float) -> Array:
        return self.segment(x, y).point(t)

    def excess_stiffness(self, distance: Array) -> Array:
        """Return a bound on how far the Hessian of ½d² exceeds 1, its value in flat space."""
        rate = self.jacobi_rate * distance + TINY32
        return rate / np.tanh(rate) - 1

    def lacking_stiffness(self, distance: Array) -> Array | float:
        """Return a bound on how far the Hessian of ½d² falls below 1, its value in flat space."""
        return 0.0


class Compact(Manifold):
    """A compact manifold. No one chart covers it, so flat coordinates come from an embedding."""

    @abstractmethod
    def embedded(self, points: Array) -> Array:
        """Return Euclidean coordinates `(m, n)` of the points, which preserve short distances."""

    @abstractmethod
    def nearest(self, coordinates: Array) -> Array:
        """Return the points whose embeddings are nearest to these Euclidean coordinates, `(m, n)`."""

    def framed_by(self, points: Array, sample: Array) -> Array:
        """Return the same points with tangent frames that rotate with the points of `sample`.

        Coordinates in those frames do not depend on the choice of a pole or of signs.
        """
        return points
