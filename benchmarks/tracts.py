"""Streamlines: speed beside tckgen, under the mouse, and their agreement with the repeat scans'.

Run it under Xvfb.
"""

import subprocess
import sys
import time
import warnings
from dataclasses import replace

import nibabel as nib
import numpy as np
import scans
from common import ROOT, best_of, data, table
from PyQt6.QtCore import QEvent, Qt
from scipy.spatial import cKDTree

import mdrgui
from mdrgui.document.analysis.tracts import Tracts
from mdrgui_engine.tensors.measures import Measures
from mdrgui_engine.tensors.tracking import Limits, seeds_in

sys.path.insert(0, str(ROOT / "tests"))
from helpers.driver import Driver, private_application

BRAIN = data("brain/fsl_ortho_tensor.nii.gz")
SEEDS = 600  # for the agreement


def under_the_mouse(user: Driver, title: str, **view) -> list[object]:
    """Each frame tracks both sides, and draws every pane."""
    user.document.set_view(**view)
    user.document.go_to_slice(14)  # the splenium
    user.settle()
    user.do("seed")
    pane, column = user.panes[0], user.document.plane.shape[0] / 2
    places = [pane.to_position((column + x, 26)) for x in np.linspace(-2, 2, 40)]
    user.mouse(QEvent.Type.MouseButtonPress, pane, places[0], Qt.MouseButton.LeftButton)
    user.drawn()
    counts, started = [], time.perf_counter()
    for place in places[1:]:
        user.mouse(QEvent.Type.MouseMove, pane, place, held=Qt.MouseButton.LeftButton)
        user.drawn()
        counts.append(len(user.window.controller.scene.tracts().of(user.document.state, None).counts))
    rate = len(counts) / (time.perf_counter() - started)
    user.mouse(QEvent.Type.MouseButtonRelease, pane, places[-1], Qt.MouseButton.LeftButton)
    return [title, f"{np.mean(counts):.0f}", f"{rate:.0f}"]


def whole_brain(folder) -> list[list[object]]:
    def run(*words) -> None:
        subprocess.run(list(map(str, words)), cwd=folder, check=True, capture_output=True)

    mdrgui.save(image := mdrgui.load(BRAIN), folder / "t.mif")
    nib.Nifti1Image((image.map("fa") > 0.2).astype("u1"), image.affine).to_filename(folder / "s.nii")
    run("tensor2metric", "t.mif", "-vector", "v.nii")
    ours = (sys.executable, "-m", "mdrgui", "tracts", "t.mif", "a.tck", "--seeds", "s.nii", "--force")
    seconds, rows = best_of(2, lambda: run(*ours))[0], []
    count = len(nib.streamlines.load(folder / "a.tck").streamlines)
    flags = f"-seed_image s.nii -select {count} -cutoff 0.15 -angle 45 -minlength 9 -force"
    for title, step in (("at its own step", ""), ("at ours", "-step 1.5")):
        theirs = best_of(
            1, lambda step=step: run(*f"tckgen -algorithm FACT v.nii b.tck {flags} {step}".split())
        )[0]
        rows.append(
            [f"`tckgen -algorithm FACT` {title}", f"{count:,}", f"{seconds:.1f}", f"{seconds / theirs:.2f}"]
        )
    return rows


def agreement(maker: str) -> list[object]:
    """The mean distance from a streamline to the reference's from that seed, and back."""
    scan = scans.repeated(maker)
    seeds = seeds_in(scan.judged & (Measures(scan.reference).fa() > 0.35))
    seeds, limits = np.random.default_rng(0).permutation(seeds)[:SEEDS], Limits(min_length=0)

    def lines(tensors: np.ndarray) -> list[np.ndarray]:
        found = Tracts(replace(scan.image, values=tensors), scan.judged).from_seeds(seeds, limits)
        return np.split(found.points, found.counts.cumsum()[:-1])

    def by_seed(found: list[np.ndarray]) -> dict[int, np.ndarray]:
        distance, seed = cKDTree(seeds).query(np.vstack(found))
        owner = np.repeat(np.arange(len(found)), list(map(len, found)))
        return {
            s: found[k] @ scan.affine[:3, :3].T
            for s, k in zip(seed[distance == 0], owner[distance == 0], strict=True)
        }

    wanted = by_seed(lines(scan.reference))
    results = [
        scan.image.values,
        *(mdrgui.restore(scan.image, model=model).values for model in ("tv", "nlmmse")),
    ]
    found = [by_seed(lines(tensors)) for tensors in results]
    shared = set(wanted).intersection(*found)
    gaps = np.array(
        [
            [
                (cKDTree(one[s]).query(wanted[s])[0].mean() + cKDTree(wanted[s]).query(one[s])[0].mean()) / 2
                for s in shared
            ]
            for one in found
        ]
    )
    return [
        maker,
        *(f"{np.median(row):.2f} / {row.mean():.2f}" for row in gaps),
        f"{np.mean(gaps[2] < gaps[0]):.0%}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with private_application() as folder:
        user = Driver()
        user.window.resize(1366, 768)
        user.open(BRAIN)
        rows = [
            under_the_mouse(user, "Side by side"),
            under_the_mouse(user, "The result alone", layout="after"),
        ]
        user.close()
        table(["500 seeds under the mouse", "Streamlines", "Frames a second"], rows)
        table(
            ["The whole brain, beside", "Streamlines", "Our seconds", "Ours over theirs"], whole_brain(folder)
        )
    table(
        [
            "Distance to the reference in mm, median / mean",
            "Unrestored",
            "`tv`",
            "`nlmmse`",
            "Closer after `nlmmse`",
        ],
        [agreement(maker) for maker in ("Siemens", "Canon")],
    )
