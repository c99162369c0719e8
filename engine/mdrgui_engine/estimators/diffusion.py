"""Diffusion tensors from diffusion-weighted images."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.errors import InputError
from mdrgui_engine.estimators.dropouts import without_dropouts
from mdrgui_engine.estimators.least_squares import VOXELS_A_BLOCK, LogFitter
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.noise.from_residuals import noise_from_residuals
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.tensors.components import COMPONENT_WEIGHTS

B0_SHARE = 0.025  # of the largest b: scanners write small values such as 5 for unweighted images
_IMAGING_B, _IMAGING_SHARE = 100, 0.1  # in s/mm², and of the largest b. With more, it is a trace image.
_RESIDUAL_FIELDS = 32  # enough to measure the noise by, where hundreds would fill the memory


def unweighted(bvals: Array) -> Array:
    return bvals <= B0_SHARE * bvals.max()


def aimless(bvecs: Array) -> Array:
    lengths = np.linalg.norm(bvecs, axis=1)
    return ~(np.isfinite(lengths) & (lengths > 1e-6))


def nearly_unweighted(bvals: Array, bvecs: Array) -> Array:
    """Volumes with no direction whose b is only that of the imaging gradients, which Bruker states."""
    most = _IMAGING_B * (1e6 if bvals.max() > 1e6 else 1)  # b may be in s/m²
    return aimless(bvecs) & ~unweighted(bvals) & (bvals <= min(most, _IMAGING_SHARE * bvals.max()))


def effective_b(bvals: Array, bvecs: Array) -> Array:
    """A volume with a direction keeps its b, however small. As in MRtrix, a vector that is clearly off unit
    length scales it by its squared length.
    """
    lengths = np.nan_to_num(np.linalg.norm(bvecs, axis=1), posinf=0)
    return bvals * np.where(np.abs(lengths - 1) > 0.01, lengths**2, 1)


def shells(bvals: Array) -> list[tuple[float, int]]:
    """The typical b and the number of volumes of each. Scanners vary b by a few per cent within a shell."""
    rising = np.sort(bvals)
    breaks = np.flatnonzero(np.diff(rising) > np.maximum(0.08 * rising[1:], 0.005 * rising[-1])) + 1
    return [(float(np.median(shell)), len(shell)) for shell in np.split(rising, breaks)]


def design_matrix(bvals: Array, bvecs: Array) -> Array:
    """log S = design · (xx yy zz xy xz yz, log S₀)."""
    if not np.isfinite(bvals).all() or (bvals < 0).any():
        raise InputError("the b-values must be finite and not negative")
    lengths, none = np.linalg.norm(bvecs, axis=1), aimless(bvecs)
    if (lost := np.flatnonzero(none & ~unweighted(bvals))).size:
        raise InputError(
            f"volume {lost[0]} has b = {bvals[lost[0]]:g} but no direction; remove it if it is a trace image"
        )
    x, y, z = np.where(none[:, None], 0, bvecs / np.where(none, 1, lengths)[:, None]).T
    b = effective_b(bvals, bvecs)
    design = np.column_stack(
        [-b * c for c in (x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z)] + [b * 0 + 1]
    )
    singular = np.linalg.svd(design / np.append(np.full(6, b.max() or 1), 1), compute_uv=False)
    if len(singular) < 7 or singular[-1] < 1e-3 * singular[0]:
        raise InputError(
            "the gradients do not determine a tensor; it takes six independent directions and a b = 0 image"
        )
    return design


class Fit(NamedTuple):
    tensors: Array  # in the axes of the gradients, not clipped, and 0 outside the mask
    noise: Noise | None  # None if there are too few residuals to tell
    rejected: float = 0.0  # the share of the measurements that a robust fit left out


def _fitter(dwi: Array, bvals: Array, bvecs: Array, mask: Array) -> LogFitter:
    """One shell has no lower one to shift the weight to. On real scans, more rounds only add to its error."""
    design, b = design_matrix(bvals, bvecs), effective_b(bvals, bvecs)
    return LogFitter(design, dwi[mask], iterate=len(shells(b[~unweighted(b)])) > 1)


def _folding(volumes: int) -> Array:
    """Adds each volume's residuals to one of a few fields. Changing signs cancel what they have in common."""
    fields, k = min(volumes, _RESIDUAL_FIELDS), np.arange(volumes)
    return np.eye(fields)[k % fields] * (-1.0) ** (k // fields)[:, None]


@single_threaded_blas()
def fit_scan(dwi: Array, bvals: Array, bvecs: Array, mask: Array, robust: bool = False) -> Fit:
    """By weighted least squares. A `robust` fit first leaves out the measurements that have lost signal."""
    fitter = _fitter(dwi, bvals, bvecs, mask)
    kept = without_dropouts(fitter, np.array(np.nonzero(mask))) if robust else None
    volumes = np.flatnonzero(~unweighted(bvals))
    volumes = volumes[np.argsort(fitter.brightness()[volumes], kind="stable")]  # whatever the file's order
    folding = _folding(len(volumes))

    def work(block: slice) -> tuple[Array, ...]:
        fit = fitter.fit(block, None if kept is None else kept[block])
        freedom = ((1 - fit.leverage[:, volumes]) * (fit.weights[:, volumes] > 0)).mean(1) * folding.shape[1]
        scale = folding.shape[1] / np.sqrt(len(volumes) * np.maximum(freedom, 1e-3))
        residuals = (fit.residuals * np.sqrt(fit.weights))[:, volumes] @ folding * scale[:, None]
        covariance = fit.covariance[:, :6, :6] * np.outer(COMPONENT_WEIGHTS, COMPONENT_WEIGHTS)
        sensitivity = np.trace(covariance, axis1=1, axis2=2) / 6
        shape = (covariance / sensitivity[:, None, None])[fit.sound].sum(0, keepdims=True)
        return (
            fit.unknowns[:, :6],
            residuals.astype(np.float32),
            freedom[fit.sound],
            sensitivity,
            shape,
        )

    parts = in_blocks(work, fitter.size, VOXELS_A_BLOCK)
    unknowns, residuals, freedom, sensitivity, shapes = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )
    tensors = np.zeros((*mask.shape, 3, 3))
    tensors[mask] = sym3.to_matrices(unknowns.T)
    if not freedom.size:
        return Fit(tensors, None)
    sensitivity[np.isnan(residuals[:, 0])] = 0
    noise = noise_from_residuals(
        residuals.T, float(freedom.mean()), sensitivity, shapes.sum(0) / freedom.size, mask
    )
    return Fit(tensors, noise, 0.0 if kept is None else float(1 - kept.mean()))


@single_threaded_blas()
def fit_tensors(dwi: Array, bvals: Array, bvecs: Array, mask: Array, weighted: bool = True) -> Array:
    """The tensors alone."""
    fitter, tensors = _fitter(dwi, bvals, bvecs, mask), np.zeros((*mask.shape, 3, 3))
    parts = in_blocks(
        lambda block: fitter.fit(block, weighted=weighted).unknowns, fitter.size, VOXELS_A_BLOCK
    )
    tensors[mask] = sym3.to_matrices(np.concatenate(parts).T[:6])
    return tensors
