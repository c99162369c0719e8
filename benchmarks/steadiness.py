"""How much of the automatic α is luck, and what choosing it costs. Arguments: models (default tv).

A spread is the largest α over the smallest. The cost is CPU time, over that of the solve at that α.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import scans
import skimage
from common import data, table
from PIL import Image as Picture
from scipy import linalg

import mdrgui
from mdrgui.image import geometry_of, kind_of, spacing_of, statistics_of
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.states import State
from mdrgui_engine.noise.whole import WholeNoise
from mdrgui_engine.run import Run, choose_alpha
from mdrgui_engine.settings import Settings
from mdrgui_engine.tensors.components import to_components, to_tensors

SEEDS, CHANGES = 6, 6


def images() -> Iterator[tuple[str, mdrgui.Image]]:
    for scan in (scans.repeated("Canon"), scans.repeated("Siemens"), scans.cord()):
        yield f"{scan.title}, DWI", scan.image
        yield f"{scan.title}, tensors", scan.tensors_alone
    yield "fsl_axis_tensor", (brain := mdrgui.load(data("brain/fsl_axis_tensor.nii.gz")))
    yield "One slice of it", mdrgui.restore(brain.values[:, :, 18:19], 0).image
    yield "Camino", mdrgui.load(data("camino/CaminoSlice28.mat"), variable="fn")
    yield "Frames", mdrgui.load(data("frames/sima_example.tif"))
    Picture.fromarray(skimage.data.camera()).save(path := Path(scans.SCRATCH.name) / "camera.png")
    yield "Camera", mdrgui.load(path)


def problem_of(image: mdrgui.Image, change: int = 0) -> Problem:
    """Each change pads, flips and permutes the grid. Every second one also rotates the tensors."""
    manifold, additive, fitted = geometry_of(image), kind_of(image).additive_noise, kind_of(image).noise
    values, states, spacing = image.values, statistics_of(image).states(), spacing_of(image)
    if change:
        rng, axes = np.random.default_rng(change), states.ndim
        orders = list(permutations(range(axes)))
        order, pads = (
            orders[(change + change // len(orders)) % len(orders)],
            rng.integers(0, 6, (axes, 2)).tolist(),
        )
        flipped = tuple(np.flatnonzero(rng.random(axes) < 0.5))

        def moved(array: np.ndarray) -> np.ndarray:
            padded = np.pad(array, pads + [[0, 0]] * (array.ndim - axes))
            return np.ascontiguousarray(np.flip(padded, flipped).transpose(*order, *range(axes, array.ndim)))

        values, states, spacing = moved(values), moved(states), tuple(spacing[k] for k in order)
        if fitted:
            correlation = tuple(fitted.correlation[k] for k in order)
            fitted = replace(fitted, level=moved(fitted.level), correlation=correlation)
        if change % 2 == 0 and kind_of(image).encoding == "matrices":
            skew = rng.normal(size=values.shape[-2:])
            turn = linalg.expm(skew - skew.T)
            values = turn @ values @ turn.T
            if fitted:
                six = to_components(turn @ to_tensors(np.eye(6)) @ turn.T)
                fitted = replace(fitted, covariance=six @ fitted.covariance @ six.T)
    noise = WholeNoise(manifold, values, states == State.KNOWN, additive, fitted)
    return Problem(manifold, values, states, spacing, None, noise.__getitem__, None, additive)


def row(image: mdrgui.Image, settings: Settings) -> list[str]:
    problem, started = problem_of(image), time.process_time()
    alpha = choose_alpha(problem, settings).alpha
    chosen = time.process_time()
    for _ in Run(problem, replace(settings, alpha=alpha)):
        pass
    cost = (chosen - started) / (time.process_time() - chosen)
    changed = [choose_alpha(problem_of(image, change), settings).alpha for change in range(1, CHANGES + 1)]
    seeded = [choose_alpha(problem, settings, seed).alpha for seed in range(1, SEEDS)]
    spreads = (max(alpha, *others) / min(alpha, *others) for others in (changed, seeded))
    return [f"{alpha:g}", *(f"{figure:.2f}" for figure in (*spreads, cost))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for model in sys.argv[1:] or ["tv"]:
        table(
            [f"`{model}`", "α", "Padded, flipped, permuted, rotated", "Other seeds", "Cost over the solve"],
            [[title, *row(image, Settings(model=model))] for title, image in images()],
        )
