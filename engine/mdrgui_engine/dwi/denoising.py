"""Denoised DWI that agrees with the restored tensors, and keeps what is not a tensor.

1. Take each voxel's residuals: its signals less those that its fitted tensor predicts. Find their principal
   components over the volumes, on a sample of the voxels.
2. Predict the residuals of dropouts from the voxel's other residuals, by those components.
3. Measure the noise on weak components, and denoise the residuals (`residual_filter.py`).
4. Add them to the signals that the restored tensor predicts. A voxel that was filled in gets its brightness
   and its residuals by interpolation.
5. Fit a tensor to the sum, and multiply the signals by what turns that tensor into the restored one. So a fit
   to the output gives the restored tensor, although the fit is not linear.

The Rician bias of the signals is kept, as the tools that read DWI expect.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, dot, in_blocks
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.dwi.residual_filter import filtered, interpolate, wiener_gain
from mdrgui_engine.estimators.diffusion import design_matrix, fit_tensors
from mdrgui_engine.estimators.scan import Signals
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK, thinned
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.noise.from_residuals import Residuals, noise_from_residuals
from mdrgui_engine.progress import step

# Derived: order 4 has 9 harmonics, and each further shell adds 6 of orders 0 and 2, so 24 hold three.
_LEADING = 24
_UNKNOWNS = 7  # of the fit; the residuals have that many dimensions fewer than there are volumes
# Chosen by hand:
_WEAK = 12  # components on which the noise is measured, after the strongest third
_SAMPLE = 20_000  # voxels from which the components are found
_IMPUTATIONS = 4  # rounds of step 2
_CORRECTIONS = 2  # rounds of step 5; the second leaves well under 1% of the tensor
_FLOOR = 0.1  # no signal is less than this share of what the restored tensor predicts
_EXPONENTS = -30.0, 3.0  # the range of log(S / S₀). A wild fit would otherwise overflow beyond its shells.


class FittedScan(NamedTuple):
    """The measurements of n voxels, and the tensors that were fitted to them.

    graph: the n voxels on their grid.
    gains: `(volumes,)`, by which the signals are divided.
    fitted: `(volumes,)`, true for the volumes that the fit used.
    left_out: `(n, volumes)`, true for dropouts and other measurements that are not to be read.
    tensors: `(6, n)`, as xx yy zz xy xz yz in the frame of `bvecs`.
    known: `(n,)`, false for the voxels whose measurements are all discarded.
    """

    graph: Graph
    signals: Signals
    bvals: Array
    bvecs: Array
    gains: Array
    fitted: Array
    left_out: Array
    tensors: Array
    known: Array

    def decay(self, tensors: Array) -> Array:
        """Return S / S₀ for tensors `(6, m)`, as `(volumes, m)`."""
        return np.exp((design_matrix(self.bvals, self.bvecs)[:, :6] @ tensors).clip(*_EXPONENTS))

    def residuals(self, voxels: slice | Array) -> tuple[Array, Array, Array]:
        """Return the fit's predictions, its residuals and which of them count, each `(volumes, m)`."""
        signal = self.signals.values(voxels) / self.gains[:, None]
        counted = ~self.left_out[voxels].T & np.isfinite(signal) & self.known[voxels]
        signal = np.where(counted, signal, 0)
        predicted = self.decay(np.where(self.known[voxels], self.tensors[:, voxels], 0))
        predicted *= _amplitude(predicted * (counted & self.fitted[:, None]), predicted, signal)
        return predicted, (signal - predicted) * counted, counted


def _amplitude(weights: Array, shape: Array, signal: Array) -> Array:
    """Return the factor that gives each column of `shape` the weighted sum that `signal` has."""
    return dot(weights, signal).clip(min=0) / np.maximum(dot(weights, shape), 1e-300)


class _Basis:
    """The principal components of the residuals (step 1), strongest first."""

    def __init__(self, scan: FittedScan) -> None:
        _, residuals, counted = scan.residuals(thinned(np.flatnonzero(scan.known), _SAMPLE))
        pairs = counted.astype(np.float32) @ counted.T.astype(np.float32)
        variances, vectors = np.linalg.eigh(residuals @ residuals.T / np.maximum(pairs, 1))
        self.vectors, variances = vectors[:, ::-1], variances[::-1].clip(min=0)
        self.rank = max(len(variances) - _UNKNOWNS, 1)
        self.leading, self.weak = (
            min(self.rank, _LEADING),
            slice(self.rank // 3, min(self.rank // 3 + _WEAK, self.rank)),
        )
        shares = 1 - np.minimum(np.median(variances[: self.rank]) / np.maximum(variances, 1e-300), 1)
        self._structure = (self.vectors * shares) @ self.vectors.T  # the Wiener filter over the volumes

    def completed(self, residuals: Array, counted: Array) -> Array:
        """Return the residuals with those that are not counted predicted from the others (step 2)."""
        some = np.flatnonzero(~counted.all(0) & counted.any(0))
        for _ in range(_IMPUTATIONS):
            residuals[:, some] = np.where(
                counted[:, some], residuals[:, some], self._structure @ residuals[:, some]
            )
        return residuals


def _corrected(scan: FittedScan, signal: Array, tensors: Array) -> Array:
    """Return the signals, `(volumes, m)`, changed so that their fit gives these tensors (step 5)."""
    fitted, everywhere = scan.fitted, np.ones(signal.shape[1], bool)
    design = design_matrix(scan.bvals, scan.bvecs)[:, :6]
    for _ in range(_CORRECTIONS):
        found = fit_tensors(signal[fitted].T, scan.bvals[fitted], scan.bvecs[fitted], everywhere)
        signal = signal * np.exp(np.nan_to_num(design @ (tensors - sym3.from_matrices(found))).clip(-3, 3))
    return signal


@single_threaded_blas()
def denoised_signals(scan: FittedScan, restored: Array) -> Callable[[slice], Array]:
    """Denoise the scan, whose `restored` tensors are `(6, n)`. It must have a known voxel.

    Return a function that gives the denoised signals of a block of the voxels, as `(volumes, m)`. So the
    caller can store them in its own array, and nothing of the scan's size is made here.
    """
    graph, basis = scan.graph, _Basis(scan)
    leading, size = basis.vectors[:, : basis.leading], graph.size
    # The last row is log S₀, so that it is interpolated along with the components.
    components, rest = np.empty((basis.leading + 1, size), np.float32), np.empty(size, np.float32)
    weak = np.empty((size, len(basis.vectors.T[basis.weak])), np.float32)
    unit = float(np.median(scan.residuals(thinned(np.flatnonzero(scan.known)))[0].max(0))) or 1.0

    def decompose(block: slice) -> None:
        predicted, residuals, counted = scan.residuals(block)
        own = basis.vectors.T @ basis.completed(residuals, counted) / unit
        components[:-1, block], weak[block] = (
            own[: basis.leading],
            np.where(scan.known[block], own[basis.weak], np.nan).T,
        )
        rest[block] = (own[basis.leading :] ** 2).sum(0) / max(basis.rank - basis.leading, 1)
        decay = scan.decay(restored[:, block])
        components[-1, block] = np.log(
            _amplitude(decay * scan.fitted[:, None], decay, predicted / unit).clip(min=1e-30)
        )

    with step("Taking the residuals of the fit"):
        in_blocks(decompose, size, VOXELS_A_BLOCK, (0, 1))
        noise = noise_from_residuals(Residuals(weak, weak.shape[1], np.ones(size), np.eye(1)), graph.domain)
    gain = np.ones(size)  # where the residuals are too few to show their noise, they are kept as they are
    with step("Denoising the residuals"):
        interpolate(components, scan.known, graph)
        if noise and noise.typical:
            components[:-1] = filtered(components[:-1], scan.known, graph, noise)
            interpolate(components, scan.known, graph)
            gain = wiener_gain(np.where(scan.known, rest, np.nan), graph, noise)

    def signals_of(block: slice) -> Array:
        _, residuals, counted = scan.residuals(block)
        residuals, decay = basis.completed(residuals, counted), scan.decay(restored[:, block])
        predicted = decay * (unit * np.exp(components[-1, block].astype(float)))
        residuals -= leading @ (leading.T @ residuals)
        residuals *= gain[block] * (basis.rank > basis.leading)
        signal = np.maximum(
            predicted + residuals + unit * (leading @ components[:-1, block]), _FLOOR * predicted
        )
        signal = _corrected(scan, signal, restored[:, block])
        return signal * _amplitude(decay * scan.fitted[:, None], signal, predicted)

    return signals_of
