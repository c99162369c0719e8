"""Angles and directions as their file stated them: in its scale, with its lengths, and in its number type."""

from dataclasses import replace

import numpy as np

from mdrgui.formats.common.base import Format
from mdrgui.formats.common.phase_scales import GREY_16, RADIANS, PhaseScale
from mdrgui.image import Image, Storage, meta_of
from mdrgui.kinds.base import Holds
from mdrgui_engine.arrays import Array


def with_lengths(image: Image, units: Array) -> Array:
    """A filled voxel that had no length gets the median one."""
    lengths = meta_of(image).storage.arrays.get("lengths")
    if lengths is None or lengths.shape != units.shape[: lengths.ndim]:
        return units
    had = np.isfinite(lengths) & (lengths > 0)
    lengths = np.where(had, lengths, np.median(lengths[had]) if had.any() else 1)
    return units * lengths.reshape(*lengths.shape, *[1] * (units.ndim - lengths.ndim))


def as_numbers(image: Image, storage: Storage, target: Format) -> tuple[Array, Storage, PhaseScale | None]:
    """Of angles. They are radians in any storage but the input's own. Complex values have no scale."""
    dtype, lengths = np.dtype(storage.dtype), storage.arrays.get("lengths")
    if dtype.kind == "c":
        phasors = with_lengths(image, np.exp(1j * image.values))
        # The air's zeros have no phase, and stay zeros.
        return phasors * (True if lengths is None else (lengths != 0) | (image.values != 0)), storage, None
    *fields, highest = storage.details.get("phase", [*RADIANS, np.pi])
    scale = PhaseScale(*fields)
    if Holds.MAPS not in target.holds and dtype not in (np.uint8, np.uint16):  # PNG has no other numbers
        scale, highest, storage = GREY_16, 0, replace(storage, dtype="<u2")
    whole = np.dtype(storage.dtype).kind in "iu"
    numbers = scale.numbers(image.values, abs(storage.details.get("scaling", (1, 0))[0]) * whole, highest)
    return np.rint(numbers) if whole and target.layout == "picture" else numbers, storage, scale
