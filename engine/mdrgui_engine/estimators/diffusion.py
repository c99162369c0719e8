"""Diffusion tensors from diffusion-weighted images."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.errors import InputError
from mdrgui_engine.estimators.dropouts import can_drop, without_dropouts
from mdrgui_engine.estimators.least_squares import VOXELS_A_BLOCK, LogFitter, Solution
from mdrgui_engine.estimators.scan import Scan, Signals
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.noise.from_residuals import Residuals, noise_from_residuals
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.progress import step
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


def _fitter(signals: Signals, bvals: Array, bvecs: Array) -> LogFitter:
    """One shell has no lower one to shift the weight to. On real scans, more rounds only add to its error."""
    design, b = design_matrix(bvals, bvecs), effective_b(bvals, bvecs)
    return LogFitter(design, signals, iterate=len(shells(b[~unweighted(b)])) > 1)


def _folding(weighted: Array, brightness: Array) -> Array:
    """Adds each weighted volume's residuals to one of a few fields, as a `(volumes, fields)` matrix.

    Changing signs cancel what they have in common. They go by brightness, whatever the file's order.
    """
    volumes = np.flatnonzero(weighted)
    fields, k = min(len(volumes), _RESIDUAL_FIELDS), np.arange(len(volumes))
    folding = np.zeros((len(weighted), fields))
    folding[volumes[np.argsort(brightness[volumes], kind="stable")], k % fields] = (-1.0) ** (k // fields)
    return folding


def _on_grid(components: Array, mask: Array) -> Array:
    tensors, voxels = np.zeros((mask.size, 3, 3)), np.flatnonzero(mask)

    def place(block: slice) -> None:
        tensors[voxels[block]] = sym3.to_matrices(components[:, block])

    in_blocks(place, len(voxels))
    return tensors.reshape(*mask.shape, 3, 3)


class _Fitted:
    """What is kept of each voxel's last fit: its components, and what tells their noise."""

    def __init__(self, fitter: LogFitter, weighted: Array) -> None:
        self._fitter, self._weighted = fitter, weighted
        self._folding = _folding(weighted, fitter.brightness)
        self.components, self._sensitivity = np.empty((6, fitter.size)), np.empty(fitter.size)
        self._folded = np.empty((fitter.size, self._folding.shape[1]), np.float32)
        self._freedom, self._sound = np.empty(fitter.size), np.zeros(fitter.size, bool)
        self._shapes = np.empty((fitter.size, 21), np.float32)  # upper triangles of the covariances

    def keep(self, voxels: slice | Array, fit: Solution) -> None:
        fitter, weighted, fields = self._fitter, self._weighted, self._folding.shape[1]
        self.components[:, voxels], self._sound[voxels] = fit.unknowns[:6], fit.sound
        # All leverages add up to the number of unknowns, so the few unweighted volumes give the others' sum.
        used, count = len(fit.unknowns) - fitter.leverage(fit, ~weighted).sum(0), np.count_nonzero(weighted)
        counted = count if fit.counted is None else np.count_nonzero(fit.counted[weighted], axis=0)
        self._freedom[voxels] = freedom = (counted - used) * (fields / count)
        scale = np.where(fit.sound, fit.level * fields / np.sqrt(count * np.maximum(freedom, 1e-3)), np.nan)
        self._folded[voxels] = ((fit.residuals * fit.roots).T @ self._folding) * scale[:, None]
        covariance = fitter.covariance(fit)[:6, :6]
        covariance *= np.outer(COMPONENT_WEIGHTS, COMPONENT_WEIGHTS)[..., None]
        variance = np.trace(covariance) / 6
        self._sensitivity[voxels] = np.where(fit.sound, variance, 0)
        self._shapes[voxels] = (covariance[np.triu_indices(6)] * (fit.sound / variance)).T

    def fit_all(self) -> None:
        fitter = self._fitter
        in_blocks(lambda block: self.keep(block, fitter.fit(block)), fitter.size, VOXELS_A_BLOCK, (0, 1))

    def residuals(self) -> Residuals:
        count, shape = max(np.count_nonzero(self._sound), 1), np.empty((6, 6))
        shape[np.triu_indices(6)] = shape.T[np.triu_indices(6)] = self._shapes.sum(0, float) / count
        return Residuals(
            self._folded, float(self._freedom[self._sound].sum() / count), self._sensitivity, shape
        )


def memory_to_fit(scan: Scan, voxels: int, robust: bool) -> float:
    """In bytes, beyond the scan itself, if that is freed once these voxels' signals have been copied."""
    volumes, grid = len(scan.volumes), scan.stored[..., 0].size
    signals = voxels * volumes * scan.stored.itemsize
    # The residuals, the components and a few indices; for the dropouts, two flags a measurement and the sums.
    a_voxel = 4 * min(volumes, _RESIDUAL_FIELDS) + 8 * 22 + 2 * volumes * robust
    fitting = voxels * a_voxel + grid * 8 * 11  # with the tensors, their noise and the unweighted image
    return signals + max(fitting - scan.stored.nbytes, grid * 8 * 2)


@single_threaded_blas()
def fit_signals(signals: Signals, bvals: Array, bvecs: Array, mask: Array, robust: bool = False) -> Fit:
    """By weighted least squares. A `robust` fit first leaves out the measurements that have lost signal."""
    with step("Measuring the signal"):
        fitter = _fitter(signals, bvals, bvecs)
    fitted, rejected = _Fitted(fitter, ~unweighted(bvals)), 0.0
    if robust and can_drop(fitter):
        kept = without_dropouts(fitter, np.array(np.nonzero(mask), np.int32), fitted.keep)
        rejected = 1 - np.count_nonzero(kept) / kept.size
        del kept
    else:
        with step("Fitting the tensors"):
            fitted.fit_all()
    components, residuals = fitted.components, fitted.residuals()
    del fitted
    with step("Measuring the noise"):
        noise = noise_from_residuals(residuals, mask)
    del residuals
    return Fit(_on_grid(components, mask), noise, rejected)


def fit_scan(dwi: Array, bvals: Array, bvecs: Array, mask: Array, robust: bool = False) -> Fit:
    """`fit_signals`, from a plain array."""
    return fit_signals(Scan.of(dwi).signals(mask), bvals, bvecs, mask, robust)


@single_threaded_blas()
def fit_tensors(dwi: Array, bvals: Array, bvecs: Array, mask: Array, weighted: bool = True) -> Array:
    """The tensors alone."""
    fitter = _fitter(Scan.of(dwi).signals(mask), bvals, bvecs)
    parts = in_blocks(
        lambda block: fitter.fit(block, weighted=weighted).unknowns[:6], fitter.size, VOXELS_A_BLOCK
    )
    return _on_grid(np.concatenate(parts, axis=1), mask)
