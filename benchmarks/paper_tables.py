"""The paper's three tables: on real data where ../shared is present, else on the built-in examples."""

from functools import partial

import numpy as np
from common import best_of, data, has_shared, table

import mdrgui

COLUMNS = {"CPPA": {"solver": "cppa"}} | {
    f"PDRA, λ = {lam}": {"solver": "pdra", "lam": lam} for lam in (0.5, 0.9, 0.95)
}


def gaussians() -> None:
    """The paper works on the hyperboloid: its distances are ours over √2, and its energies half of ours."""
    source = data("frames/sima_example.tif") if has_shared() else "example:retina"
    values, root = mdrgui.load(source).values[40:90, 100:150], np.sqrt(2)

    def solve(**options) -> mdrgui.Result:
        return mdrgui.restore(values, 0.2 * root, manifold="gaussian", **options)

    minimum = solve(tol=1e-8).energy / 2
    runs = {
        eta: [
            best_of(1, partial(solve, eta=eta, tol=1e-6 * root, max_iter=1500, **options))
            for options in COLUMNS.values()
        ]
        for eta in (0.05, 0.1, 0.5, 1)
    }
    print("Table 1: seconds (iterations)\n")
    table(
        ["η", *COLUMNS],
        [
            [eta, *(f"{seconds:.2f} ({result.iterations})" for seconds, result in row)]
            for eta, row in runs.items()
        ],
    )
    print(f"Table 2: energy above the minimum, {minimum:.4f}\n")
    table(
        ["η", *COLUMNS],
        [[eta, *(f"{result.energy / 2 - minimum:.1e}" for _, result in row)] for eta, row in runs.items()],
    )


def tensors() -> None:
    crop = np.load(data("camino/crop_filled.npy")) if has_shared() else mdrgui.load("example:slice")
    solvers = {
        "PDRA": {"solver": "pdra", "eta": 0.58, "lam": 0.93},
        "CPPA": {"solver": "cppa", "eta": 1},
        "HQMA, δ = 0.1": {"solver": "hqma", "delta": 0.1},
        "HQMA, δ = 0.01": {"solver": "hqma", "delta": 0.01},
    }
    runs = [best_of(3, partial(mdrgui.restore, crop, 0.05, **options)) for options in solvers.values()]
    print("Table 3\n")
    table(
        ["", *solvers],
        [
            ["Energy", *(f"{result.energy:.4f}" for _, result in runs)],
            ["Iterations", *(result.iterations for _, result in runs)],
            ["Seconds", *(f"{seconds:.2f}" for seconds, _ in runs)],
        ],
    )


if __name__ == "__main__":
    gaussians()
    tensors()
