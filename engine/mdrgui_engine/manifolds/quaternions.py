"""Unit quaternions as `(4, n)` arrays, scalar first. They rotate a crystal's axes into the sample's."""

import numpy as np

from mdrgui_engine.arrays import TINY, Array, norm

_CONJUGATE = np.array([1.0, -1, -1, -1])


def product(p: Array, q: Array) -> Array:
    (a, b, c, d), (w, x, y, z) = p, q
    return np.array(
        [
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ]
    )


def inverse(q: Array) -> Array:
    return (q.T * _CONJUGATE.astype(q.dtype)).T


def turned(q: Array, v: Array) -> Array:
    """Return the vectors v, `(3, n)`, rotated by q."""
    twice = 2 * np.cross(q[1:], v, axis=0)
    return v + q[0] * twice + np.cross(q[1:], twice, axis=0)


def from_rotation_vector(v: Array) -> Array:
    angle = norm(v)
    return np.vstack([np.cos(angle / 2)[None], v * (np.sin(angle / 2) / (angle + TINY))])


def from_euler(angles: Array) -> Array:
    """Return the quaternions of Bunge's angles (φ1, Φ, φ2) in radians: about z, the new x, the new z."""
    first, tilt, second = angles / 2
    total, apart = first + second, first - second
    cos, sin = np.cos(tilt), np.sin(tilt)
    return np.array([cos * np.cos(total), sin * np.cos(apart), sin * np.sin(apart), cos * np.sin(total)])


def to_euler(q: Array) -> Array:
    """Return Bunge's angles (φ1, Φ, φ2) in radians, `(3, n)`, with φ1 and φ2 from 0 to 2π.

    Where Φ is 0 or π, φ1 and φ2 rotate about the same axis, and each gets half of the rotation.
    """
    total, apart = np.arctan2(q[3], q[0]), np.arctan2(q[2], q[1])
    tilt = 2 * np.arctan2(np.hypot(q[1], q[2]), np.hypot(q[0], q[3]))
    return np.array([(total + apart) % (2 * np.pi), tilt, (total - apart) % (2 * np.pi)])
