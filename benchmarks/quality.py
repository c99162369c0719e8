"""Errors of every model, beside blurring and DIPY's MP-PCA. Takes five to ten minutes."""

import warnings
from collections import defaultdict

import nibabel as nib
import numpy as np
from common import data, table
from dipy.denoise.localpca import mppca
from scipy import ndimage

import mdrgui
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.manifolds import manifold_for
from mdrgui_engine.measures import Measures
from mdrgui_engine.models import MODELS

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
        def blurred(width: float) -> np.ndarray:
            weight = ndimage.gaussian_filter(1.0 * self.mask, width)[..., None, None]
            return ndimage.gaussian_filter(tensors, width, axes=(0, 1, 2)) / np.maximum(weight, 1e-9)

        return min(map(blurred, np.arange(0.3, 0.8, 0.025)), key=self.fa_error)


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # MP-PCA divides by zero outside the mask
    synthetic()
    brain("ortho", 16, list(MODELS))
    brain("axis", 20, ["tv", "nlmmse"])
