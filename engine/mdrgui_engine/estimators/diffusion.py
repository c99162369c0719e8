"""The fit of diffusion tensors to diffusion-weighted images (DWI).

`bvals` has the shape `(volumes,)`, and `bvecs` has the shape `(volumes, 3)`. `least_squares.py` describes the
fit, `unusable.py` the measurements that it leaves out, and `dropouts.py` the robust fit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.errors import InputError
from mdrgui_engine.estimators.dropouts import can_drop, without_dropouts
from mdrgui_engine.estimators.halves import fit_halves
from mdrgui_engine.estimators.least_squares import LogFitter, Solution
from mdrgui_engine.estimators.scan import Scan, Signals
from mdrgui_engine.estimators.unusable import Excluded, kept_by, unusable
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.noise.from_residuals import Residuals, noise_from_residuals
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.progress import step
from mdrgui_engine.tensors.components import COMPONENT_WEIGHTS

# All chosen by hand.
_B0_SHARE = 0.025  # a b up to this share of the largest counts as 0: scanners write values such as 5 for it
_IMAGING_B, _IMAGING_SHARE = 100, 0.1  # the highest b of imaging gradients: in s/mm², and over the largest b
_ONE_SHELL = (
    0.9  # b-values that all exceed this share of the largest cannot tell S₀ from the mean diffusivity
)
_FASTEST_DIFFUSION = 4.5e-3  # in mm²/s: that of free water at body temperature, and half as much for noise
_RESIDUAL_FIELDS = 32  # residuals kept for each voxel. They suffice for the noise, and bound the memory.


def unweighted(bvals: Array) -> Array:
    """Return which volumes count as b = 0."""
    return bvals <= _B0_SHARE * bvals.max()


def b_unit(bvals: Array) -> float:
    """Return 1 s/mm² in the unit of the b-values, which their size shows: s/m², s/mm² or ms/µm²."""
    return 1e6 if bvals.max() > 1e6 else 1.0 if bvals.max() > 50 else 1e-3


def _has_no_direction(bvecs: Array) -> Array:
    """Return which gradient vectors are zero or not finite."""
    lengths = np.linalg.norm(bvecs, axis=1)
    return ~(np.isfinite(lengths) & (lengths > 1e-6))


def nearly_unweighted(bvals: Array, bvecs: Array) -> Array:
    """Return which volumes have no direction, and a b so small that it comes from the imaging gradients.

    Bruker scanners state such a b for their unweighted volumes.
    """
    most = _IMAGING_B * (1e6 if bvals.max() > 1e6 else 1)  # b may be in s/m²
    return _has_no_direction(bvecs) & ~unweighted(bvals) & (bvals <= min(most, _IMAGING_SHARE * bvals.max()))


def effective_b(bvals: Array, bvecs: Array) -> Array:
    """Return the b-values that the fit uses. A volume with a direction keeps its b, however small.

    As in MRtrix, if a gradient vector is more than 1% off unit length, b is multiplied by its squared length.
    """
    lengths = np.nan_to_num(np.linalg.norm(bvecs, axis=1), posinf=0)
    return bvals * np.where(np.abs(lengths - 1) > 0.01, lengths**2, 1)


def shells(bvals: Array) -> list[tuple[float, int]]:
    """Return each shell's median b and number of volumes. Within a shell, b may vary by a few per cent."""
    rising = np.sort(bvals)
    breaks = np.flatnonzero(np.diff(rising) > np.maximum(0.08 * rising[1:], 0.005 * rising[-1])) + 1
    return [(float(np.median(shell)), len(shell)) for shell in np.split(rising, breaks)]


def design_matrix(bvals: Array, bvecs: Array) -> Array:
    """Return the `(volumes, 7)` matrix for which log S = design · (xx, yy, zz, xy, xz, yz, log S₀)."""
    if not np.isfinite(bvals).all() or (bvals < 0).any():
        raise InputError("the b-values must be finite and not negative")
    undetermined = "the gradients do not determine a tensor"
    if not bvals.size:
        raise InputError(f"{undetermined}, as there are none")
    lengths, undirected = np.linalg.norm(bvecs, axis=1), _has_no_direction(bvecs)
    if (lost := np.flatnonzero(undirected & ~unweighted(bvals))).size:
        raise InputError(
            f"volume {lost[0]} has b = {bvals[lost[0]]:g} but no direction; remove it if it is a trace image"
        )
    x, y, z = np.where(undirected[:, None], 0, bvecs / np.where(undirected, 1, lengths)[:, None]).T
    b = effective_b(bvals, bvecs)
    products = x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z
    design = np.column_stack([-b * product for product in products] + [b * 0 + 1])
    singular = np.linalg.svd(design / np.append(np.full(6, b.max() or 1), 1), compute_uv=False)
    if len(singular) < 7 or singular[-1] < 1e-3 * singular[0]:
        raise InputError(f"{undetermined}; give six independent directions and a b = 0 image")
    if b.min() > _ONE_SHELL * b.max():
        raise InputError(
            f"{undetermined}, as b is {b.min():g} to {b.max():g} in every volume; add a b = 0 image"
        )
    return design


class Fit(NamedTuple):
    """The result of a tensor fit.

    tensors: `(*grid, 3, 3)`, in the gradients' frame. They are 0 outside the mask, and may be indefinite.
    noise: the noise of the tensors, or None if there are too few residuals to estimate it.
    left_out: `(n, ⌈volumes / 8⌉)`, a bit for each measurement of the mask's voxels, as from `np.packbits`. It
        is set where the measurement was not used.
    s0, residual: `(n,)`, the fitted signal at b = 0, and the RMS error of the measurements that were used.
        They are 0 where a voxel has no value.
    unusable: the share of the measurements that are excluded, missing zeros or not finite.
    rejected: the share of the measurements that a robust fit left out besides.
    """

    tensors: Array
    noise: Noise | None
    left_out: Array
    s0: Array
    residual: Array
    unusable: float
    rejected: float


def _fitter(signals: Signals, bvals: Array, bvecs: Array) -> LogFitter:
    """Return the fitter, which iterates its weights only if there are several shells.

    A single shell has no lower shell to move the weight to, and on real scans more rounds only add error.
    """
    design, b = design_matrix(bvals, bvecs), effective_b(bvals, bvecs)
    several = len(shells(b[~unweighted(b)])) > 1
    return LogFitter(design, signals, b * (_FASTEST_DIFFUSION / b_unit(b)) if several else None)


def _folding(weighted: Array, brightness: Array) -> Array:
    """Return a `(volumes, fields)` matrix that sums the weighted volumes' residuals into a few fields.

    The signs alternate, so that what the residuals have in common cancels. The volumes are taken in order of
    brightness, so that their order in the file does not matter.
    """
    volumes = np.flatnonzero(weighted)
    fields, k = min(len(volumes), _RESIDUAL_FIELDS), np.arange(len(volumes))
    folding = np.zeros((len(weighted), fields))
    folding[volumes[np.argsort(brightness[volumes], kind="stable")], k % fields] = (-1.0) ** (k // fields)
    return folding


def _on_grid(components: Array, mask: Array) -> Array:
    """Return the tensors `(*grid, 3, 3)` from the components `(6, n)` of the mask's voxels."""
    tensors, voxels = np.zeros((mask.size, 3, 3)), np.flatnonzero(mask)

    def place(block: slice) -> None:
        tensors[voxels[block]] = sym3.to_matrices(components[:, block])

    in_blocks(place, len(voxels))
    return tensors.reshape(*mask.shape, 3, 3)


class _LatestFits:
    """The components from each voxel's latest fit, and the residuals from which their noise is estimated."""

    def __init__(self, fitter: LogFitter, weighted: Array) -> None:
        self._fitter, self._weighted = fitter, weighted
        self._folding = _folding(weighted, fitter.brightness)
        self.components, self._sensitivity = np.empty((6, fitter.size)), np.empty(fitter.size)
        self._folded = np.empty((fitter.size, self._folding.shape[1]), np.float32)
        self._freedom, self._valid = np.empty(fitter.size), np.zeros(fitter.size, bool)
        self._covariances = np.empty((fitter.size, 21), np.float32)  # upper triangles, at mean variance 1
        self.s0, self.residual = np.empty((2, fitter.size), np.float32)

    def keep(self, voxels: slice | Array, fit: Solution) -> None:
        """Record a fit of these voxels, in place of any earlier fit."""
        fitter, weighted, fields = self._fitter, self._weighted, self._folding.shape[1]
        self.components[:, voxels], self._valid[voxels] = fit.unknowns[:6], fit.valid
        measured = fitter.volumes if fit.counted is None else fit.counted.sum(0, np.int32).clip(1)
        self.s0[voxels] = np.where(fit.valid, np.exp(fit.unknowns[6].clip(max=80)), 0)  # float32 ends at e⁸⁸
        self.residual[voxels] = np.where(
            fit.valid, np.nan_to_num(np.sqrt(fit.misfit / measured), posinf=0), 0
        )
        # Leverages sum to the number of unknowns, so only those of the few unweighted volumes are computed.
        used, count = len(fit.unknowns) - fitter.leverage(fit, ~weighted).sum(0), np.count_nonzero(weighted)
        counted = count if fit.counted is None else fit.counted[weighted].sum(0, np.int32)
        self._freedom[voxels] = freedom = (counted - used) * (fields / count)
        scale = np.where(fit.valid, fit.level * fields / np.sqrt(count * np.maximum(freedom, 1e-3)), np.nan)
        self._folded[voxels] = ((fit.residuals * fit.roots).T @ self._folding) * scale[:, None]
        covariance = fitter.covariance(fit)[:6, :6]
        covariance *= np.outer(COMPONENT_WEIGHTS, COMPONENT_WEIGHTS)[..., None]
        variance = np.trace(covariance) / 6
        self._sensitivity[voxels] = np.where(fit.valid, variance, 0)
        self._covariances[voxels] = (covariance[np.triu_indices(6)] * (fit.valid / variance)).T

    def fit_all(self, left_out: Array) -> None:
        def work(block: slice) -> None:
            self.keep(block, self._fitter.fit(block, kept_by(left_out[block], self._fitter.volumes)))

        in_blocks(work, self._fitter.size, VOXELS_A_BLOCK, (0, 1))

    def residuals(self) -> Residuals:
        count, shape = max(np.count_nonzero(self._valid), 1), np.empty((6, 6))
        shape[np.triu_indices(6)] = shape.T[np.triu_indices(6)] = self._covariances.sum(0, float) / count
        freedom = float(self._freedom[self._valid].sum() / count)
        return Residuals(self._folded, freedom, self._sensitivity, shape)


def memory_to_fit(scan: Scan, voxels: int, robust: bool) -> float:
    """Return the peak memory in bytes, beyond the scan's own, that a fit of this many voxels needs.

    The scan is assumed to be freed once the voxels' signals have been copied.
    """
    volumes, grid = len(scan.volumes), scan.stored[..., 0].size
    signals = voxels * volumes * scan.stored.itemsize
    # Each voxel has residuals, components and indices. A robust fit adds two flags for each measurement.
    a_voxel = 4 * min(volumes, _RESIDUAL_FIELDS) + 8 * 23 + volumes / 8 + 2 * volumes * robust
    fitting = voxels * a_voxel + grid * 8 * 11  # with the tensors, their noise and the unweighted image
    return signals + max(fitting - scan.stored.nbytes, grid * 8 * 2)


def _share(bits: Array, volumes: int) -> float:
    """Return the share of the measurements whose bits are set."""
    ones = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(1, dtype=np.uint8)
    return int(ones[bits[bits > 0]].sum(dtype=np.int64)) / max(len(bits) * volumes, 1)


@single_threaded_blas()
def fit_signals(
    signals: Signals,
    bvals: Array,
    bvecs: Array,
    mask: Array,
    robust: bool = False,
    excluded: Excluded | None = None,
) -> Fit:
    """Fit tensors to the signals of the mask's voxels by weighted least squares, and estimate their noise.

    Every fit leaves out the `excluded` and the unusable measurements. A `robust` fit also leaves out those
    that have lost signal.
    """
    with step("Measuring the signal"):
        fitter = _fitter(signals, bvals, bvecs)
        left_out = unusable(fitter, signals, excluded)
    fitted, lost = _LatestFits(fitter, ~unweighted(bvals)), _share(left_out, fitter.volumes)
    if robust and can_drop(fitter):
        position = np.array(np.nonzero(mask), np.int32)
        kept = without_dropouts(fitter, kept_by(left_out, fitter.volumes), position, fitted.keep)
        left_out = np.packbits(np.logical_not(kept, out=kept), axis=1)
        del kept, position
    else:
        with step("Fitting the tensors"):
            fitted.fit_all(left_out)
    components, residuals, s0, residual = fitted.components, fitted.residuals(), fitted.s0, fitted.residual
    del fitted
    with step("Measuring the noise"):
        noise = noise_from_residuals(residuals, mask)
        del residuals
        if noise:
            design, md = design_matrix(bvals, bvecs), components[:3].mean(0)
            halves = fit_halves(fitter, design, ~unweighted(bvals), mask, noise, left_out, md)
            noise = replace(noise, halves=halves)
    rejected = _share(left_out, fitter.volumes) - lost
    return Fit(_on_grid(components, mask), noise, left_out, s0, residual, lost, rejected)


def fit_scan(dwi: Array, bvals: Array, bvecs: Array, mask: Array, robust: bool = False) -> Fit:
    """Return the result of `fit_signals` for a plain array, `(*grid, volumes)`."""
    return fit_signals(Scan.of(dwi).signals(mask), bvals, bvecs, mask, robust)


@single_threaded_blas()
def fit_tensors(dwi: Array, bvals: Array, bvecs: Array, mask: Array, weighted: bool = True) -> Array:
    """Return the tensors `(*grid, 3, 3)` fitted to a plain array, without estimating their noise."""
    signals = Scan.of(dwi).signals(mask)
    fitter = _fitter(signals, bvals, bvecs)
    left_out = unusable(fitter, signals)

    def work(block: slice) -> Array:
        return fitter.fit(block, kept_by(left_out[block], fitter.volumes), weighted).unknowns[:6]

    return _on_grid(np.concatenate(in_blocks(work, fitter.size, VOXELS_A_BLOCK), axis=1), mask)
