"""Structure tensors of a picture or a volume, scaled to determinant 1.

1. Blur the image by σ, and take its gradient. σ and ρ are in units of the finest voxel spacing, so they are
   the same physical length along every axis.
2. Sum the gradient's outer product over any channels, and blur it by ρ.
3. Where the image is flat there is no orientation. The tensor there is 0, which counts as outside.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.parts import BLUR_REACH
from mdrgui_engine.manifolds.spd import well_conditioned
from mdrgui_engine.manifolds.spd1 import determinant
from mdrgui_engine.progress import checkpoint
from mdrgui_engine.settings import checked_number

# The default σ and ρ, by the number of axes. A picture's are the paper's. A volume's were chosen by hand: ρ
# must reach around a fibre, which runs in the one direction in which no nearby gradient points.
BLURS = {2: (0.8, 0.35), 3: (1.0, 2.0)}
_BLOCK = {2: 2048, 3: 128}  # a block's side in voxels, by axes. Set for memory: a block needs about 400 MB.
_FLOOR = 1e-3  # share of the trace added in 3D, or a straight fibre would be singular. Chosen by hand.


def _derivative(field: Array, axis: int) -> Array:
    """Return the derivative along an axis of `(*grid, channels)`.

    A picture has the paper's forward differences. A volume has Sobel's, because forward differences are
    offset by half a voxel and would tilt a fibre.
    """
    if field.ndim == 3:
        return np.diff(field, axis=axis, append=field.take([-1], axis))
    return np.stack([ndimage.sobel(channel, axis) / 32 for channel in np.moveaxis(field, -1, 0)], -1)


def _products(image: Array, sigma: float, rho: float, steps: Array) -> Array:
    """Return the unscaled structure tensors of `(*grid, channels)`. `steps` are the relative spacings."""
    n = len(steps)

    def blur(field: Array, width: float) -> Array:
        return ndimage.gaussian_filter(field, width / steps, truncate=BLUR_REACH, axes=range(n))

    smooth = blur(image.astype(float, order="C"), sigma)
    slopes = [_derivative(smooth, axis) / step for axis, step in enumerate(steps)]
    tensors = np.empty((*image.shape[:n], n, n))
    for i, j in combinations_with_replacement(range(n), 2):
        checkpoint()
        tensors[..., i, j] = tensors[..., j, i] = blur(np.einsum("...k,...k->...", slopes[i], slopes[j]), rho)
    return tensors


def block_means(field: Array, side: int, axes: int) -> Array:
    """Return the means over cubes of this side on the first `axes` axes. The last cubes may be cut short."""
    for axis in range(axes if side > 1 else 0):
        starts = np.arange(0, field.shape[axis], side)
        counts = np.diff(starts, append=field.shape[axis]).reshape(-1, *[1] * (field.ndim - axis - 1))
        field = np.add.reduceat(field, starts, axis, dtype=np.result_type(field, np.float32)) / counts
    return field


def _products_in_blocks(image: Array, sigma: float, rho: float, steps: Array, coarsen: int) -> Array:
    """Return `_products`, averaged over cubes of side `coarsen`, and computed in blocks to save memory.

    Each block has a margin as wide as the blurs and the gradient reach, so the blocks leave no seams.
    """
    n, side = len(steps), -(-_BLOCK[len(steps)] // coarsen) * coarsen
    grid = np.array(image.shape[:n])
    margin = (np.ceil(BLUR_REACH * sigma / steps + 1) + np.ceil(BLUR_REACH * rho / steps)).astype(int)
    tensors = np.empty((*-(-grid // coarsen), n, n))
    for corner in map(np.array, product(*(range(0, length, side) for length in grid))):
        end, first = np.minimum(corner + side, grid), np.maximum(corner - margin, 0)
        found = _products(image[tuple(map(slice, first, end + margin))], sigma, rho, steps)
        own = found[tuple(map(slice, corner - first, end - first))]
        tensors[tuple(map(slice, corner // coarsen, -(-end // coarsen)))] = block_means(own, coarsen, n)
    return tensors


def scale_to_determinant_1(tensors: Array, rounding: float = 0.0) -> Array:
    """Scale tensors in place to determinant 1, and return a mask of the singular ones.

    Singular tensors are scaled to trace 1, and count as missing. A tensor whose trace is at most `rounding`
    becomes 0.
    """
    n = tensors.shape[-1]
    flat = tensors.reshape(-1, n, n)

    def scale(block: slice) -> Array:
        part = flat[block]
        finite = np.isfinite(part).all((1, 2))
        part[~finite] = np.diag(np.arange(n) == 0)
        trace = np.einsum("nii->n", part)
        present = (trace > rounding) | ~finite
        part *= (present / np.where(present, trace, 1))[:, None, None]
        if n == 3:
            part += _FLOOR * np.eye(3) * (present & finite)[:, None, None]
        regular = present & well_conditioned(part, 0.0)
        size = np.sqrt(np.abs(determinant(part))) if n == 2 else np.cbrt(np.linalg.det(part))
        part /= np.where(regular, size, 1)[:, None, None]
        return present & ~regular

    return np.concatenate(in_blocks(scale, len(flat))).reshape(tensors.shape[:-2])


def structure_tensors(
    image: Array,
    sigma: float | None = None,
    rho: float | None = None,
    spacing: Sequence[float] = (1, 1),
    coarsen: int = 1,
) -> Array:
    """Return the structure tensors, `(*grid, n, n)`, in the frame of the grid's axes.

    `spacing` has an entry for each of the n axes of the grid. A further axis of `image` holds channels. With
    `coarsen`, each tensor is the mean over a cube of that many voxels a side, of the full-resolution tensors.
    """
    n, steps = len(spacing), np.array(spacing, float) / min(spacing)
    image = image if image.ndim > n else image[..., None]
    sigma = checked_number("sigma", BLURS[n][0] if sigma is None else sigma, 0, 100)
    rho = checked_number("rho", BLURS[n][1] if rho is None else rho, 0, 100)
    tensors = _products_in_blocks(image, sigma, rho, steps, coarsen)
    brightest = max(np.abs(np.nan_to_num(row.astype(float), posinf=0, neginf=0)).max() for row in image)
    rounding = (1e-12 * brightest) ** 2  # the trace that rounding errors alone could give
    image = block_means(image, coarsen, n)
    singular = scale_to_determinant_1(tensors, rounding)
    # Where the blur's tail reaches into a flat area, tensors are singular, but they are not holes to fill.
    places = np.argwhere(singular)
    is_flat = np.ones(len(places), bool)
    for offset in np.argwhere(np.ones((3,) * n)) - 1:
        near = (places + offset).clip(0, np.array(singular.shape) - 1)
        is_flat &= (image[tuple(near.T)] == image[tuple(places.T)]).all(-1)
    tensors[tuple(places[is_flat].T)] = 0
    return tensors
