"""Structure tensors of a picture or a volume, scaled to determinant 1.

1. Blur by σ, and take the gradient. Widths are in units of the finest spacing, so they are the same length
   along every axis.
2. Blur the gradient's outer product by ρ, summed over any channels.
3. Where the image is flat there is no orientation, and the tensor is 0, which counts as outside.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.manifolds.spd import well_conditioned
from mdrgui_engine.manifolds.spd1 import determinant
from mdrgui_engine.settings import checked_number

# σ and ρ by the number of axes. A picture's are the paper's. A fibre's direction is the one in which no
# gradient around it points, so in a volume ρ has to reach around the fibre.
BLURS = {2: (0.8, 0.35), 3: (1.0, 2.0)}
_FLOOR = 1e-3  # of the trace. A straight fibre's tensor is singular, and is the best of data.


def _slope(field: Array, axis: int) -> Array:
    """A volume's is Sobel's: the paper's forward differences are offset, and would tilt a fibre."""
    if field.ndim == 3:
        return np.diff(field, axis=axis, append=field.take([-1], axis))
    return np.stack([ndimage.sobel(channel, axis) / 32 for channel in np.moveaxis(field, -1, 0)], -1)


def _products(image: Array, sigma: float, rho: float, spacing: Array) -> tuple[Array, float]:
    """The blurred outer products of `(*grid, channels)`, and the trace that rounding alone could give."""
    n, steps = len(spacing), spacing / spacing.min()

    def blur(field: Array, width: float) -> Array:
        return ndimage.gaussian_filter(field, width / steps, mode="reflect", truncate=3, axes=range(n))

    smooth = blur(image.astype(float), checked_number("sigma", sigma, 0, 100))
    slopes = [_slope(smooth, axis) / step for axis, step in enumerate(steps)]
    tensors, rho = np.empty((*image.shape[:n], n, n)), checked_number("rho", rho, 0, 100)
    for i, j in combinations_with_replacement(range(n), 2):
        tensors[..., i, j] = tensors[..., j, i] = blur(np.einsum("...k,...k->...", slopes[i], slopes[j]), rho)
    return tensors, (1e-12 * np.max(np.abs(smooth), where=np.isfinite(smooth), initial=0)) ** 2


def scale_to_determinant_1(tensors: Array, rounding: float = 0.0) -> Array:
    """In place. Returns which are singular: they have no such scaling, keep trace 1, and count as missing."""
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
    image: Array, sigma: float | None = None, rho: float | None = None, spacing: Sequence[float] = (1, 1)
) -> Array:
    """`(*grid, n, n)` on the grid's axes, one for each of `spacing`. Any further axis holds channels."""
    n = len(spacing)
    image, (usual_sigma, usual_rho) = image.reshape(*image.shape[:n], -1), BLURS[n]
    tensors, rounding = _products(
        image,
        usual_sigma if sigma is None else sigma,
        usual_rho if rho is None else rho,
        np.array(spacing, float),
    )
    singular = scale_to_determinant_1(tensors, rounding)
    # The blur's last reach into a flat part is singular too, and is no hole to be filled.
    places = np.argwhere(singular)
    level = np.ones(len(places), bool)
    for offset in np.argwhere(np.ones((3,) * n)) - 1:
        near = (places + offset).clip(0, np.array(singular.shape) - 1)
        level &= (image[tuple(near.T)] == image[tuple(places.T)]).all(-1)
    tensors[tuple(places[level].T)] = 0
    return tensors
