"""The sphere of unit vectors, and the lines through its centre, which are unit vectors up to sign.

No tangent frame varies smoothly over the whole sphere. So a point is stored as nine numbers: the vector, and
two tangent vectors that are transported along every geodesic. Neighbours' frames are unrelated, and are
compared only by transport. No formula singles out a pole.
"""

import numpy as np

from mdrgui_engine.arrays import TINY, Array, dot, norm
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.manifolds.base import Compact, Segment

_WEIGHTS = np.sqrt([1, 1, 1, 2, 2, 2])[:, None]  # give components the norm of their matrix
_MIN_SINE = 1e-14  # a smaller sine gives a geodesic no direction. Derived: it is float64 rounding error.


def _cross(a: Array, b: Array) -> Array:
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def _with_frames(vectors: Array, towards: Array) -> Array:
    """Return unit vectors with frames whose first axis points to `towards`, unless that is parallel."""
    first = towards - vectors * dot(vectors, towards)
    if (degenerate := dot(first, first) < 1e-12).any():
        parallel = vectors[:, degenerate]
        first[:, degenerate] = _cross(parallel, np.eye(3)[:, np.abs(parallel).argmin(0)])
    first /= norm(first)
    return np.vstack([vectors, first, _cross(vectors, first)])


def _moved(x: Array, direction: Array, angle: Array) -> Array:
    """Return x moved by `angle` radians along the unit tangent vectors `direction`, `(2, n)`."""
    heading = direction[0] * x[3:6] + direction[1] * x[6:]
    sine, cos_minus_1 = np.sin(angle), -2 * np.sin(angle / 2) ** 2
    change = cos_minus_1 * heading - sine * x[:3]  # how the heading changes
    position = x[:3] + cos_minus_1 * x[:3] + sine * heading
    return np.vstack([position, x[3:6] + direction[0] * change, x[6:] + direction[1] * change])


class _GreatArc(Segment):
    def __init__(self, x: Array, y: Array, signed: bool) -> None:
        self._x, self._y, cosine = x, y, dot(x[:3], y[:3])
        self._sign = 1.0 if signed else np.where(cosine < 0, -1.0, 1.0)
        step = self._sign * y[:3] - x[:3]
        across = np.array([dot(x[3:6], step), dot(x[6:], step)])
        sine = norm(across)
        self.length = np.arctan2(sine, self._sign * cosine)
        self._direction = across / (sine + TINY)
        if (degenerate := sine < _MIN_SINE).any():  # every direction leads to the opposite point
            self._direction[:, degenerate] = [[1], [0]]

    def log(self) -> Array:
        return self._direction * self.length

    def point(self, t: Array | float) -> Array:
        return _moved(self._x, self._direction, t * self.length)

    def turn(self) -> Array:
        """Return the 2×2 matrices from the start's frame to the end's, row by row, as `(4, n)`."""
        carried, y = self.point(1.0), self._y
        return self._sign * np.array(
            [dot(end, start) for end in (y[3:6], y[6:]) for start in (carried[3:6], carried[6:])]
        )


class Sphere(Compact):
    dim, value_shape, curvature, injectivity_radius, frames_agree = 2, (3,), (1.0, 1.0), np.pi, False
    smoothness = 2.0  # directions turn steadily. Set on MVIRT's S2Image.
    _signed = True

    def pack(self, values: Array) -> Array:
        vectors = np.array(values.T, float, order="C")
        vectors /= np.abs(vectors).max(0)  # so that no length overflows
        return _with_frames(vectors / norm(vectors), np.array([[0.0], [0], [1]]))

    def unpack(self, points: Array) -> Array:
        return (points[:3] / norm(points[:3])).T

    def size(self, values: Array) -> Array:
        """Return 0 for a zero vector, which is background, NaN for a non-finite one, and otherwise 1."""
        return np.where(np.isfinite(values).all(1), values.any(1), np.nan)

    def valid(self, values: Array, typical_size: float) -> Array:
        return np.asarray(values.any(1))

    def segment(self, x: Array, y: Array) -> Segment:
        return _GreatArc(x, y, self._signed)

    def exp(self, x: Array, v: Array) -> Array:
        angle = norm(v)
        return _moved(x, v / (angle + TINY), angle)

    def reflect(self, p: Array, x: Array) -> Array:
        """Rotate x and its frame by 180° about p."""
        return np.vstack([2 * dot(p[:3], part) * p[:3] - part for part in (x[:3], x[3:6], x[6:])])

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        a, b, c, d = turn[[0, 2, 1, 3]] if back else turn
        return np.array([a * v[0] + b * v[1], c * v[0] + d * v[1]])

    def lacking_stiffness(self, distance: Array) -> Array:
        return np.minimum(distance**2 / 2, 1)

    def embedded(self, points: Array) -> Array:
        return points[:3]

    def nearest(self, coordinates: Array) -> Array:
        return self.pack(np.where(coordinates.any(0), coordinates, 1).T)

    def framed_by(self, points: Array, sample: Array) -> Array:
        """Point each first tangent vector at one landmark, and each second to the side of another.

        A landmark lies between two points of the sample, because a point that coincides with a landmark has
        no direction to it.
        """
        vectors, ends = points[:3], sample[:3, np.arange(4) * sample.shape[1] // 4]
        marks = 2 * ends[:, :2] + self._facing(ends[:, 2:], ends[:, :2])
        first, second = (marks / norm(marks)).T[..., None]
        framed = _with_frames(vectors, self._facing(first, vectors))
        framed[6:] *= np.where(dot(framed[6:], self._facing(second, vectors)) < 0, -1, 1)
        return framed

    def _facing(self, vector: Array, others: Array) -> Array:
        """Return `vector`, for lines with the sign that makes an acute angle with each of `others`."""
        return vector if self._signed else vector * np.where(dot(vector, others) < 0, -1, 1)


class Line(Sphere):
    """The real projective plane: unit vectors for which v and −v are the same point."""

    injectivity_radius, _signed = np.pi / 2, False

    def embedded(self, points: Array) -> Array:
        """Return the Veronese embedding: the components of v vᵀ."""
        return points[[0, 1, 2, 0, 0, 1]] * points[[0, 1, 2, 1, 2, 2]] * (_WEIGHTS / np.sqrt(2))

    def nearest(self, coordinates: Array) -> Array:
        sizes = np.abs(coordinates).max(0) + TINY
        return self.pack(sym3.eigensystem(coordinates / (_WEIGHTS * sizes))[1][2].T)
