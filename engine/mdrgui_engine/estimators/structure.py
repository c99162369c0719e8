"""Structure tensors of a picture, scaled to determinant 1."""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds.spd import well_conditioned
from mdrgui_engine.manifolds.spd1 import determinant
from mdrgui_engine.settings import checked_number

SIGMA, RHO = 0.8, 0.35  # the paper's


def _blur(planes: Array, width: float) -> Array:
    return ndimage.gaussian_filter(planes, width, mode="reflect", truncate=3, axes=(0, 1))


def structure_tensors(picture: Array, sigma: float = SIGMA, rho: float = RHO) -> Array:
    """`(rows, columns, 2, 2)` on the axes (row, column), summed over any colour channels.

    A singular tensor has no such scaling. It is returned as diag(1, 0), which counts as missing.
    """
    sigma, rho = checked_number("sigma", sigma, 0, 100), checked_number("rho", rho, 0, 100)
    smooth = _blur(np.atleast_3d(picture).astype(float), sigma)
    gradient = np.stack(
        [np.diff(smooth, axis=axis, append=smooth.take([-1], axis)) for axis in (0, 1)], axis=-1
    )
    tensors = _blur(np.einsum("rcki,rckj->rcij", gradient, gradient), rho).reshape(-1, 2, 2)
    regular = np.asarray(np.isfinite(tensors).all((1, 2)))
    rounding = (1e-12 * np.abs(smooth[np.isfinite(smooth)]).max(initial=0)) ** 2
    regular[regular] = well_conditioned(tensors[regular], rounding)
    tensors[regular] /= np.sqrt(determinant(tensors[regular]))[:, None, None]
    tensors[~regular] = np.diag([1.0, 0.0])
    return tensors.reshape(*picture.shape[:2], 2, 2)
