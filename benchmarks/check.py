"""How well `Result.check` agrees with the true error. Takes some minutes."""

import warnings
from collections.abc import Callable

import halves
import numpy as np
from common import data, table

import mdrgui
from mdrgui.image import geometry_of, kind_of, statistics_of, values_of

CASES = (("nlmmse", 1), ("nlmmse", 3), ("tv", 1), ("tv", 4))  # the model, and a factor on its automatic α
HEADING = [f"`{model}`" + f", {factor} × α" * (factor > 1) for model, factor in CASES]


def row(image: mdrgui.Image, error_left: Callable[[np.ndarray], float]) -> list[str]:
    """Return for each case the check and the truth. A star marks structure in what was removed."""
    cells, alphas = [], {}
    for model, factor in CASES:
        result = mdrgui.restore(
            image, factor * alphas[model] if factor > 1 else "auto", model=model, tol=1e-2
        )
        alphas.setdefault(model, result.alpha)
        check = result.check()
        figure = "cannot tell" if check.error_left is None else f"{check.error_left:.2f}"
        cells.append(f"{figure}{'*' * bool(check.structure)} / {error_left(result.values):.2f}")
    return cells


def against_truth(name: str, noisy: dict, truth: dict, **options: object) -> list[str]:
    image, clean = (mdrgui.load(**one, **options) for one in (noisy, truth))
    space, known = geometry_of(image), statistics_of(image).known()

    def error(values: np.ndarray) -> float:
        if kind_of(image).additive_noise:
            return np.sqrt(halves.squares(values - clean.values)[known].mean())
        points = (space.pack(one[known]) for one in (kind_of(image).on_manifold(values), values_of(clean)))
        return np.sqrt(np.mean(space.distance(*points) ** 2))

    return [name, *row(image, lambda values: error(values) / error(image.values))]


def variables(file: str, noisy: str, truth: str) -> list[dict]:
    return [{"path": data(file), "variable": name} for name in (noisy, truth)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    splits = [halves.split(name) for name in halves.NAMES]
    table(
        ["Halves: check / other half", *HEADING],
        [[s.first.title, *row(s.first.image, s.error_left)] for s in splits],
    )
    rows = [[f"{s.first.title}, tensors alone", *row(s.first.tensors_alone, s.error_left)] for s in splits]
    rows += [
        against_truth("SPDImage", *variables("synthetic/SPDImage-data.mat", "fn", "f")),
        against_truth("Radar phase", *variables("phase/syntheticSAR.mat", "Zn", "Z"), manifold="circle"),
        against_truth("Directions", *variables("directions/S2Image.mat", "fn", "f"), manifold="sphere"),
        against_truth(
            "Deformed metal", *({"path": data(f"cases/ebsd/{name}.ctf")} for name in ("cells", "cells_truth"))
        ),
    ]
    table(["Estimate: check / truth", *HEADING], rows)
