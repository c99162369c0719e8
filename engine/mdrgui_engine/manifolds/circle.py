"""Angles, in radians. A point is any number that stands for its angle."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds.base import Compact, Segment

TURN = 2 * np.pi
# Files of integers have many opposite neighbours. Rounding must not choose their way round, even in float32.
_OPPOSITE = 1e-5


def wrapped(angles: Array) -> Array:
    """Into (−π, π]."""
    return angles - TURN * np.ceil(angles / TURN - 0.5)


def shortest(steps: Array) -> Array:
    """The shorter way round. Between opposite points it is the positive one."""
    return steps - TURN * np.ceil(steps * (1 / TURN) - (0.5 + _OPPOSITE / TURN))


class _Arc(Segment):
    def __init__(self, x: Array, y: Array) -> None:
        self._start, self._step = x, shortest(y - x)
        self.length = np.abs(self._step[0])

    def log(self) -> Array:
        return self._step

    def point(self, t: Array | float) -> Array:
        return self._start + t * self._step

    def turn(self) -> Array:
        return self._step[:0]


class Circle(Compact):
    dim, value_shape, curvature, injectivity_radius = 1, (), (0.0, 0.0), np.pi
    smoothness = 4.0  # a phase is made of long ramps. This gives TGV its usual ratio of 2.

    def pack(self, values: Array) -> Array:
        return np.array(values[None], float)

    def unpack(self, points: Array) -> Array:
        return wrapped(points[0])

    def segment(self, x: Array, y: Array) -> Segment:
        return _Arc(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        return x + v

    def reflect(self, p: Array, x: Array) -> Array:
        return wrapped(2 * p - x)

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return v

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        return np.zeros_like(v), np.ones((1, *v.shape))

    def embedded(self, points: Array) -> Array:
        return np.vstack([np.cos(points), np.sin(points)])

    def nearest(self, coordinates: Array) -> Array:
        return np.arctan2(coordinates[1:], coordinates[:1])
