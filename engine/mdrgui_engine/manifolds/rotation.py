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
# No symmetry turns by under 60°, so no equivalent is nearer than one within 30°.
_NEAREST = np.cos(np.radians(30) / 2)


def _moved(x: Array, v: Array) -> Array:
    """Any rows below the quaternion stay."""
    return np.vstack([product(from_rotation_vector(v), x[:4]), x[4:]])


class _Turning(Segment):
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
        """Parallel transport turns a vector by half of the way."""
        return from_rotation_vector(self._log / 2)


class _Quaternions(Manifold):
    """Points are unit quaternions of either sign."""

    dim, curvature, injectivity_radius = 3, (0.25, 0.25), np.pi

    def pack(self, values: Array) -> Array:
        points = np.array(values.T, float, order="C")
        points[:4] /= np.abs(points[:4]).max(0)  # so that no length overflows
        points[:4] /= norm(points[:4])
        return points

    def unpack(self, points: Array) -> Array:
        return np.vstack([points[:4] / norm(points[:4]), points[4:]]).T

    def size(self, values: Array) -> Array:
        """Its length does not count, but a quaternion of zeros is background."""
        return np.where(np.isfinite(values).all(1), values[:, :4].any(1), np.nan)

    def valid(self, values: Array, typical_size: float) -> Array:
        return np.asarray(values[:, :4].any(1))

    def segment(self, x: Array, y: Array) -> Segment:
        return _Turning(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        return _moved(x, v)

    def reflect(self, p: Array, x: Array) -> Array:
        return _moved(p, -self.log(p, x))

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return turned(inverse(turn) if back else turn, v)

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        """Those of flat space, as for the sphere."""
        return np.zeros_like(v), np.broadcast_to(np.eye(3)[..., None], (3, *v.shape))

    def lacking_stiffness(self, distance: Array) -> Array:
        return np.minimum(distance**2 / 8, 1)


class Rotation(_Quaternions, Compact):
    value_shape = (4,)

    def embedded(self, points: Array) -> Array:
        """The components of q qᵀ."""
        return points[_ROWS] * points[_COLUMNS] * np.where(_ROWS == _COLUMNS, 2**0.5, 2)[:, None]

    def nearest(self, coordinates: Array) -> Array:
        matrices = np.zeros((coordinates.shape[1], 4, 4))
        matrices[:, _COLUMNS, _ROWS] = coordinates.T / np.where(_ROWS == _COLUMNS, 2**0.5, 2)
        return self.pack(np.linalg.eigh(matrices)[1][..., -1])


class Orientations(_Quaternions):
    """The quotient by each phase's symmetry. A value is a quaternion and then its phase's number, from 1.

    `groups` has each phase's rotations, as `(count, 4)`. No geodesic joins two phases.
    """

    value_shape = (5,)

    def __init__(self, groups: Sequence[Array]) -> None:
        self._groups = groups
        self.injectivity_radius = np.pi / 6

    def _far(self, x: Array, y: Array, cosine: Array) -> Iterator[tuple[Array, Array, Array]]:
        """By phase: the pairs that a symmetry may bring nearer, its group, and each one's cosine for them."""
        far = np.flatnonzero((cosine < _NEAREST) & (x[4] == y[4]))
        for number, group in enumerate(self._groups, 1):
            if (own := far[x[4, far] == number]).size:
                between = product(inverse(x[:4].take(own, 1)), y[:4].take(own, 1))
                yield own, group, np.abs(between.T @ group.T.astype(between.dtype))

    def closeness(self, x: Array, y: Array) -> Array:
        """The cosine of half the misorientation. It is 0 between phases, and NaN where a point is."""
        cosine = np.abs(dot(x[:4], y[:4])) * (x[4] == y[4])
        for own, _, cosines in self._far(x, y, cosine):
            cosine[own] = cosines.max(1)
        return cosine

    def segment(self, x: Array, y: Array) -> Segment:
        x, y = np.broadcast_arrays(x, y)
        nearest = y[:4].copy()
        for own, group, cosines in self._far(x, y, np.abs(dot(x[:4], y[:4]))):
            nearest[:, own] = product(nearest[:, own], inverse(group[cosines.argmax(1)].T))
        return _Turning(x, nearest)

    def distance(self, x: Array, y: Array) -> Array:
        return np.where(x[4] == y[4], self.segment(x, y).length, np.pi)
