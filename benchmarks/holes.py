"""Holes in the repeat scans, beside scikit-image's biharmonic fill: errors, trust, time and memory."""

import tracemalloc
import warnings
from collections import defaultdict

import numpy as np
import scans
from common import best_of, data, table
from scipy import ndimage, stats
from skimage.restoration import inpaint_biharmonic

import mdrgui
from mdrgui.document.state.task import Slice, Task
from mdrgui_engine.settings import Settings
from mdrgui_engine.tensors.measures import Measures

X, Y, Z = np.ogrid[-4:5, -4:5, -4:5]
DISC, BALL = (X**2 + Y**2 <= 10) & (Z == 0), X**2 + Y**2 + Z**2 <= 6.5


def scattered(scan: scans.Scan, centres: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Around as many of these voxels as lie 9 apart."""
    free, chosen = np.argwhere(centres), np.zeros_like(centres)
    free = free[np.random.default_rng(0).permutation(len(free))]
    while len(free):
        chosen[tuple(free[0])] = True
        free = free[((free - free[0]) ** 2).sum(1) >= 81]
    return ndimage.binary_dilation(chosen, shape) & scan.mask


def holes_in(scan: scans.Scan) -> dict[str, np.ndarray]:
    white = scan.judged & (Measures(scan.reference).fa() > 0.4)
    return {
        "Discs": scattered(scan, white, DISC),
        "Balls": scattered(scan, white, BALL),
        "A lost slice": scan.mask & (np.arange(scan.mask.shape[2]) == white.sum((0, 1)).argmax()),
        "At the edge": scattered(
            scan, scan.mask & ~ndimage.binary_erosion(scan.mask, iterations=2), X**2 + Y**2 + Z**2 <= 12
        ),
    }


def biharmonic(tensors: np.ndarray, holes: np.ndarray) -> np.ndarray:
    parts = tensors.reshape(*holes.shape, 9)[..., [0, 1, 2, 4, 5, 8]]
    return inpaint_biharmonic(100 * parts, holes, channel_axis=-1)[..., scans.FSL_ORDER] / 100


def errors(maker: str) -> list[object]:
    scan, rows, voxel_weights = scans.repeated(maker), defaultdict(list), []
    for holes in (cases := holes_in(scan)).values():
        guided = mdrgui.restore(scan.image, 0, inpaint=holes, fill="guided").image
        fills = {
            "The undamaged scan": scan.image.values,
            "`tv`, filled by the model": mdrgui.restore(scan.image, inpaint=holes, tol=1e-2).values,
            "Biharmonic": biharmonic(scan.image.values, holes),
            "Guided, α = 0": guided.values,
            "Guided, `tv`": mdrgui.restore(scan.image, inpaint=holes, fill="guided", tol=1e-2).values,
            "Guided, `nlmmse`": mdrgui.restore(scan.image, inpaint=holes, model="nlmmse").values,
        }
        found = {name: scan.errors(tensors, holes) for name, tensors in fills.items()}
        for name, (_, fa, angle, bias) in found.items():
            rows[name].append(f"{fa:.3f} / {angle:.1f}°, {bias:+.0%}")
        for name in list(fills)[3:]:
            rows[f"{name}, over biharmonic"].append(
                "{:.2f} / {:.2f}".format(*(found[name] / found["Biharmonic"])[1:3])
            )
        judged = holes & scan.judged
        error = np.sqrt(((guided.values - scan.reference)[judged] ** 2).sum((1, 2)) / 6)
        voxel_weights.append((guided.map("uncertainty")[judged], error))
    table([f"{maker}: FA error / angle, bias", *cases], [[name, *row] for name, row in rows.items()])
    expected, error = np.hstack(voxel_weights)
    fifths = np.array_split(np.argsort(expected), 5)
    ratios = (np.sqrt(np.mean(error[k] ** 2) / np.mean(expected[k] ** 2)) for k in fifths)
    return [
        maker,
        " ".join(f"{ratio:.2f}" for ratio in ratios),
        f"{stats.spearmanr(expected, error)[0]:.2f}",
        f"{np.mean(error < 2 * expected):.0%}",
    ]


def speed() -> None:
    image = mdrgui.load(data("brain/fsl_ortho_tensor.nii.gz"))
    tissue, (x, y, z) = image.values.any((3, 4)), np.indices(image.values.shape[:3])
    stroke = (abs(x - 32) <= 10) & (abs(y - 36) <= 1) & (z == 19)
    distance = np.where(tissue, (x - 36) ** 2 + (y - 36) ** 2 + (z - 18) ** 2, np.inf)
    rows = []
    for title, holes, only in (
        ("A stroke, in its slice", stroke, Slice(2, 19)),
        ("A lost slice", tissue & (z == 19), None),
        ("A lesion", distance <= np.sort(distance.ravel())[10_000], None),
    ):
        task = Task(image, Settings(0, fill="guided"), None, holes, only)
        seconds = best_of(3, task.problem)[0]
        tracemalloc.start()
        task.problem()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        theirs = best_of(1, lambda holes=holes: biharmonic(image.values, holes))[0]
        rows.append(
            [title, f"{holes.sum():,}", f"{seconds:.2f}", f"{seconds / theirs:.2f}", f"{peak / 1e6:.0f}"]
        )
    table(["The guided fill of", "Voxels", "Seconds", "Over the biharmonic fill's", "Peak MB"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    checks = [errors(maker) for maker in ("Siemens", "Canon")]
    table(["`uncertainty`", "Error over it, by fifths", "Rank correlation", "Errors under twice it"], checks)
    speed()
