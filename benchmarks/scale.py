"""A 145×174×145 volume beside the small brain: time for each voxel, and peak memory."""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import best_of, data, table

import mdrgui

SHAPE, TISSUE = (145, 174, 145), 800_000


def make_large(path: Path) -> None:
    """Copies of the real brain, cut off at 800,000 voxels, so that each is as hard as the small one's."""
    brain = mdrgui.load(data("brain/fsl_ortho_tensor.nii.gz")).values
    cropped = brain[np.ix_(*(brain.any(tuple(k for k in range(5) if k != axis)) for axis in range(3)))]
    volume = np.tile(cropped, (4, 3, 5, 1, 1))[tuple(map(slice, SHAPE))].copy()
    volume[volume.any((3, 4)).cumsum().reshape(SHAPE) > TISSUE] = 0
    mdrgui.save(volume, path)


def measure(path: Path, output: Path, repeats: int) -> tuple[int, int, float, float]:
    """In a fresh process, from loading to saving."""
    image = mdrgui.load(path)
    seconds, result = best_of(repeats, lambda: mdrgui.restore(image, 0.05))
    assert result.converged
    mdrgui.save(result.image, output)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return result.counts["known"] + result.counts["missing"], result.iterations, seconds, peak


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        large, output = Path(name) / "large.nii", Path(name) / "out.nii"
        pool.submit(make_large, large).result()
        runs = [
            pool.submit(measure, path, output, repeats).result()
            for path, repeats in ((data("brain/fsl_ortho_tensor.nii.gz"), 3), (large, 1))
        ]
    unit = runs[0][2] / runs[0][0]
    table(
        ["Tissue voxels", "Iterations", "Seconds", "Time a voxel, relative", "Peak memory, GB"],
        [
            [f"{voxels:,}", count, f"{seconds:.1f}", f"{seconds / voxels / unit:.2f}", f"{peak / 1e9:.2f}"]
            for voxels, count, seconds, peak in runs
        ],
    )


if __name__ == "__main__":
    main()
