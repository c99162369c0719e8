"""The solvers against ../shared/baseline.py, and the geodesic against pyRiemann's."""

import os
from functools import partial

import numpy as np
from common import baseline_seconds, best_of, data, table
from pyriemann.geometry.geodesic import geodesic_riemann

import mdrgui
from mdrgui_engine.manifolds import SPD3
from mdrgui_engine.models import MODELS


def main() -> None:
    crop, brain = np.load(data("camino/crop_filled.npy")), mdrgui.load(data("brain/fsl_ortho_tensor.nii.gz"))
    short, long = baseline_seconds(26, 49)
    print(f"Baseline: {short:.2f} s for 26 iterations, {long:.2f} s for 49.\n")
    rows = []
    for title, image, options, minimum, reference, repeats in (
        ("crop, PDRA", crop, {"solver": "pdra"}, 110.076248, (long, 49), 5),
        ("crop, CPPA, η = 1", crop, {"solver": "cppa", "eta": 1}, 110.076248, (long, 49), 2),
        ("crop, HQMA, δ = 0.01", crop, {"solver": "hqma"}, 110.076248, (long, 49), 3),
        ("crop, primal-dual", crop, {}, 110.076248, (short, 26), 20),
        ("brain in 3D, primal-dual", brain, {}, 4236.3671, (long, 49), 3),
    ):
        seconds, result = best_of(repeats, partial(mdrgui.restore, image, 0.05, **options))
        ratio = f"{reference[0] / seconds:.0f}× ({reference[1]})"
        rows.append(
            [title, result.iterations, f"{abs(result.energy / minimum - 1):.0e}", f"{seconds:.3f}", ratio]
        )
    table(
        ["α = 0.05", "Iterations", "From the minimum", "Seconds", "Faster than the baseline's (iterations)"],
        rows,
    )

    os.environ["OMP_NUM_THREADS"] = "1"
    alone = best_of(3, lambda: mdrgui.restore(brain, 0.05))[0]
    del os.environ["OMP_NUM_THREADS"]
    print(f"The brain on one core takes {alone / seconds:.2f} times as long.\n")

    timed = {model: best_of(1, partial(mdrgui.restore, brain, model=model))[0] for model in MODELS}
    table(
        ["The brain in 3D, α chosen automatically", "Seconds", "Baselines of 49 iterations"],
        [[f"`{model}`", f"{seconds:.1f}", f"{seconds / long:.2f}"] for model, seconds in timed.items()],
    )

    space, x, y = SPD3(), crop[:-1].reshape(-1, 3, 3), crop[1:].reshape(-1, 3, 3)
    x, y = np.vstack([x, x]), np.vstack([y, y])
    a, b = space.pack(x), space.pack(y)
    theirs, expected = best_of(5, lambda: geodesic_riemann(x, y, 0.3))
    packed = best_of(200, lambda: space.geodesic(a, b, 0.3))[0]
    whole, found = best_of(200, lambda: space.unpack(space.geodesic(space.pack(x), space.pack(y), 0.3)))
    table(
        [f"One P(3) geodesic, in a batch of {len(x):,}", "ns", "Faster than pyRiemann"],
        [
            [title, f"{1e9 * seconds / len(x):.0f}", f"{theirs / seconds:.0f}×"]
            for title, seconds in (
                ("pyRiemann", theirs),
                ("ours, from and to matrices", whole),
                ("ours, as the solvers call it", packed),
            )
        ],
    )
    print(f"They differ by {np.abs(found - expected).max() / np.abs(expected).max():.0e}.\n")

    def per_pixel(image: mdrgui.Image | np.ndarray, alpha: float, pixels: int) -> float:
        few, many = (
            best_of(3, partial(mdrgui.restore, image, alpha, solver="pdra", max_iter=n))[0] for n in (5, 25)
        )
        return 1e9 * (many - few) / 20 / pixels

    gaussians = per_pixel(mdrgui.load("example:retina"), 0.2828, 384**2)
    small, large = (
        per_pixel(crop, 0.05, 2400),
        per_pixel(np.tile(crop, (7, 10, 1, 1))[:384, :384], 0.05, 384**2),
    )
    print(f"A PDRA iteration costs {gaussians:.0f} ns a pixel on 384×384 Gaussians:")
    print(f"{gaussians / large:.2f} of P(3) at that size, and {gaussians / small:.2f} of P(3) on the crop.")


if __name__ == "__main__":
    main()
