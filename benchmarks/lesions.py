"""How much of a lesion a restoration keeps, and what comes back that is none. Takes some minutes.

With `plot` as an argument it draws docs/images/quality.png too.
"""

import sys
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from unittest import mock

import numpy as np
import scans
from common import ROOT, table
from scipy import ndimage

import mdrgui
from mdrgui_engine.nlmmse import patches
from mdrgui_engine.tensors.measures import Measures

SHAPES = {1: np.ones((1, 1, 1)), 7: ndimage.generate_binary_structure(3, 1), 27: np.ones((3, 3, 3))}
FALSE_CHANGE = 0.2  # of MD, which is about a plaque's


def trace_part(tensors: np.ndarray) -> np.ndarray:
    return np.trace(tensors, axis1=-2, axis2=-1)[..., None, None] / 3 * np.eye(3)


CHANGES = {
    "Infarct": lambda tensors: -0.4 * tensors,
    "Plaque": lambda tensors: 0.75 * trace_part(tensors) - 0.5 * tensors,
    "Shape alone": lambda tensors: 0.5 * (trace_part(tensors) - tensors),
}


def share(found: np.ndarray, change: np.ndarray) -> float:
    return float(np.sum(found * change) / np.sum(change * change))


@dataclass
class Trial:
    scan: scans.Scan
    model: str  # or "blur"; or "plain", which is nlmmse with nothing given back
    source: str = "DWI"

    def fitted(self, dwi: np.ndarray) -> mdrgui.Image:
        return self.scan.load(dwi, robust=self.source == "robust fit")

    def restored(self, dwi: np.ndarray) -> np.ndarray:
        image = self.fitted(dwi)
        if self.model == "blur":
            return scans.blurred(image.values, self.scan.mask, 0.4)
        given = image.values if self.source == "tensors alone" else image
        if self.model != "plain":
            return mdrgui.restore(given, model=self.model, tol=1e-2).values
        with mock.patch.object(patches, "with_lesions", lambda data, estimate, *_: estimate):
            return mdrgui.restore(given, model="nlmmse").values

    @cached_property
    def healthy(self) -> np.ndarray:
        return self.restored(self.scan.dwi)

    @cached_property
    def sites(self) -> np.ndarray:
        """In white matter, at least 7 voxels apart."""
        white = np.argwhere(self.scan.judged & (Measures(self.scan.reference).fa() > 0.35))
        found, taken = np.zeros_like(self.scan.mask), np.full((1, 3), -99)
        for voxel in np.random.default_rng(0).permutation(white):
            if np.linalg.norm(taken - voxel, axis=1).min() >= 7:
                found[tuple(voxel)], taken = True, np.vstack([taken, voxel])
        return found

    def kept(self, lesion: str, size: int = 1) -> tuple[float, float]:
        """What the lesions change in the result, projected on their change of MD and of shape."""
        scan = self.scan
        where = ndimage.binary_dilation(self.sites, SHAPES[size]) & scan.judged
        change, dwi = CHANGES[lesion](scan.reference[where]), scan.dwi.copy()
        dwi[where] *= np.exp(-np.einsum("g,gi,nij,gj->ng", scan.bvals, scan.bvecs, change, scan.bvecs))
        found, size_change = (self.restored(dwi) - self.healthy)[where], trace_part(change)
        md = np.nan if lesion == "Shape alone" else share(found, size_change)
        return md, share(found, change - size_change)

    def outliers(self, factor: float) -> float:
        """What is left of the plain fit's change, if one weighted measurement of a voxel is this far off."""
        dwi, voxels = self.scan.dwi.copy(), np.argwhere(self.sites)
        dwi[(*voxels.T, np.random.default_rng(0).integers(1, dwi.shape[-1], len(voxels)))] *= factor
        change = (self.scan.load(dwi).values - self.scan.image.values)[self.sites]
        return share((self.restored(dwi) - self.healthy)[self.sites], change)

    def false_lesions(self) -> float:
        """In a thousand voxels of healthy white matter: those whose MD is as far off as a plaque's."""
        wanted = Measures(self.scan.reference)
        white = self.scan.judged & (wanted.fa() > 0.35)
        return 1000 * np.mean(
            np.abs(Measures(self.healthy).md()[white] / wanted.md()[white] - 1) > FALSE_CHANGE
        )


repeated = cache(scans.repeated)


@cache
def trial(maker: str, model: str, source: str = "DWI") -> Trial:
    return Trial(repeated(maker), model, source)


@cache
def kept(maker: str, model: str, source: str, lesion: str, size: int) -> tuple[float, float]:
    return trial(maker, model, source).kept(lesion, size)


MAKERS = ("Canon", "Siemens")
TITLES = {
    "nlmmse": "`nlmmse`",
    "tv": "`tv`",
    "blur": "Gaussian blur",
    "plain": "`nlmmse`, nothing given back",
}


def kept_table() -> None:
    cases = [(model, "DWI", 1) for model in TITLES]
    for model in ("nlmmse", "tv"):
        cases += [
            (model, "tensors alone", 1),
            (model, "robust fit", 1),
            (model, "DWI", 7),
            (model, "DWI", 27),
        ]
    rows = []
    for model, source, size in sorted(cases, key=lambda case: list(TITLES).index(case[0])):
        name = TITLES[model] + (f", {source}" if source != "DWI" else f", {size} voxels" if size > 1 else "")
        pairs = [kept(maker, model, source, lesion, size) for maker in MAKERS for lesion in CHANGES]
        rows.append([name, *(f"{md:.2f} / {shape:.2f}".removeprefix("nan / ") for md, shape in pairs)])
    table(["Kept of MD / shape", *(f"{maker}: {name.lower()}" for maker in MAKERS for name in CHANGES)], rows)


def false_table() -> None:
    rows = []
    for model, source in [*((model, "DWI") for model in TITLES), ("nlmmse", "robust fit")]:
        trials = [trial(maker, model, source) for maker in MAKERS]
        figures = [
            [f"{one.false_lesions():.1f}" for one in trials],
            *([f"{one.outliers(factor):.2f}" for one in trials] for factor in (0.3, 2.0)),
        ]
        rows.append([TITLES[model] + (f", {source}" if source != "DWI" else ""), *map(" / ".join, figures)])
    unrestored = [Trial(trial(maker, "blur").scan, "") for maker in MAKERS]
    for one in unrestored:
        one.healthy = one.scan.image.values
    first = ["Unrestored", " / ".join(f"{one.false_lesions():.1f}" for one in unrestored), "1", "1"]
    table(
        ["Canon / Siemens", "False lesions in 1,000", "Left of a dropout", "Left of a spike"], [first, *rows]
    )


def plot() -> None:
    from matplotlib.figure import Figure

    models = {"nlmmse": "#2f6fd0", "tv": "#e69f00", "blur": "#8a8f98"}

    def errors(maker: str, model: str) -> np.ndarray:
        one = trial(maker, model)
        return one.scan.errors(one.healthy)

    panels = {
        "Gain: tensor error removed": lambda *key: 1 - errors(*key)[0] / trial(*key).scan.unrestored[0],
        "Gain: FA error removed": lambda *key: 1 - errors(*key)[1] / trial(*key).scan.unrestored[1],
        "Cost: a one-voxel infarct's\nchange of MD lost": lambda *key: 1 - kept(*key, "DWI", "Infarct", 1)[0],
        "Cost: a one-voxel plaque's\nchange of shape lost": lambda *key: (
            1 - kept(*key, "DWI", "Plaque", 1)[1]
        ),
        "Cost: white-matter FA\nbelow the repeat scans": lambda *key: -errors(*key)[3],
    }
    figure = Figure((11.5, 3.1), 110, layout="constrained")
    for axes, (title, measure) in zip(figure.subplots(1, 5, sharey=True), panels.items(), strict=True):
        for k, (model, colour) in enumerate(models.items()):
            heights = [max(100 * measure(maker, model), 0) for maker in MAKERS]
            bars = axes.bar(
                np.arange(2) + 0.28 * (k - 1), heights, 0.26, color=colour, label=TITLES[model].strip("`")
            )
            axes.bar_label(bars, fmt="%.0f", fontsize=9)
        axes.set_title(title, fontsize=10)
        axes.set_xticks([0, 1], MAKERS)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Per cent")
    figure.axes[-1].legend(frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "quality.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kept_table()
    false_table()
    if "plot" in sys.argv[1:]:
        plot()
