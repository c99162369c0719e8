"""Diffusion tensors from diffusion-weighted images."""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.errors import InputError
from mdrgui_engine.manifolds import sym3

B0_SHARE = 0.025  # of the largest b: scanners write small values such as 5 for unweighted images


def unweighted(bvals: Array) -> Array:
    return bvals <= B0_SHARE * bvals.max()


def design_matrix(bvals: Array, bvecs: Array) -> Array:
    """log S = design · (xx yy zz xy xz yz, log S₀)."""
    if not np.isfinite(bvals).all() or (bvals < 0).any():
        raise InputError("the b-values must be finite and not negative")
    lengths = np.linalg.norm(bvecs, axis=1)
    aimless = ~(np.isfinite(lengths) & (lengths > 1e-6))
    if (lost := np.flatnonzero(aimless & ~unweighted(bvals))).size:
        raise InputError(
            f"volume {lost[0]} has b = {bvals[lost[0]]:g} but no direction; remove it if it is a trace image"
        )
    x, y, z = np.where(aimless[:, None], 0, bvecs / np.where(aimless, 1, lengths)[:, None]).T
    # As in MRtrix and FSL, a vector clearly off unit length scales b by its squared length.
    b = np.where(unweighted(bvals), 0, bvals * np.where(np.abs(lengths - 1) > 0.01, lengths**2, 1))
    design = np.column_stack(
        [-b * c for c in (x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z)] + [b * 0 + 1]
    )
    singular = np.linalg.svd(design / np.append(np.full(6, b.max() or 1), 1), compute_uv=False)
    if len(singular) < 7 or singular[-1] < 1e-3 * singular[0]:
        raise InputError(
            "the gradients do not determine a tensor; it takes six independent directions and a b = 0 image"
        )
    return design


def fit_tensors(dwi: Array, bvals: Array, bvecs: Array, mask: Array, weighted: bool = True) -> Array:
    """Least squares on the log signal, weighted by the squared signal that an unweighted fit predicts.

    The tensors are in the axes of `bvecs` and are not clipped. They are 0 outside the mask.
    """
    design = design_matrix(bvals, bvecs)
    scale = np.abs(design).max(0)
    design = design / scale
    inverse, products = (
        np.linalg.pinv(design),
        np.einsum("gi,gj->gij", design, design).reshape(len(design), -1),
    )
    signals = dwi[mask]
    floor = np.min(signals, where=signals > 0, initial=np.nanmax(signals, initial=1))

    def fit(block: slice) -> Array:
        signal = signals[block].astype(float)
        broken, empty = ~np.isfinite(signal).all(1), ~(signal > 0).any(1)
        logs = np.log(np.where(broken[:, None], 1, np.maximum(signal, floor)))
        unknowns = logs @ inverse.T
        if weighted:
            predicted = unknowns @ design.T
            weights = np.exp(2 * (predicted - predicted.max(1, keepdims=True)).clip(min=-9))
            normal = (weights @ products).reshape(-1, 7, 7)
            unknowns = np.linalg.solve(normal, ((weights * logs) @ design)[..., None])[..., 0]
        unknowns[empty], unknowns[broken] = 0, np.nan
        return sym3.to_matrices((unknowns / scale).T[:6])

    tensors = np.zeros((*mask.shape, 3, 3))
    tensors[mask] = np.concatenate(in_blocks(fit, len(signals), 8192))
    return tensors


def _otsu_threshold(values: Array) -> float:
    counts, edges = np.histogram(values.clip(max=np.percentile(values, 99)), 256)
    below, mass = counts.cumsum(), (counts * edges[1:]).cumsum()
    between = (mass[-1] * below - mass * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)
    return float(edges[1 + between.argmax()])


def brain_mask(dwi: Array, bvals: Array) -> Array:
    """The largest bright part of the mean weighted image, where scalp and eyes are dark, without holes."""
    mean = np.nan_to_num(dwi[..., ~unweighted(bvals)].mean(-1, dtype=float), posinf=0, neginf=0)
    core = np.squeeze(ndimage.median_filter(mean, 3))
    threshold = _otsu_threshold(core)
    bright = core > 0.75 * threshold  # fluid is dim too, and belongs to the brain
    if not bright.any() or core[~bright].mean() > 0.6 * core[bright].mean():
        return mean > 0  # no background to speak of
    # Opening cuts thin bridges to the scalp. The padding keeps it from eating the first and last slices.
    opened = ndimage.binary_opening(np.pad(bright, 2, mode="edge"))[(slice(2, -2),) * bright.ndim]
    labels, count = ndimage.label(opened if opened.any() else bright)
    largest = labels == 1 + np.bincount(labels.ravel())[1 : count + 1].argmax()
    largest = ndimage.binary_dilation(largest).reshape(mean.shape)
    return ndimage.binary_fill_holes(largest, np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])[..., None])
