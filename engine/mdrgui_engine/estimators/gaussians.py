"""The fit of a Gaussian distribution to each pixel of a stack of frames."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError


def fit_gaussians(frames: Array) -> Array:
    """Return each pixel's maximum-likelihood (μ, σ), as `(*grid, 2)`, from `(frames, *grid)`."""
    if len(frames) < 2:
        raise InputError("one frame has no variance; give a stack of at least two")
    # Subtracting the first frame gives a constant pixel a σ of exactly 0.
    first = frames[0].astype(float)
    with np.errstate(invalid="ignore"):
        mean = sum(frame - first for frame in frames) / len(frames)
        variance = sum((frame - first - mean) ** 2 for frame in frames) / len(frames)
    return np.stack([first + mean, np.sqrt(variance)], axis=-1)
