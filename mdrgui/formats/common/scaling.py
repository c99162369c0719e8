"""Conversion between a file's stored numbers and their values, by the header's slope and intercept."""

from typing import NamedTuple

import numpy as np

from mdrgui.image import Storage
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.progress import checkpoint


class Scaling(NamedTuple):
    """A header's intensity scaling: value = slope × stored number + intercept."""

    slope: Array | float = 1.0  # AFNI has one for each volume
    intercept: float = 0.0

    def background(self, stored: Array) -> Array | None:
        """Return the voxels that stand for 0 in every volume, or None unless integers have an intercept.

        With an intercept, no integer may stand for exactly 0, so the nearest integer counts as 0.
        """
        if not (self.intercept and stored.dtype.kind in "iu"):
            return None

        def is_zero(numbers: Array) -> Array:
            checkpoint()
            return np.abs(numbers.astype(float) * self.slope + self.intercept) <= 0.501 * np.abs(self.slope)

        if stored.ndim <= 3:
            return is_zero(stored)
        return is_zero(stored.min(-1)) & is_zero(stored.max(-1))

    def applied(self, stored: Array) -> Array:
        """Return the values of the stored numbers, with exactly 0 in the background."""
        if np.all(self.slope == 1) and not self.intercept:
            return stored
        values = stored.astype(complex if stored.dtype.kind == "c" else float)
        values *= self.slope
        values += self.intercept
        if (background := self.background(stored)) is not None:
            values[background] = 0
        return values


def checked_scaling(slope: float, intercept: float) -> Scaling:
    """Return the scaling, or raise `InputError` if it is not finite or its slope is 0."""
    if not (np.isfinite([slope, intercept]).all() and slope):
        raise InputError("its intensity scaling is zero or not finite; repair the header")
    return Scaling(slope, intercept)


def quantised(data: Array, storage: Storage, scalable: bool = True) -> tuple[Array, float, float]:
    """Return the data in the storage's number type, with the slope and intercept that give the values back.

    Integers keep the input's scaling if the data fit it. Otherwise signed integers get a new slope, and other
    data become float32. Pass `scalable=False` if the format cannot store a slope.
    """
    dtype = np.dtype(storage.dtype)
    if dtype.kind in "fc":
        return data.astype(dtype, copy=False), 1.0, 0.0
    limits = np.iinfo(dtype)
    if np.isfinite(data).all():
        slope, intercept = storage.details.get("scaling", (1.0, 0.0)) if scalable else (1.0, 0.0)
        steps = np.rint((data - intercept) / slope)
        if limits.min <= steps.min() and steps.max() <= limits.max:
            return steps.astype(dtype), slope, intercept
        if scalable and dtype.kind == "i":
            slope = float(np.float32(np.abs(data).max() / (0.999 * limits.max)))
            return np.rint(data / slope).astype(dtype), slope, 0.0
    return data.astype(np.float32), 1.0, 0.0
