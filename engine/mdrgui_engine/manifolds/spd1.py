"""2×2 SPD matrices of determinant 1: [[a² + h², a], [a, 1]] / h is the half-plane's point (a, h)."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.manifolds.hyperbolic import Hyperbolic
from mdrgui_engine.manifolds.spd import matrix_size, well_conditioned


def determinant(values: Array) -> Array:
    return values[..., 0, 0] * values[..., 1, 1] - values[..., 0, 1] * values[..., 1, 0]


class UnitSPD2(Hyperbolic):
    def __init__(self) -> None:
        super().__init__(2, radius=np.sqrt(2))
        self.value_shape = (2, 2)

    def pack(self, values: Array) -> Array:
        return np.array([values[:, 1, 0], np.sqrt(determinant(values))]) / values[:, 1, 1]

    def unpack(self, points: Array) -> Array:
        a, h = points
        return (np.array([[a * a + h * h, a], [a, np.ones_like(a)]]) / h).transpose(2, 0, 1)

    def size(self, values: Array) -> Array:
        return matrix_size(values)

    def valid(self, values: Array, typical_size: float) -> Array:
        valid = well_conditioned(values, 0.0)
        determinants = determinant(values[valid])
        # Derived: float32's rounding error times the largest accepted condition number is about 0.01.
        wrong = determinants[np.abs(determinants - 1) > 0.02]
        if wrong.size:
            raise InputError(
                f"spd1 needs determinant 1, but one matrix has {wrong[0]:.4g}; "
                "divide each by the root of its determinant, or use the manifold spd"
            )
        return valid
