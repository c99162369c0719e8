"""Unit vectors, and lines, which are unit vectors without their sign.

No frame varies smoothly over the whole sphere. So a point carries its own: it is the vector and two tangent
ones, nine numbers, which every geodesic takes along. Neighbours' frames are unrelated, and are compared by
transport alone. No formula knows of a pole.
"""

import numpy as np

from mdrgui_engine.arrays import TINY, Array, dot, norm
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.manifolds.base import Compact, Segment

_WEIGHTS = np.sqrt([1, 1, 1, 2, 2, 2])[:, None]  # give components the norm of their matrix
_NO_WAY = 1e-14  # a tangent part this short is rounding, and says nothing of the way to an opposite point


def _cross(a: Array, b: Array) -> Array:
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]


def _with_frames(vectors: Array, towards: Array) -> Array:
    """The first tangent vector points towards a unit vector, unless that is parallel."""
    first = towards - vectors * dot(vectors, towards)
    if (lost := dot(first, first) < 1e-12).any():
        first[:, lost] = _cross(vectors[:, lost], np.eye(3)[:, np.abs(vectors[:, lost]).argmin(0)])
    first /= norm(first)
    return np.vstack([vectors, first, _cross(vectors, first)])


def _turned(x: Array, way: Array, angle: Array) -> Array:
    """The points x moved by these angles along the unit tangent vectors with the coordinates `way`."""
    heading, sine, fall = way[0] * x[3:6] + way[1] * x[6:], np.sin(angle), -2 * np.sin(angle / 2) ** 2
    bend = fall * heading - sine * x[:3]  # how the heading changes
    return np.vstack([x[:3] + fall * x[:3] + sine * heading, x[3:6] + way[0] * bend, x[6:] + way[1] * bend])


class _GreatArc(Segment):
    def __init__(self, x: Array, y: Array, signed: bool) -> None:
        self._x, self._y, cosine = x, y, dot(x[:3], y[:3])
        self._sign = 1.0 if signed else np.where(cosine < 0, -1.0, 1.0)
        step = self._sign * y[:3] - x[:3]
        across = np.array([dot(x[3:6], step), dot(x[6:], step)])
        sine = norm(across)
        self.length = np.arctan2(sine, self._sign * cosine)
        self._way = across / (sine + TINY)
        if (lost := sine < _NO_WAY).any():  # every way leads to the opposite point
            self._way[:, lost] = [[1], [0]]

    def log(self) -> Array:
        return self._way * self.length

    def point(self, t: Array | float) -> Array:
        return _turned(self._x, self._way, t * self.length)

    def turn(self) -> Array:
        """The 2×2 matrix from the start's coordinates to the end's, by rows."""
        carried, y = self.point(1.0), self._y
        return self._sign * np.array(
            [dot(end, own) for end in (y[3:6], y[6:]) for own in (carried[3:6], carried[6:])]
        )


class Sphere(Compact):
    dim, value_shape, curvature, injectivity_radius, frames_agree = 2, (3,), (1.0, 1.0), np.pi, False
    smoothness = 2.0  # fields of directions turn steadily
    _signed = True

    def pack(self, values: Array) -> Array:
        vectors = np.array(values.T, float, order="C")
        vectors /= np.abs(vectors).max(0)  # so that no length overflows
        return _with_frames(vectors / norm(vectors), np.array([[0.0], [0], [1]]))

    def unpack(self, points: Array) -> Array:
        return (points[:3] / norm(points[:3])).T

    def size(self, values: Array) -> Array:
        """Only its direction counts, but a vector of zeros is background."""
        return np.where(np.isfinite(values).all(1), values.any(1), np.nan)

    def valid(self, values: Array, typical_size: float) -> Array:
        return np.asarray(values.any(1))

    def segment(self, x: Array, y: Array) -> Segment:
        return _GreatArc(x, y, self._signed)

    def exp(self, x: Array, v: Array) -> Array:
        angle = norm(v)
        return _turned(x, v / (angle + TINY), angle)

    def reflect(self, p: Array, x: Array) -> Array:
        """A half turn about p."""
        return np.vstack([2 * dot(p[:3], part) * p[:3] - part for part in (x[:3], x[3:6], x[6:])])

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        a, b, c, d = turn[[0, 2, 1, 3]] if back else turn
        return np.array([a * v[0] + b * v[1], c * v[0] + d * v[1]])

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        """Those of flat space. The true Hessian is smaller and need not be positive, so these are safe."""
        return np.zeros_like(v), np.broadcast_to(np.eye(2)[..., None], (2, *v.shape))

    def lacking_stiffness(self, distance: Array) -> Array:
        return np.minimum(distance**2 / 2, 1)

    def embedded(self, points: Array) -> Array:
        return points[:3]

    def nearest(self, coordinates: Array) -> Array:
        return self.pack(np.where(coordinates.any(0), coordinates, 1).T)

    def framed_by(self, points: Array, sample: Array) -> Array:
        """The first tangent vector points to one landmark, and the second to the side of another.

        Each lies between two points of the sample, since a point on a landmark has no way to it.
        """
        vectors, ends = points[:3], sample[:3, np.arange(4) * sample.shape[1] // 4]
        marks = 2 * ends[:, :2] + self._facing(ends[:, 2:], ends[:, :2])
        first, second = (marks / norm(marks)).T[..., None]
        framed = _with_frames(vectors, self._facing(first, vectors))
        framed[6:] *= np.where(dot(framed[6:], self._facing(second, vectors)) < 0, -1, 1)
        return framed

    def _facing(self, vector: Array, others: Array) -> Array:
        return vector if self._signed else vector * np.where(dot(vector, others) < 0, -1, 1)


class Line(Sphere):
    injectivity_radius, _signed = np.pi / 2, False

    def embedded(self, points: Array) -> Array:
        """Veronese's: the components of v vᵀ."""
        return points[[0, 1, 2, 0, 0, 1]] * points[[0, 1, 2, 1, 2, 2]] * (_WEIGHTS / np.sqrt(2))

    def nearest(self, coordinates: Array) -> Array:
        sizes = np.abs(coordinates).max(0) + TINY
        return self.pack(sym3.eigensystem(coordinates / (_WEIGHTS * sizes))[1][2].T)
