"""The DWI of a restoration, denoised so that it agrees with the restored tensors."""

from pathlib import Path

import numpy as np

from mdrgui.document.state.solver_result import SolverResult
from mdrgui.formats.common.files import require_memory
from mdrgui.image import Image, data_source_of, spacing_of
from mdrgui.reading.measurements import Measurements, measurements_of
from mdrgui.writing.dwi import check_has_dwi, save_dwi
from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.dwi.denoising import FittedScan, denoised_signals
from mdrgui_engine.dwi.motion import motion_of
from mdrgui_engine.estimators.diffusion import fit_signals
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK, bounding_box, grown
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.progress import step

_MOTION = 0.3  # voxels, as an RMS over the volumes. Set on the simulations of benchmarks/dwi.py.
_SURROUNDINGS = 8  # voxels. Derived: about as far as the filter's groups reach.
_BYTES_A_VOXEL = 900  # that the filter of the residuals needs at its peak


def _fitted_scan(result: SolverResult, measured: Measurements, voxels: Array) -> FittedScan:
    """Return the measurements of the voxels of a mask, with the tensors that were fitted to them."""
    image, inpaint = result.task.image, result.task.inpaint
    left_out = np.ones((np.count_nonzero(voxels), len(measured.bvals)), bool)
    left_out[measured.mask[voxels]] = measured.left_out[voxels[measured.mask]]
    tensors, signals = sym3.from_matrices(image.values[voxels]), measured.scan.signals(voxels)
    if (
        data_source_of(image).options.robust and not measured.fitted.all()
    ):  # shells beyond b_max have dropouts too
        found = fit_signals(signals, measured.bvals, measured.bvecs, voxels, robust=True).left_out
        left_out |= np.unpackbits(found, axis=1, count=len(measured.bvals)).view(bool) & ~measured.fitted
    known = np.asarray(np.isfinite(tensors).all(0) & tensors.any(0) & ~left_out[:, measured.fitted].all(1))
    if inpaint is not None:
        known &= ~inpaint[voxels]
    graph = Graph(voxels[bounding_box(voxels)], spacing_of(image))
    table = measured.bvals, measured.bvecs, measured.gains, measured.fitted
    return FittedScan(graph, signals, *table, left_out, tensors, known)


class DenoisedDwi:
    """A scan whose restored voxels are denoised. All other voxels have their measured signals.

    measured: the scan as it is in the file.
    voxels: the mask of the denoised voxels.
    warnings: what the user must know about the denoised scan.
    """

    @single_threaded_blas()
    def __init__(
        self, result: SolverResult, restored: Image | None = None, measured: Measurements | None = None
    ) -> None:
        """Denoise the scan. Pass `result.restored()` and the scan's measurements if they are at hand."""
        check_has_dwi(result.task.image)
        self.measured = measured or measurements_of(result.task.image)
        self._restored = restored or result.restored()
        self.voxels, self.warnings = result.finished(), list[str]()
        # A small region has too few voxels to learn from, so the tissue around it is denoised along with it.
        read, part = self.voxels.copy(), result.task.part
        if result.task.region is not None:
            read[part] |= grown(self.voxels[part], _SURROUNDINGS) & self.measured.mask[part]
        count, volumes = int(np.count_nonzero(read)), len(self.measured.bvals)
        require_memory(
            count * (_BYTES_A_VOXEL + 7 * volumes),
            f"denoising the DWI of {count:,} voxels",
            "use a smaller mask",
        )
        scan = _fitted_scan(result, self.measured, read) if count else None
        if scan is None or not scan.known.any():
            self.voxels, self._signals = np.zeros_like(self.voxels), np.empty((volumes, 0), np.float32)
            self.warnings.append("no restored voxel has measurements, so the DWI is unchanged")
            return
        if (motion := motion_of(scan)) > _MOTION:
            self.warnings.append(
                f"the volumes lie at least {motion:.1f} voxels apart, from head motion or eddy currents. "
                "Denoising blurs such volumes, so correct them first, as with FSL's eddy"
            )
        signals_of = denoised_signals(scan, np.nan_to_num(sym3.from_matrices(self._restored.values[read])))
        self._signals = np.empty((volumes, count), np.float32)

        def store(block: slice) -> None:
            self._signals[:, block] = signals_of(block)

        with step("Putting the denoised DWI together"):
            in_blocks(store, count, VOXELS_A_BLOCK, (0, 1))
        if not (own := self.voxels[read]).all():
            self._signals = self._signals[:, own]

    def volume(self, number: int) -> Array:
        """Return one volume as float32, in the units of the file's scaled values."""
        scan = self.measured.scan
        slope = np.broadcast_to(scan.slope, len(self.measured.bvals))[number]
        with np.errstate(invalid="ignore", over="ignore"):  # any bits may be in a file
            values = (scan.stored[..., number] * float(slope) + scan.intercept).astype(np.float32)
        values[self.voxels] = self._signals[number]
        return values

    def array(self) -> Array:
        """Return all volumes, `(*grid, volumes)`."""
        shape = self.measured.scan.stored.shape
        require_memory(4.0 * np.prod(shape), "holding the denoised DWI", "write it with the command line")
        values = np.empty(shape, np.float32, order="F")
        for number in range(shape[-1]):
            values[..., number] = self.volume(number)
        return values

    def save(self, path: Path) -> None:
        """Write the scan, with its .bval and .bvec files beside it."""
        save_dwi(self._restored, path, self.measured.bvals, self.measured.bvecs, self.volume)
