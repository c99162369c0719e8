"""Rotations, and a crystal's orientations, which are rotations up to its symmetry.

The distance is the angle of the rotation between two points, in radians. A tangent vector is a rotation
vector in the sample's axes. A symmetry acts on the crystal's side, so tangent vectors do not depend on which
of its equivalents stands for a point, and neither does any result.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mdrgui_engine.arrays import TINY, Array, dot, norm
from mdrgui_engine.manifolds.base import Compact, Manifold, Segment
from mdrgui_engine.manifolds.quaternions import from_rotation_vector, inverse, product, turned

_ROWS, _COLUMNS = np.triu_indices(4)
# Derived: no crystal symmetry rotates by less than 60°, so an equivalent within 30° is the nearest.
_UNIQUE_ANGLE = np.pi / 6
_UNIQUE_COSINE = np.cos(_UNIQUE_ANGLE / 2)


def _moved(x: Array, v: Array) -> Array:
    """Return x rotated by the rotation vectors v. Any row after the quaternion (the phase) is kept."""
    return np.vstack([product(from_rotation_vector(v), x[:4]), x[4:]])


class _Geodesics(Segment):
    def __init__(self, x: Array, y: Array) -> None:
        between = product(y[:4], inverse(x[:4]))
        sine = norm(between[1:])
        self._start, self.length = x, 2 * np.arctan2(sine, np.abs(between[0]))
        self._log = between[1:] * np.copysign(self.length / (sine + TINY), between[0])

    def log(self) -> Array:
        return self._log

    def point(self, t: Array | float) -> Array:
        return _moved(self._start, t * self._log)

    def turn(self) -> Array:
        """Return the rotation by half of the segment, which is its parallel transport."""
        return from_rotation_vector(self._log / 2)


class _Quaternions(Manifold):
    """The geometry of SO(3), whose points are unit quaternions of either sign."""

    dim, curvature, injectivity_radius = 3, (0.25, 0.25), np.pi

    def pack(self, values: Array) -> Array:
        points = np.array(values.T, float, order="C")
        points[:4] /= np.abs(points[:4]).max(0)  # so that no length overflows
        points[:4] /= norm(points[:4])
        return points

    def unpack(self, points: Array) -> Array:
        return np.vstack([points[:4] / norm(points[:4]), points[4:]]).T

    def size(self, values: Array) -> Array:
        """Return 0 for a zero quaternion, which is background, NaN for a non-finite one, and otherwise 1."""
        return np.where(np.isfinite(values).all(1), values[:, :4].any(1), np.nan)

    def valid(self, values: Array, typical_size: float) -> Array:
        return np.asarray(values[:, :4].any(1))

    def segment(self, x: Array, y: Array) -> Segment:
        return _Geodesics(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        return _moved(x, v)

    def reflect(self, p: Array, x: Array) -> Array:
        return _moved(p, -self.log(p, x))

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return turned(inverse(turn) if back else turn, v)

    def lacking_stiffness(self, distance: Array) -> Array:
        return np.minimum(distance**2 / 8, 1)


class Rotation(_Quaternions, Compact):
    value_shape = (4,)

    def embedded(self, points: Array) -> Array:
        """Return the components of q qᵀ, which do not depend on the sign of q."""
        return points[_ROWS] * points[_COLUMNS] * np.where(_ROWS == _COLUMNS, 2**0.5, 2)[:, None]

    def nearest(self, coordinates: Array) -> Array:
        matrices = np.zeros((coordinates.shape[1], 4, 4))
        matrices[:, _COLUMNS, _ROWS] = coordinates.T / np.where(_ROWS == _COLUMNS, 2**0.5, 2)
        return self.pack(np.linalg.eigh(matrices)[1][..., -1])


class Orientations(_Quaternions):
    """SO(3) modulo each phase's symmetry. A value is a quaternion followed by its phase number, from 1.

    `groups` has each phase's rotations, as `(count, 4)`. No geodesic joins two phases.
    """

    value_shape, injectivity_radius = (5,), _UNIQUE_ANGLE

    def __init__(self, groups: Sequence[Array]) -> None:
        self._groups = groups

    def _far_pairs(self, x: Array, y: Array, cosine: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, for each phase, the pairs (x, y) that a symmetry may bring nearer.

        Each item has the pairs' indices, the symmetry group, and the cosines of half the misorientation under
        each symmetry, `(pairs, symmetries)`.
        """
        far = np.flatnonzero((cosine < _UNIQUE_COSINE) & (x[4] == y[4]))
        for number, group in enumerate(self._groups, 1):
            if (pairs := far[x[4, far] == number]).size:
                between = product(inverse(x[:4].take(pairs, 1)), y[:4].take(pairs, 1))
                yield pairs, group, np.abs(between.T @ group.T.astype(between.dtype))

    def closeness(self, x: Array, y: Array) -> Array:
        """Return the cosine of half the misorientation: 0 between phases, and NaN for NaN points."""
        cosine = np.abs(dot(x[:4], y[:4])) * (x[4] == y[4])
        for pairs, _, cosines in self._far_pairs(x, y, cosine):
            cosine[pairs] = cosines.max(1)
        return cosine

    def segment(self, x: Array, y: Array) -> Segment:
        x, y = np.broadcast_arrays(x, y)
        nearest = y[:4].copy()
        for pairs, group, cosines in self._far_pairs(x, y, np.abs(dot(x[:4], y[:4]))):
            nearest[:, pairs] = product(nearest[:, pairs], inverse(group[cosines.argmax(1)].T))
        return _Geodesics(x, nearest)

    def distance(self, x: Array, y: Array) -> Array:
        return np.where(x[4] == y[4], self.segment(x, y).length, np.pi)
