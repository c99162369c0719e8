"""The circle of angles in radians. Points are not kept wrapped: any real number stands for its angle."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds.base import Compact, Segment, StraightSegment

TURN = 2 * np.pi
# Angles within this many radians of opposite count as opposite. Integer files have many such neighbours, and
# rounding must not choose their way round. Derived: well above float32's rounding error at π.
_OPPOSITE = 1e-5


def wrapped(angles: Array) -> Array:
    """Return the angles wrapped into (−π, π]."""
    return angles - TURN * np.ceil(angles / TURN - 0.5)


def shortest(steps: Array) -> Array:
    """Return differences of angles the shorter way round. Between opposite points they are positive."""
    return steps - TURN * np.ceil(steps * (1 / TURN) - (0.5 + _OPPOSITE / TURN))


class Circle(Compact):
    dim, value_shape, curvature, injectivity_radius = 1, (), (0.0, 0.0), np.pi
    # Phases consist of long ramps. Set on MVIRT's syntheticSAR; it gives TGV its usual ratio of 2.
    smoothness = 4.0

    def pack(self, values: Array) -> Array:
        return np.array(values[None], float)

    def unpack(self, points: Array) -> Array:
        return wrapped(points[0])

    def segment(self, x: Array, y: Array) -> Segment:
        return StraightSegment(x, step := shortest(y - x), np.abs(step[0]))

    def exp(self, x: Array, v: Array) -> Array:
        return x + v

    def reflect(self, p: Array, x: Array) -> Array:
        return wrapped(2 * p - x)

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return v

    def embedded(self, points: Array) -> Array:
        return np.vstack([np.cos(points), np.sin(points)])

    def nearest(self, coordinates: Array) -> Array:
        return np.arctan2(coordinates[1:], coordinates[:1])
