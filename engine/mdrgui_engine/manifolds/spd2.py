"""P(2) in closed form, as the product of a line (log det / √2) and the matrices of determinant 1."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds.base import Manifold, Segment
from mdrgui_engine.manifolds.spd import matrix_size, well_conditioned
from mdrgui_engine.manifolds.spd1 import UnitSPD2, determinant

_SHAPES = UnitSPD2()


class _Geodesics(Segment):
    def __init__(self, x: Array, y: Array) -> None:
        self._start, self._growth = x[0], y[0] - x[0]
        self._arc = _SHAPES.segment(x[1:], y[1:])
        self.length = np.sqrt(self._growth**2 + self._arc.length**2)

    def log(self) -> Array:
        return np.vstack([self._growth, self._arc.log()])

    def point(self, t: Array | float) -> Array:
        return np.vstack([self._start + t * self._growth, self._arc.point(t)])

    def turn(self) -> Array:
        return self._arc.turn()


class SPD2(Manifold):
    dim, value_shape, curvature = 3, (2, 2), (-0.5, 0.0)

    def pack(self, values: Array) -> Array:
        size = matrix_size(values)
        unit = values / size[:, None, None]
        return np.vstack([np.sqrt(2) * np.log(size * np.sqrt(determinant(unit))), _SHAPES.pack(unit)])

    def unpack(self, points: Array) -> Array:
        return np.exp(self.log_scale(points))[:, None, None] * _SHAPES.unpack(points[1:])

    def size(self, values: Array) -> Array:
        return matrix_size(values)

    def valid(self, values: Array, typical_size: float) -> Array:
        return well_conditioned(values, typical_size)

    def log_scale(self, points: Array) -> Array:
        return points[0] / np.sqrt(2)

    def segment(self, x: Array, y: Array) -> Segment:
        return _Geodesics(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        return np.vstack([x[0] + v[0], _SHAPES.exp(x[1:], v[1:])])

    def reflect(self, p: Array, x: Array) -> Array:
        return np.vstack([2 * p[0] - x[0], _SHAPES.reflect(p[1:], x[1:])])

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        return np.vstack([v[0], _SHAPES.transport(turn, v[1:], back)])

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        rates, directions = np.zeros_like(v), np.zeros((3, *v.shape))
        directions[0, 0] = 1
        rates[1:], directions[1:, 1:] = _SHAPES.jacobi_modes(v[1:])
        return rates, directions
