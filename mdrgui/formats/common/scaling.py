"""From the numbers that a file stores to the values that its header's slope and intercept make of them."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.progress import checkpoint


class Scaling(NamedTuple):
    slope: Array | float = 1.0  # AFNI has one for each volume
    intercept: float = 0.0

    def background(self, stored: Array) -> Array | None:
        """With an intercept no integer stands for exactly 0, so voxels with only the nearest one are 0."""
        if not (self.intercept and stored.dtype.kind in "iu"):
            return None

        def is_zero(numbers: Array) -> Array:
            checkpoint()
            return np.abs(numbers.astype(float) * self.slope + self.intercept) <= 0.501 * np.abs(self.slope)

        if stored.ndim <= 3:
            return is_zero(stored)
        return is_zero(stored.min(-1)) & is_zero(stored.max(-1))

    def applied(self, stored: Array) -> Array:
        if np.all(self.slope == 1) and not self.intercept:
            return stored
        values = stored.astype(complex if stored.dtype.kind == "c" else float)
        values *= self.slope
        values += self.intercept
        if (background := self.background(stored)) is not None:
            values[background] = 0
        return values


def checked_scaling(slope: float, intercept: float) -> Scaling:
    if not (np.isfinite([slope, intercept]).all() and slope):
        raise InputError("its intensity scaling is zero or not finite; repair the header")
    return Scaling(slope, intercept)
