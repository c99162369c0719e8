"""Reproducible synthetic images with a known truth. Their shapes and constants were chosen by hand."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from mdrgui_engine.arrays import Array
from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.manifolds.circle import wrapped


def rician(signal: Array, sigma: float, rng: np.random.Generator) -> Array:
    """Return the magnitude of the signal plus complex Gaussian noise of standard deviation `sigma`."""
    return np.hypot(signal + sigma * rng.normal(size=signal.shape), sigma * rng.normal(size=signal.shape))


def _prolate(direction: Array, along: Array | float, across: Array | float) -> Array:
    """Return tensors with the eigenvalue `along` in each direction, and `across` perpendicular to it."""
    unit = direction / np.maximum(np.linalg.norm(direction, axis=-1, keepdims=True), 1e-12)
    along, across = (np.asarray(value)[..., None, None] for value in (along, across))
    return across * np.eye(3) + (along - across) * unit[..., :, None] * unit[..., None, :]


def gradient_scheme(directions: int = 30, b: float = 1000) -> tuple[Array, Array]:
    """Return the b-values and b-vectors of three b = 0 volumes and of directions on a Fibonacci spiral."""
    k = np.arange(directions) + 0.5
    z, angle = k / directions, np.pi * (1 + np.sqrt(5)) * k
    spiral = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    return np.append(np.zeros(3), np.full(directions, b)), np.vstack([np.zeros((3, 3)), spiral])


def scanned(truth: Array, sigma: float, seed: int = 0) -> Array:
    """Return the tensors fitted to a simulated scan of `truth`. `sigma` is its Rician noise, or 1/SNR."""
    bvals, bvecs = gradient_scheme()
    tissue = np.asarray(truth.any((-1, -2)))
    dwi = np.zeros((*tissue.shape, len(bvals)), np.float32)
    b_matrices = np.einsum("g,gi,gj->ijg", bvals, bvecs, bvecs).reshape(9, -1)
    signal = np.exp(-truth[tissue].reshape(-1, 9) @ b_matrices)
    dwi[tissue] = rician(signal, sigma, np.random.default_rng(seed))
    return fit_tensors(dwi, bvals, bvecs, tissue)


def _arc(*control: tuple[float, float, float]) -> Array:
    """Return 80 points on the quadratic Bézier curve with these three control points."""
    t = np.linspace(0, 1, 80)[:, None]
    a, b, c = np.array(control)
    return (1 - t) ** 2 * a + 2 * t * (1 - t) * b + t**2 * c


# (centre line, radius) of the right hemisphere's tracts, in a head that spans −1 to 1.
_TRACTS = (
    (_arc((0, 0.36, 0), (0.2, 0.34, 0), (0.3, 0.74, 0)), 0.075),  # forceps minor
    (_arc((0, -0.33, 0), (0.24, -0.3, 0), (0.32, -0.78, 0)), 0.085),  # forceps major
    (_arc((0.4, 0.3, 0), (0.33, 0.18, 0.05), (0.27, 0.04, 0.1)), 0.055),  # internal capsule, front
    (_arc((0.24, -0.02, -1), (0.3, -0.04, 0), (0.4, -0.04, 1)), 0.075),  # corticospinal tract
    (_arc((0.33, -0.14, -1), (0.37, -0.16, 0), (0.47, -0.16, 1)), 0.07),
    (_arc((0.44, 0.52, 0), (0.76, -0.02, 0), (0.47, -0.62, 0)), 0.06),  # longitudinal fasciculus
)


def brain(shape: tuple[int, int, int] = (60, 72, 9), thickness: float = 0.12) -> Array:
    """Return the tensors of a slab of brain, in RAS axes and mm²/s: cortex, ventricles and white matter.

    `thickness` is the share of the head's height that the slab covers.
    """
    spans = [np.linspace(-end, end, n) * (n > 1) for n, end in zip(shape, (1, 1, thickness), strict=True)]
    signed_x, y, z = np.meshgrid(*spans, indexing="ij")
    radius = np.sqrt((signed_x / (0.93 - 0.07 * y)) ** 2 + (y / 0.96) ** 2 + z**2)
    inside = radius < 1
    side, x = np.where(signed_x < 0, -1, 1)[inside], np.abs(signed_x[inside])
    y, z, radius = y[inside], z[inside], radius[inside]

    def soft(distance: Array) -> Array:
        return np.clip(0.5 + distance / 0.04, 0, 1)

    def blend(tensors: Array, other: Array, share: Array) -> Array:
        return tensors + share[:, None, None] * (other - tensors)

    folds = np.cos(17 * np.arctan2(x, y) + 4 * z + 0.6 * side)
    outwards = np.column_stack([x, y, z])
    tensors = _prolate(outwards, 0.98e-3, 0.76e-3)
    white = soft(0.8 + 0.11 * folds - radius) * soft(np.hypot(x / 0.5, y / 0.32) * 0.3 - 0.3) * soft(x - 0.09)
    tensors = blend(tensors, _prolate(outwards, 1.2e-3, 0.54e-3), white)
    for line, width in _TRACTS:
        upright = np.ptp(line[:, 2]) > 1
        distance, nearest = cKDTree(line).query(outwards * (1, 1, 1 if upright else 0.15))
        tract = _prolate(np.gradient(line, axis=0)[nearest], 1.7e-3, 0.33e-3)
        tensors = blend(tensors, tract, soft(width - distance))
    ventricles = soft(0.065 * (1 - (y / 0.3) ** 4 - (z / 0.4) ** 2) - np.abs(x - 0.07 - 1.1 * y * y))
    fissure = soft(0.025 - x) * soft(np.abs(y) - 0.48)
    sulci = soft(radius - 1.06 + 0.2 * np.maximum(-folds, 0) ** 4)
    tensors = blend(tensors, 2.6e-3 * np.eye(3), np.maximum(ventricles, 0.7 * np.maximum(fissure, sulci)))
    mirror = np.column_stack([side, np.ones_like(x), np.ones_like(x)])
    volume = np.zeros((*shape, 3, 3))
    volume[inside] = tensors * mirror[:, :, None] * mirror[:, None]
    return volume


def inpainting_square(seed: int = 0) -> tuple[Array, Array, Array]:
    """Return 16×16 tensors that turn and grow, with one edge: the truth, a noisy copy and a hole's mask."""
    i, j = np.meshgrid(np.arange(16) / 15, np.arange(16) / 15, indexing="ij")
    angle = np.where(i < 0.5, 0.2 + 0.5 * j, 1.9 - 0.4 * j)
    direction = np.stack([np.cos(angle), np.sin(angle), 0.3 * j], -1)
    truth = _prolate(direction, 1.1e-3 + 0.9e-3 * j, 0.35e-3 + 0.2e-3 * i)
    hole = np.zeros((16, 16), bool)
    hole[2:13, 2:13] = True
    return truth, scanned(truth, 0.01, seed), hole


def shapes_picture(seed: int = 0) -> tuple[Array, Array]:
    """Return a 64×64 binary picture of four shapes, and a copy with Gaussian noise of σ = 0.2."""
    row, column = np.mgrid[:64, :64]
    clean = np.zeros((64, 64))
    clean[8:28, 7:29] = 1
    clean[np.hypot(row - 19, column - 47) < 11.5] = 1
    clean[(row > 35) & (row < 58) & (np.abs(column - 18) < (row - 35) * 0.6)] = 1
    clean[np.abs(row - 47) + np.abs(column - 47) < 13] = 1
    return clean, clean + 0.2 * np.random.default_rng(seed).normal(size=clean.shape)


def retina(size: int = 384, frames: int = 20, seed: int = 0) -> tuple[Array, Array]:
    """Return a retina's true (μ, σ) at each pixel, and a stack of frames that are drawn from them.

    The eye's tremor adds variance at the edges of the vessels.
    """
    rng = np.random.default_rng(seed)
    disc = np.array([0.5, 0.27])
    vessels = np.zeros((size, size))
    branches = [(disc, heading, 1.0) for heading in (0.45, 1.05, 2.1, 2.7, 3.7, 5.6)]
    while branches:
        point, heading, width = branches.pop()
        turning = rng.normal(0, 0.003)
        path = np.zeros((size, size))
        for _ in range(int(rng.uniform(60, 130))):
            turning = 0.95 * turning + rng.normal(0, 0.004)
            heading += turning
            point = point + np.array([np.cos(heading), np.sin(heading)]) / 450
            if (point >= 0).all() and (point < 1).all():
                path[tuple((point * size).astype(int))] = 1
        blur = max(3.2 * width * size / 384, 0.6)
        vessel = np.minimum(ndimage.gaussian_filter(path, blur) * blur * 3, 1) * width**0.5
        vessels = np.maximum(vessels, vessel)
        if width > 0.45:
            for turn in (-1, 1):
                bend = turn * rng.uniform(0.2, 0.6)
                branches.append((point, heading + bend, width * rng.uniform(0.6, 0.8)))
    row, column = np.mgrid[:size, :size] / size
    glow = 0.62 - 0.45 * ((row - 0.5) ** 2 + (column - 0.5) ** 2)
    fovea = 0.13 * np.exp(-((row - 0.5) ** 2 + (column - 0.68) ** 2) / 0.008)
    optic_disc = 0.35 * np.exp(-((((row - disc[0]) ** 2 + (column - disc[1]) ** 2) / 0.006) ** 2))
    mean = (glow - fovea + optic_disc) * (1 - 0.55 * vessels)
    tremor = np.hypot(*np.gradient(ndimage.gaussian_filter(mean, 1))) * 1.8 * size / 384
    sigma = np.hypot(0.06 * np.sqrt(mean), tremor)
    return np.stack([mean, sigma], -1), mean + sigma * rng.normal(size=(frames, size, size))


def fringes(side: int = 128, noise: float = 0.45) -> tuple[Array, Array]:
    """Return the wrapped phase of a hill on a slope, crossed by a fault: the truth, and a noisy copy."""
    x, y = np.indices((side, side)) / 128
    truth = 9 * x + 26 * np.exp(-((x - 0.42) ** 2 + (y - 0.55) ** 2) / 0.07) + 2.0 * (x + 0.4 * y > 0.95)
    return wrapped(truth), wrapped(truth + np.random.default_rng(0).normal(0, noise, truth.shape))


def whirl(side: int = 32, noise: float = 0.25) -> tuple[Array, Array]:
    """Return unit vectors that form a vortex beside a constant band: the truth, and a noisy copy."""
    x, y = np.indices((side, side)) - (side - 1) / 2
    truth = np.dstack([-y, x, 8 * np.exp(-(x * x + y * y) / 30)])
    truth[y < -0.3 * side] = (-1, 0, -0.4)
    truth /= np.linalg.norm(truth, axis=-1, keepdims=True)
    noisy = truth + np.random.default_rng(0).normal(0, noise, truth.shape)
    return truth, noisy / np.linalg.norm(noisy, axis=-1, keepdims=True)
