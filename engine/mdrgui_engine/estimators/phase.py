"""What the magnitude of a signal says of its phase: where there is only air, the noise, and the trust.

Complex noise of deviation σ turns a signal of magnitude m by about σ/m, as long as m is several σ. In air the
phase is uniform. σ is measured on the phase itself, because the magnitude's background is often filtered,
zeroed or out of the picture.
"""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import intersection, thinned
from mdrgui_engine.manifolds.circle import Circle
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.noise.whole import WholeNoise

_UNIFORM = np.pi / np.sqrt(3)  # the deviation of a phase that is all noise
_BINS = 40  # of the magnitudes, by their quantiles
_COHERENT = 0.35  # the mean cosine of second differences, which is exp(−3σ²/m²): a magnitude of 1.7σ
_LEAST_AIR = 50  # voxels. A smaller dark spot is a vein or a speckle, and is restored with little trust.
_TRUST = (0.05, 2.0)  # of the median voxel's


def _coherence(angles: Array) -> Array:
    """The cosine of second differences, along the axis where it is greatest on the whole. A ramp gives 1."""
    angles = np.nan_to_num(angles, posinf=0, neginf=0)
    cosines = (
        np.cos(np.pad(np.diff(angles, 2, axis), [(int(k == axis),) * 2 for k in range(angles.ndim)], "edge"))
        for axis in range(angles.ndim)
        if angles.shape[axis] > 2
    )
    return max(cosines, key=np.mean, default=np.ones(angles.shape))


def incoherent_share(angles: Array) -> float:
    return float(np.mean(ndimage.uniform_filter(_coherence(angles), 5) < _COHERENT / 2))


def _large_parts(mask: Array) -> Array:
    labels = ndimage.label(mask)[0]
    return mask & (np.bincount(labels.ravel())[labels] >= min(_LEAST_AIR, mask.size // 10))


def with_signal(angles: Array, magnitude: Array) -> Array:
    """Where there is more than air: all but the darkest voxels, as far as their phase is incoherent."""
    local, lit = ndimage.median_filter(magnitude, np.minimum(3, magnitude.shape)), magnitude > 0
    if not lit.any():
        return lit
    edges = np.unique(
        np.quantile(thinned(local[lit]), np.linspace(0, 1, min(_BINS, lit.sum() // 100 + 1) + 1))
    )
    bins = np.searchsorted(edges[1:-1], local[lit], "right")
    coherent = np.bincount(bins, _coherence(angles)[lit]) >= _COHERENT * np.bincount(bins).clip(1)
    # If nothing is coherent, the magnitude does not tell signal from air.
    first = int(coherent.argmax())
    air = _large_parts(~lit | (local < edges[first]) if first else ~lit)
    return _large_parts(~air) if air.any() else ~air


def noise_of_phase(angles: Array, magnitude: Array, tissue: Array) -> Noise | None:
    """None if no noise can be seen."""
    known = tissue & np.isfinite(angles) & (magnitude > 0)
    seen = WholeNoise(Circle(), angles, known, additive=False)[()]
    if not (judged := known & (seen.level > 0)).any():
        return None
    around = np.exp(
        ndimage.gaussian_filter(np.log(np.where(known, magnitude, 1)), 2)[judged]
        / ndimage.gaussian_filter(known * 1.0, 2)[judged]
    )
    sigma = np.median(seen.level[judged] * around)
    level = np.where(known, sigma / np.maximum(magnitude, sigma / _UNIFORM), _UNIFORM * tissue)
    return Noise(level, seen.covariance, seen.correlation, from_fit=True)


def weights_from_magnitude(magnitude: Array, tissue: Array | None) -> Array:
    """The magnitude and not its square, because the best α of total variation grows as the noise does."""
    lit = magnitude[intersection(magnitude > 0, tissue)]
    return (magnitude / (np.median(lit) if lit.size else 1)).clip(*_TRUST).astype(np.float32)
