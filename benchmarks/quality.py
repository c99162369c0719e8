"""Errors beside blurring, MP-PCA and RESTORE. Takes some minutes; arguments choose among the parts."""

import subprocess
import sys
import time
import warnings
from collections import defaultdict

import halves
import nibabel as nib
import numpy as np
import scans
from common import data, table
from dipy.core.gradients import gradient_table
from dipy.denoise.localpca import mppca
from dipy.reconst.dti import TensorModel
from scipy import ndimage

import mdrgui
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.manifolds import manifold_for
from mdrgui_engine.models import MODELS
from mdrgui_engine.tensors.measures import Measures

SEEDS = range(3)


def restored(tensors: np.ndarray, alpha: float | str, model: str) -> mdrgui.Result:
    return mdrgui.restore(tensors, alpha, model=model, tol=1e-2)


def over_best(tensors: np.ndarray, model: str, alpha: float, error) -> tuple[float, float]:
    """The least error on a grid of α that is widened to hold it, and the error at `alpha` over that."""
    errors = {k: error(restored(tensors, alpha * 1.3**k, model).values) for k in (-1, 0, 1)}
    while (best := min(errors, key=errors.get)) in (min(errors), max(errors)) and len(errors) < 12:
        k = best + (1 if best > 0 else -1)
        errors[k] = error(restored(tensors, alpha * 1.3**k, model).values)
    return errors[best], errors[0] / errors[best]


def dwidenoise(scan: scans.Scan) -> np.ndarray:
    path = scan.write()
    # Its default window of 5 voxels crashes on the four slices of many-shells.
    window = ["-extent", "7,3,7"] * (scan.mask.shape[1] == 4)
    subprocess.run(
        ["dwidenoise", "-quiet", "-force", *window, path, path.with_name("denoised.nii")], check=True
    )
    return scan.load(nib.load(path.with_name("denoised.nii")).get_fdata()).values


def shares_of(scan: scans.Scan) -> dict[str, str]:
    def tensor_error(tensors: np.ndarray) -> float:
        return scan.errors(tensors)[0]

    column = {
        "Gaussian blur of 0.4 voxels": scan.shares(scans.blurred(scan.image.values, scan.mask, 0.4)),
        "MRtrix `dwidenoise`": scan.shares(dwidenoise(scan)),
    }
    alphas = []
    for source, image in (("DWI", scan.image), ("tensors alone", scan.tensors_alone)):
        column[f"`nlmmse`, from {source}"] = scan.shares(restored(image, "auto", "nlmmse").values)
        result = restored(image, "auto", "tv")
        column[f"`tv`, from {source}"] = scan.shares(result.values)
        alphas.append((result.alpha, tensor_error(result.values)))
    best = over_best(scan.image, "tv", alphas[0][0], tensor_error)[0]
    return column | {
        "`nlmmse` after the robust fit": scan.shares(
            restored(scan.load(robust=True), "auto", "nlmmse").values
        ),
        "`tv`, auto over best α: DWI, tensors": ", ".join(
            f"{error / min(best, error):.2f}" for _, error in alphas
        ),
    }


def shares_table(cases: list[scans.Scan]) -> None:
    columns = [shares_of(scan) for scan in cases]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    unrestored = ("{:.2e} / {:.4f} / {:.1f}°, {:+.0%}".format(*scan.unrestored) for scan in cases)
    table(
        ["Tensor / FA / angle, bias", *(scan.title for scan in cases)], [["Unrestored", *unrestored], *rows]
    )


def own_noise() -> None:
    shares_table([scans.repeated("Siemens"), scans.repeated("Canon"), scans.cord()])


def other_half() -> None:
    """Each cell has the error left and the bias of the anisotropy."""
    rows = defaultdict(list)
    for split in map(halves.split, halves.NAMES):
        scan, results = split.first, {}
        for model in ("nlmmse", "tv"):
            results[f"`{model}`"] = restored(scan.image, "auto", model).values
            results[f"`{model}`, tensors alone"] = restored(scan.tensors_alone, "auto", model).values
        blurs = (scans.blurred(scan.image.values, scan.mask, width) for width in np.arange(0.25, 1.2, 0.05))
        results["Gaussian blur of the best width"] = min(blurs, key=split.error_left)
        results["MRtrix `dwidenoise`"] = dwidenoise(scan)
        for name, tensors in results.items():
            rows[name].append(split.figures(tensors))
    table(["Error left, anisotropy", *halves.NAMES], [[name, *row] for name, row in rows.items()])


def interpolated() -> None:
    shares_table(
        [
            scans.with_added_noise(
                "Shifted by half a voxel", lambda v: ndimage.shift(v, 0.5, order=1, mode="nearest")
            ),
            scans.with_added_noise("Upsampled 1.5 times", lambda v: ndimage.zoom(v, 1.5, mode="nearest")),
            scans.with_added_noise("Uneven", uneven=True),
        ]
    )


def dropouts() -> None:
    """In each of three slices, one or two volumes keep 30 to 70% of their signal."""
    rows = defaultdict(list)
    for scan in map(scans.repeated, ("Siemens", "Canon")):
        rng, damaged, hit = np.random.default_rng(0), scan.dwi.copy(), np.zeros_like(scan.mask)
        for z, count in ((16, 1), (20, 2), (24, 1)):
            damaged[:, :, z, 1 + rng.choice(len(scan.bvals) - 1, count, replace=False)] *= rng.uniform(
                0.3, 0.7, count
            )
            hit[:, :, z] = True
        restore, theirs = (
            TensorModel(gradient_table(scan.bvals, bvecs=scan.bvecs), fit_method="RESTORE"),
            np.zeros_like(scan.reference),
        )
        started = time.perf_counter()
        theirs[hit & scan.judged] = restore.fit(damaged[hit & scan.judged]).quadratic_form
        their_time = (time.perf_counter() - started) / np.sum(hit & scan.judged)
        started = time.perf_counter()
        ours = scan.load(damaged, robust=True).values
        our_time = (time.perf_counter() - started) / scan.mask.sum()
        for name, tensors in (
            ("No dropouts", scan.image.values),
            ("Weighted fit", scan.load(damaged).values),
            ("DIPY's RESTORE", theirs),
            ("Robust fit", ours),
        ):
            rows[name].append("{:.2e} / {:.4f} / {:.1f}°".format(*scan.errors(tensors, hit)))
        rows["Robust fit, times as fast as RESTORE"].append(f"{their_time / our_time:.0f}")
    table(["Tensor / FA / angle", "Siemens", "Canon"], [[name, *row] for name, row in rows.items()])


class Slab:
    """Ten slices of real DWI. Their least-squares fit is the reference."""

    def __init__(self, scan: str, first: int) -> None:
        self.dwi, mask = (
            nib.load(data(f"brain/{name}.nii.gz")).get_fdata()[:, :, first : first + 10]
            for name in (f"dwi_{scan}", f"{scan}_mask")
        )
        self.bvals, bvecs = (np.loadtxt(data(f"brain/dwi_{scan}.{ending}")) for ending in ("bval", "bvec"))
        self.bvecs, self.mask = bvecs.T, mask > 0
        self.reference = Measures(self.fit(self.dwi))
        self.core = ndimage.binary_erosion(self.mask, border_value=1)
        self.white = self.core & (self.reference.fa() > 0.3)

    def fit(self, dwi: np.ndarray) -> np.ndarray:
        return fit_tensors(
            np.maximum(np.nan_to_num(dwi), 1), self.bvals, self.bvecs, self.mask, weighted=False
        )

    def noisy(self, snr: float, seed: int) -> np.ndarray:
        return phantoms.rician(
            self.dwi, np.median(self.dwi[self.white][:, 0]) / snr, np.random.default_rng(seed)
        )

    def fa_error(self, tensors: np.ndarray) -> float:
        return np.sqrt(np.mean((Measures(tensors).fa() - self.reference.fa())[self.core] ** 2))

    def scores(self, tensors: np.ndarray, noisy: np.ndarray) -> list[float]:
        ours = Measures(tensors)
        cosines = np.abs((ours.v1() * self.reference.v1()).sum(-1))[self.white]
        added_md = ours.md()[self.core].mean() / Measures(noisy).md()[self.core].mean() - 1
        fa_bias = ours.fa()[self.white].mean() / self.reference.fa()[self.white].mean() - 1
        return [self.fa_error(tensors), np.degrees(np.arccos(cosines.clip(max=1))).mean(), added_md, fa_bias]

    def best_blur(self, tensors: np.ndarray) -> np.ndarray:
        return min(
            (scans.blurred(tensors, self.mask, width) for width in np.arange(0.3, 0.8, 0.025)),
            key=self.fa_error,
        )


def brain(scan: str, first: int, models: list[str]) -> None:
    slab = Slab(scan, first)
    for snr in (20, 10):
        scores, ratios = defaultdict(list), {}
        for seed in SEEDS:
            dwi = slab.noisy(snr, seed)
            noisy = slab.fit(dwi)
            results = {
                "noisy": noisy,
                "Gaussian blur, best width": slab.best_blur(noisy),
                "MP-PCA on the DWI": slab.fit(mppca(dwi, mask=slab.mask)),
            }
            for model in models:
                result = restored(noisy, "auto", model)
                results[f"`{model}`"] = result.values
                if seed == 0:
                    ratios[f"`{model}`"] = f"{over_best(noisy, model, result.alpha, slab.fa_error)[1]:.2f}"
            for name, tensors in results.items():
                scores[name].append(slab.scores(tensors, noisy))
        rows = []
        for name, runs in scores.items():
            (fa, angle, md, bias), spread = np.mean(runs, 0), np.std(runs, 0, ddof=1)
            rows.append(
                [
                    name,
                    f"{fa:.4f} ± {spread[0]:.4f}",
                    f"{angle:.1f}° ± {spread[1]:.1f}",
                    f"{md:+.1%}",
                    f"{bias:+.0%}",
                    ratios.get(name, ""),
                ]
            )
        table(
            [f"{scan}, SNR {snr}", "FA error", "Angle", "MD added", "White-matter FA", "Auto / best α"], rows
        )


def synthetic() -> None:
    phantom = phantoms.brain((54, 64, 5))
    cases = {
        "SPDImage": [
            mdrgui.load(data("synthetic/SPDImage-data.mat"), variable=name).values for name in ("fn", "f")
        ],
        "SPD2Test": [
            mdrgui.load(data("synthetic/SPD2Test.mat"), variable=name).values for name in ("T", "T_orig")
        ],
        "Phantom": [phantoms.scanned(phantom, 0.05), phantom],
    }
    rows = {name: [name if name == "noisy" else f"`{name}`"] for name in ("noisy", *MODELS)}
    moved = defaultdict(list)
    for noisy, truth in cases.values():
        space, tissue = manifold_for("spd", truth.shape), truth.any((-1, -2))

        def error(values: np.ndarray, space=space, tissue=tissue, truth=truth) -> float:
            return space.distance(space.pack(values[tissue]), space.pack(truth[tissue])).mean()

        rows["noisy"].append(f"{error(restored(noisy, 0, 'tv').values):.4f}")
        for model in MODELS:
            best, ratio = over_best(noisy, model, restored(noisy, "auto", model).alpha, error)
            rows[model].append(f"{best * ratio:.4f} ({best:.4f})")
            moved[model].append(error(restored(truth, "auto", model).values))
    table(
        ["Auto (best α)", *cases, "Clean input moves"],
        [[*row, f"{max(moved[name]):.3f}" if moved[name] else ""] for name, row in rows.items()],
    )


def white() -> None:
    brain("ortho", 16, list(MODELS))
    brain("axis", 20, ["tv", "nlmmse"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # MP-PCA divides by zero outside the mask
    for part in (own_noise, other_half, dropouts, interpolated, white, synthetic):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
