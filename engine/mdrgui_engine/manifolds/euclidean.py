"""Euclidean space."""

import numpy as np

from mdrgui_engine.arrays import Array, norm
from mdrgui_engine.manifolds.base import Manifold, Segment, StraightSegment


class Euclidean(Manifold):
    curvature = (0.0, 0.0)

    def __init__(self, dim: int) -> None:
        self.dim, self.value_shape = dim, (dim,)

    def pack(self, values: Array) -> Array:
        return np.array(values.T, order="C")

    def unpack(self, points: Array) -> Array:
        return points.T

    def segment(self, x: Array, y: Array) -> Segment:
        return StraightSegment(x, step := y - x, norm(step))

    def exp(self, x: Array, v: Array) -> Array:
        return x + v

    def reflect(self, p: Array, x: Array) -> Array:
        return 2 * p - x

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return v
