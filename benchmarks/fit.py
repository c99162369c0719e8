"""The fit beside MRtrix's dwi2tensor and DIPY's weighted fit, on signals with Rician noise."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from common import table
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel

from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_tensors

SCHEMES = ((1000,), (1000, 2000, 3000), (750, 1500, 3000, 4500, 6000))
TISSUES = {"White matter, MD 0.7": (1.5, 0.3, 0.3), "Oedema, 1.5": (1.5,) * 3, "Fluid, 3.0": (3.0,) * 3}
GRID = (20, 20, 5)


def dwi2tensor(dwi: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        scan, gradients, tensors = (Path(name) / file for file in ("dwi.nii", "dwi.b", "dt.nii"))
        nib.Nifti1Image(dwi, np.eye(4)).to_filename(scan)
        np.savetxt(gradients, np.column_stack([bvecs, bvals]))
        subprocess.run(["dwi2tensor", "-quiet", "-grad", gradients, scan, tensors], check=True)
        return nib.load(tensors, mmap=False).get_fdata()[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def cell(shells: tuple[int, ...], snr: int, eigenvalues: tuple[float, ...]) -> str:
    each = [phantoms.gradient_scheme(30 if len(shells) == 1 else 12, b) for b in shells]
    bvals, bvecs = map(np.concatenate, zip(*each, strict=True))
    truth = 1e-3 * np.diag(eigenvalues)
    clean = np.tile(1000 * np.exp(-bvals * np.einsum("gi,ij,gj->g", bvecs, truth, bvecs)), (*GRID, 1))
    dwi = phantoms.rician(clean, 1000 / snr, np.random.default_rng(0))
    fits = (
        fit_tensors(dwi, bvals, bvecs, np.ones(GRID, bool)),
        dwi2tensor(dwi, bvals, bvecs),
        TensorModel(gradient_table(bvals, bvecs=bvecs)).fit(dwi).quadratic_form,
    )
    return " / ".join(f"{np.median(np.einsum('...ii', fit)) / np.trace(truth):.2f}" for fit in fits)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(
        ["Shells and noise", *TISSUES],
        [
            [
                f"{len(shells)} up to b = {shells[-1]}, SNR {snr}",
                *(cell(shells, snr, eigenvalues) for eigenvalues in TISSUES.values()),
            ]
            for shells in SCHEMES
            for snr in (50, 20, 10)
        ],
    )
