"""Flat space."""

import numpy as np

from mdrgui_engine.arrays import Array, norm
from mdrgui_engine.manifolds.base import Manifold, Segment


class _Line(Segment):
    def __init__(self, x: Array, y: Array) -> None:
        self._start, self._step = x, y - x
        self.length = norm(self._step)

    def log(self) -> Array:
        return self._step

    def point(self, t: Array | float) -> Array:
        return self._start + t * self._step

    def turn(self) -> Array:
        return self._step[:0]


class Euclidean(Manifold):
    curvature = (0.0, 0.0)

    def __init__(self, dim: int) -> None:
        self.dim, self.value_shape = dim, (dim,)

    def pack(self, values: Array) -> Array:
        return np.array(values.T, order="C")

    def unpack(self, points: Array) -> Array:
        return points.T

    def segment(self, x: Array, y: Array) -> Segment:
        return _Line(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        return x + v

    def reflect(self, p: Array, x: Array) -> Array:
        return 2 * p - x

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return v

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        return np.zeros_like(v), np.broadcast_to(np.eye(self.dim)[..., None], (self.dim, *v.shape))
