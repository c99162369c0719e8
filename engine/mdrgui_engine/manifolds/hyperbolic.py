"""Hyperbolic space.

Values lie on the hyperboloid. They are stored as half-space coordinates (a, h), whose quotients a/h and
1/h are the hyperboloid's light-cone coordinates. The hyperboloid's formulas carry over,
without the cancellation in the Minkowski product that loses the digits of both near and far points.
"""

import numpy as np

from mdrgui_engine.arrays import TINY, Array, dot, norm
from mdrgui_engine.manifolds.base import Manifold, Segment
from mdrgui_engine.manifolds.isometries import half_space_to_hyperboloid, hyperboloid_to_half_space


def _log1p(x: Array) -> Array:
    """Return log(1 + x), faster than `np.log1p`. The second term corrects the rounding of the sum."""
    total = 1 + x
    return np.log(total) + (x - (total - 1)) / total


class _Arc(Segment):
    def __init__(self, x: Array, y: Array, radius: float) -> None:
        self._x, self._y, self._radius = x, y, radius
        self._offset = (y - x) / x[-1]
        self._ratio = y[-1] / x[-1]
        self._square = dot(self._offset, self._offset)
        # cosh − 1 and sinh of the angle need no transcendental function, and they add up to its expm1.
        excess = self._square / (2 * self._ratio)
        self._sinh = np.sqrt(excess) * np.sqrt(excess + 2)
        self._angle = _log1p(excess + self._sinh)
        self.length = radius * self._angle

    def log(self) -> Array:
        scale = (self.length + self._radius * TINY) / ((self._sinh + TINY) * self._ratio)
        v = self._offset * scale
        v[-1] += 0.5 * self._square * scale
        return v

    def point(self, t: Array | float) -> Array:
        angle = self._angle + TINY
        near, far = np.sinh((1 - t) * angle), np.sinh(t * angle) / self._ratio
        total = near + far
        point = self._x + (self._y - self._x) * (far / total)
        point[-1] = self._x[-1] * ((self._sinh + TINY) / total)
        return point

    def turn(self) -> Array:
        normal = -self._offset
        normal[-1] = 1 + self._ratio
        return normal / norm(normal)


class Hyperbolic(Manifold):
    """Hyperbolic space of constant curvature −1/radius². Values have their time-like coordinate last."""

    def __init__(self, dim: int, radius: float = 1.0) -> None:
        self.dim, self.value_shape = dim, (dim + 1,)
        self.radius, self.curvature = radius, (-1 / radius**2, -1 / radius**2)

    def pack(self, values: Array) -> Array:
        return hyperboloid_to_half_space(values.T)

    def unpack(self, points: Array) -> Array:
        return half_space_to_hyperboloid(points).T

    def valid(self, values: Array, typical_size: float) -> Array:
        # The tolerance allows for values that were stored in float32.
        return np.isclose(np.sqrt(1 + (values[:, :-1] ** 2).sum(1)), values[:, -1], rtol=1e-5, atol=0)

    def segment(self, x: Array, y: Array) -> Segment:
        return _Arc(x, y, self.radius)

    def exp(self, x: Array, v: Array) -> Array:
        v = v / self.radius
        across, up = dot(v[:-1], v[:-1]), v[-1]
        angle = np.sqrt(across + up * up) + TINY
        # angle − up, without cancellation when heading almost straight up
        slack = across / (angle + np.abs(up)) + (np.abs(up) - up)
        stretch = np.sinh(angle) / angle
        height = x[-1] / (np.exp(-angle) + slack * stretch)
        point = x + v * (stretch * height)
        point[-1] = height
        return point

    def reflect(self, p: Array, x: Array) -> Array:
        offset = p - x
        offset[-1] = x[-1]
        offset /= p[-1]
        offset *= p[-1] / dot(offset, offset)
        offset[:-1] += p[:-1]
        return offset

    def transport(self, turn: Array, v: Array, back: bool = False) -> Array:
        """Reflect v in the plane normal to `turn`, then in the horizontal one. `back` swaps them."""
        flip = np.append(np.ones(self.dim - 1), -1)[:, None]
        if back:
            v = v * flip
        v = v - turn * (2 * dot(turn, v))
        return v if back else v * flip

    def jacobi_modes(self, v: Array) -> tuple[Array, Array]:
        length = norm(v)
        # The Householder reflection that swaps the first axis with v has the modes as its rows.
        normal = v / (length + TINY)
        normal[0] += np.where(normal[0] < 0, -1, 1)
        directions = np.eye(self.dim)[..., None] - 2 * normal * normal[:, None] / dot(normal, normal)
        rates = np.repeat(self.jacobi_rate * length[None], self.dim, axis=0)
        rates[0] = 0
        return rates, directions
