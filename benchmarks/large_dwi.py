"""A large scan of 108 volumes, as whole commands beside MRtrix's dwi2tensor with a mask: time and memory.

The arguments are the scans to try, by their names in `SCANS`.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
from common import table

from mdrgui_engine import phantoms

GRID, VOLUMES, UNWEIGHTED = (128, 128, 92), 108, 6
HEAD = (106, 124, 92)  # the box of the brain, which has about 620,000 voxels
SNR, DROPOUTS = 25, 60  # of the unweighted signal; slices that have lost signal, half of them only in part
SCANS = {  # the shells, the file's ending, and its header's slope
    "one-shell": ((1000,), ".nii", 1.0),
    "three-shells": ((1000, 2000, 3000), ".nii", 1.0),
    "gzip-slope": ((1000, 2000, 3000), ".nii.gz", 0.37),
}
ROBUST = ("--model", "nlmmse", "--robust")
PLAIN = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}


def make_scan(folder: Path, shells: tuple[int, ...], ending: str, slope: float) -> int:
    """Writes dwi, its gradients and mask.nii. Returns how many voxels the mask has."""
    rng, affine = np.random.default_rng(0), np.diag([-1.5, 1.5, 1.5, 1])
    margins = [((whole - part) // 2,) * 2 for whole, part in zip(GRID, HEAD, strict=True)]
    truth = np.pad(phantoms.brain(HEAD, 0.9), [*margins, (0, 0), (0, 0)])
    mask = truth.any((-1, -2))
    tensors = truth[mask].reshape(-1, 9)
    unweighted = 600 + 4e5 * tensors[:, ::4].mean(1)  # fluid is brighter
    bvecs = np.vstack([np.zeros((UNWEIGHTED, 3)), phantoms.gradient_scheme(VOLUMES - UNWEIGHTED)[1][3:]])
    bvals = np.append(np.zeros(UNWEIGHTED), np.resize(shells, VOLUMES - UNWEIGHTED))
    struck = rng.integers(UNWEIGHTED, VOLUMES, DROPOUTS)
    dwi, clean = np.empty((*GRID, VOLUMES), np.int16, order="F"), np.zeros(GRID)
    for volume, (b, direction) in enumerate(zip(bvals, bvecs, strict=True)):
        clean[mask] = unweighted * np.exp(-b * tensors @ np.outer(direction, direction).ravel())
        for k in np.flatnonzero(struck == volume):
            clean[:, k % 2 * GRID[1] // 2 :, rng.integers(GRID[2])] *= rng.uniform(0.2, 0.6)
        dwi[..., volume] = np.rint(phantoms.rician(clean, np.median(unweighted) / SNR, rng) / slope)
    image = nib.Nifti1Image(dwi, affine)
    image.header.set_slope_inter(slope, 0)
    image.to_filename(folder / f"dwi{ending}")
    nib.Nifti1Image(mask.astype(np.uint8), affine).to_filename(folder / "mask.nii")
    np.savetxt(folder / "dwi.bval", bvals[None], "%g")
    np.savetxt(folder / "dwi.bvec", bvecs.T)
    return int(mask.sum())


def run(*words: object) -> tuple[float, int]:
    """The seconds, and the peak of the resident memory in bytes."""
    started = time.perf_counter()
    process = subprocess.Popen(list(map(str, words)), env=PLAIN, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert not process.returncode
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def dwidenoise(dwi: Path, mask: Path) -> tuple[float, int]:
    """It would take many minutes, so its time is extrapolated from masks of a few of the voxels."""
    whole, few = nib.load(mask), mask.with_name("few.nii")
    runs, voxels = [], np.flatnonzero(whole.get_fdata())
    for count in (100, 10_100):
        chosen = np.zeros(whole.shape, np.uint8)
        chosen.flat[np.random.default_rng(0).choice(voxels, count, replace=False)] = 1
        nib.Nifti1Image(chosen, whole.affine).to_filename(few)
        runs.append(run("dwidenoise", "-quiet", "-force", "-mask", few, dwi, dwi.with_name("theirs.nii")))
    return runs[0][0] + (runs[1][0] - runs[0][0]) / 10_000 * len(voxels), runs[1][1]


def measure(folder: Path, ending: str) -> list[list[str]]:
    files, mask = (folder / f"dwi{ending}", folder / f"out{ending}"), folder / "mask.nii"
    denoised = folder / f"denoised{ending}"
    gradients = ("-fslgrad", folder / "dwi.bvec", folder / "dwi.bval")

    def ours(command: str, *flags: object) -> tuple[float, int]:
        return run(sys.executable, "-m", "mdrgui", command, *files, "--force", *flags)

    found = {
        "`dwi2tensor -mask`": min(
            run("dwi2tensor", "-quiet", "-force", "-mask", mask, *gradients, *files) for _ in range(2)
        ),
        "`fit --mask`": min(ours("fit", "--mask", mask) for _ in range(2)),
        "`fit`": ours("fit"),
        "`fit --robust --mask`": ours("fit", "--robust", "--mask", mask),
        "`restore --model nlmmse --robust --mask`": ours("restore", *ROBUST, "--mask", mask),
        "`restore --model nlmmse --robust`": ours("restore", *ROBUST),
        "`restore --model nlmmse --robust --out-dwi`": ours("restore", *ROBUST, "--out-dwi", denoised),
        "`dwidenoise -mask`, extrapolated": dwidenoise(files[0], mask),
    }
    theirs, size = found["`dwi2tensor -mask`"][0], 2 * VOLUMES * np.prod(GRID)
    return [
        [command, f"{seconds:.1f}", f"{seconds / theirs:.2f}", f"{peak / 1e9:.2f}", f"{peak / size:.2f}"]
        for command, (seconds, peak) in found.items()
    ]


if __name__ == "__main__":
    for scan in sys.argv[1:] or SCANS:
        with tempfile.TemporaryDirectory() as name:
            # In another process, since a command's peak starts from that of its parent.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                voxels = pool.submit(make_scan, Path(name), *SCANS[scan]).result()
            table(
                [f"{scan}, {voxels:,} voxels", "Seconds", "Over dwi2tensor's", "Peak GB", "Over the file"],
                measure(Path(name), SCANS[scan][1]),
            )
