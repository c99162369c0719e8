"""The solvers reach known minima, and say why they stopped."""

from itertools import islice, pairwise

import cvxpy as cp
import numpy as np
import pytest
import tifffile
from helpers.environment import shared, thorough
from helpers.formulas import spd_distance, tv_energy
from helpers.tensors import random_spd
from hypothesis import given, settings
from hypothesis import strategies as st

import mdrgui
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.states import classify
from mdrgui_engine.manifolds import SPD3
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import MINIMISERS
from mdrgui_engine.solvers.iterate import Parameters

PAPERS = ["pdra", "cppa", "hqma"]
ALL = [*PAPERS, "primal-dual"]
MODELS = ["tv", "isotropic", "huber", "tgv", "tv-l1", "quadratic", "nlmmse"]


def crop():
    return np.load(shared("camino/crop_filled.npy"))


def hole():
    painted = np.zeros((60, 40), bool)
    painted[20:30, 15:25] = True
    return painted


def brain():
    return mdrgui.load(shared("brain/fsl_ortho_tensor.nii.gz"))


def gaussians():
    frames = tifffile.imread(shared("frames/sima_example.tif"))[:, 40:90, 100:150]
    return np.stack([frames.mean(0), frames.std(0)], -1)


MINIMA = {
    "crop": (crop, 0.05, {}, 110.076248),
    "crop, large alpha": (crop, 0.5, {}, 535.04194),
    "crop with a hole": (crop, 0.05, {"inpaint": hole()}, 106.807520),
    "camino": (lambda: mdrgui.load(shared("camino/CaminoSlice28.mat")), 0.05, {}, 188.769658),
    "brain slice": (lambda: brain().values[:, :, 18], 0.05, {}, 97.979859),
    "p3": (lambda: mdrgui.load(shared("synthetic/SPDImage-data.mat"), variable="fn"), 0.2, {}, 136.455429),
    "p2": (lambda: mdrgui.load(shared("synthetic/SPD2Test.mat"), variable="T"), 0.2, {}, 327.98478),
    "gaussians": (gaussians, 0.2, {"manifold": "gaussian"}, 153.92285),
    "brain": (brain, 0.05, {}, 4236.3671),
}


@pytest.mark.sampled(4)
@pytest.mark.parametrize("case", MINIMA)
def test_default_settings_reach_every_known_minimum(case):
    image, alpha, options, minimum = MINIMA[case]
    result = mdrgui.restore(image(), alpha, **options)
    assert result.converged
    assert result.energy == pytest.approx(minimum, rel=1e-6)
    assert result.energy / minimum - 1 < result.residual + 5e-8  # the minima are given to eight digits


@pytest.mark.sampled(4)
@pytest.mark.parametrize("case", [thorough("camino"), "p3", "p2", "gaussians"])
@pytest.mark.parametrize(
    ("solver", "options", "gap"),
    [
        ("pdra", {}, 1e-5),
        ("cppa", {"eta": 1, "max_iter": 500}, 1e-3),
        ("hqma", {"delta": 1e-3, "tol": 1e-4}, 2e-3),
    ],
)
def test_the_papers_solvers_reach_the_minima(case, solver, options, gap):
    image, alpha, extra, minimum = MINIMA[case]
    if case == "camino":
        options = options | {"eta": 4}  # missing voxels move by ηα an iteration
    assert (
        -1e-7 < mdrgui.restore(image(), alpha, solver=solver, **options, **extra).energy / minimum - 1 < gap
    )


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    ("solver", "options", "iterations", "above"),
    [
        ("pdra", {"eta": 0.58, "lam": 0.93}, 49, 0),
        ("cppa", {"eta": 1}, 1052, 0.00039),
        ("hqma", {"delta": 0.1}, 13, 0.177),
        ("hqma", {"delta": 0.01}, 28, 0.0046),
    ],
)
def test_table_three(solver, options, iterations, above):
    result = mdrgui.restore(crop(), 0.05, solver=solver, **options)
    assert (result.iterations, result.converged) == (iterations, True)
    assert result.energy - 110.076248 == pytest.approx(above, rel=0.02, abs=1e-6)
    assert result.energy == pytest.approx(tv_energy(result.values, crop(), 0.05), rel=1e-12)


def convex_minimum(f, known, alpha, model, delta, weights):
    """The same energies on a 2D grid in flat space, for a conic solver."""
    grid, dim = f.shape[:2], f.shape[2]
    u = {cell: cp.Variable(dim) for cell in np.ndindex(grid)}

    def ahead(cell, axis):
        return (cell[0] + (axis == 0), cell[1] + (axis == 1))

    edges = {
        (cell, axis): u[ahead(cell, axis)] - u[cell]
        for cell in u
        for axis in (0, 1)
        if ahead(cell, axis) in u
    }
    misfit = (lambda v: cp.norm(v)) if model == "tv-l1" else (lambda v: cp.sum_squares(v) / 2)
    terms = []
    if model == "tgv":
        slopes = {edge: cp.Variable(dim) for edge in edges}
        edges = {edge: edges[edge] - slopes[edge] for edge in edges}
        for cell in u:
            change = {
                (a, b): slopes[ahead(cell, b), a] - slopes[cell, a]
                for a in (0, 1)
                for b in (0, 1)
                if (ahead(cell, b), a) in slopes
            }
            if change:
                rows = [weights[a] * weights[b] * (change[a, b] + change[b, a]) / 2 for a, b in change]
                terms.append(0.5 * cp.norm(cp.hstack(rows)))
    if model in ("isotropic", "tgv"):
        for cell in u:
            if rows := [weights[axis] * edges[cell, axis] for axis in (0, 1) if (cell, axis) in edges]:
                terms.append(cp.norm(cp.hstack(rows)))
    else:
        penalty = {
            "quadratic": cp.sum_squares,
            "huber": lambda v: cp.huber(cp.norm(v), delta) / (2 * delta),
        }.get(model, cp.norm)
        terms = [weights[axis] * penalty(step) for (_, axis), step in edges.items()]
    return cp.Problem(
        cp.Minimize(sum(misfit(u[cell] - f[cell]) for cell in u if known[cell]) + alpha * sum(terms))
    ).solve(cp.CLARABEL)


@pytest.mark.sampled(6)
@pytest.mark.parametrize(
    ("model", "solver", "gap"),
    [(model, "primal-dual", 2e-6) for model in MODELS[:-1]]
    + [
        (model, solver, gap)
        for model in ("tv", "huber", "tv-l1", "quadratic")
        for solver, gap in (("pdra", 1e-5), ("cppa", 5e-3), ("hqma", 1e-3))
    ],
)
def test_flat_space_against_a_convex_solver(model, solver, gap):
    rng = np.random.default_rng(1)
    f = np.cumsum(rng.normal(size=(6, 5, 2)) * 0.3, 0) + np.arange(5)[:, None] * 0.4
    painted = np.zeros((6, 5), bool)
    painted[2:4, 2] = True
    delta = 0.3 if model == "huber" else 1e-4
    image = mdrgui.Image(f, "euclidean", np.diag([2.0, 3.0, 1.0, 1.0]))
    result = mdrgui.restore(
        image,
        0.45,
        inpaint=painted,
        model=model,
        solver=solver,
        delta=delta,
        eta=2 if solver == "cppa" else 0.58,
    )
    assert -1e-7 < result.energy / convex_minimum(f, ~painted, 0.45, model, delta, (1, 2 / 3)) - 1 < gap


@pytest.mark.thorough
@settings(max_examples=25)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(1, 4), st.integers(0, 999))
def test_the_solvers_agree_on_any_grid(grid, n, seed):
    f = random_spd(grid, n, seed=seed)
    best = mdrgui.restore(f, 0.15)
    assert best.converged
    assert best.energy == pytest.approx(tv_energy(best.values, f, 0.15), abs=1e-10)
    assert mdrgui.restore(f, 0.15, solver="pdra", tol=1e-7).energy == pytest.approx(
        best.energy, rel=1e-4, abs=1e-10
    )


@pytest.mark.sampled(6)
@pytest.mark.parametrize(
    "options", [{"solver": name} for name in PAPERS] + [{"model": name} for name in MODELS], ids=str
)
@pytest.mark.parametrize("grid", [(1,), (1, 1), (2, 1, 1), (3,), (3, 4), (2, 3, 2)])
@pytest.mark.parametrize("alpha", [0, 0.1, "auto"])
def test_constant_and_tiny_images_stay_as_they_are(options, grid, alpha):
    f = np.broadcast_to(random_spd(()), (*grid, 3, 3))
    result = mdrgui.restore(f, alpha, **options)
    assert result.converged
    assert result.values == pytest.approx(f, abs=1e-9)


def test_voxel_spacing_weights_the_edges():
    f = random_spd((4, 5, 3))
    result = mdrgui.restore(mdrgui.Image(f, affine=np.diag([2.0, 1.0, 4.0, 1.0])), 0.2)
    assert result.energy == pytest.approx(tv_energy(result.values, f, 0.2, weights=(0.5, 1, 0.25)))
    assert result.energy == pytest.approx(
        mdrgui.restore(mdrgui.Image(f, affine=np.diag([2.0, 1.0, 4.0, 1.0])), 0.2, solver="pdra").energy,
        rel=1e-6,
    )


def big_hole():
    painted = np.zeros((24, 24), bool)
    painted[2:22, 2:22] = True
    return painted


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    ("spread", "alpha", "painted"),
    [
        (0.2, 30, None),
        (0.2, 1e4, None),
        (0.2, 0.05, big_hole()),
        (0.2, 1e-4, big_hole()),
        (1.0, 0.5, None),
        (1.0, 3, None),
        (1.0, 0.3, big_hole()),
    ],
)
def test_primal_dual_never_climbs_and_converges_on_hard_problems(spread, alpha, painted):
    f, energies = random_spd((24, 24), spread=spread), []
    result = mdrgui.restore(f, alpha, inpaint=painted, callback=lambda step: energies.append(step.energy))
    assert result.converged
    assert all(later <= earlier * (1 + 1e-10) for earlier, later in pairwise(energies))
    assert (
        result.energy <= mdrgui.restore(f, alpha, inpaint=painted, solver="cppa", eta=2, max_iter=200).energy
    )


@pytest.mark.sampled(4)
@pytest.mark.parametrize("first", ALL)
@pytest.mark.parametrize("second", ["pdra", "hqma", "primal-dual"])
def test_a_warm_start_carries_on_from_the_present_state(first, second):
    f = random_spd((8, 7))
    problem = Problem(SPD3(), f, classify(SPD3(), f))
    earlier = list(Run(problem, Settings(0.2, solver=first, max_iter=150, eta=1)))[-1]
    nearby = Settings(0.21, solver=second, eta=1)
    warm, cold = (next(Run(problem, nearby, start)) for start in (earlier, None))
    assert warm.energy < cold.energy
    assert list(Run(problem, nearby, earlier))[-1].energy == pytest.approx(
        list(Run(problem, nearby))[-1].energy, rel=1e-5
    )


@pytest.mark.parametrize("solver", ALL)
def test_an_iterate_is_never_written_again(solver):
    f = random_spd((6, 5))
    iterates = MINIMISERS[solver].iterates(
        Problem(SPD3(), f, classify(SPD3(), f)), Parameters(Energy(0.2)), None
    )
    kept = [(iterate.points, iterate.points.copy()) for iterate in islice(iterates, 5)]
    assert all(np.array_equal(*pair) for pair in kept)


def test_a_run_says_why_it_ended():
    f = random_spd((8, 8))
    capped = mdrgui.restore(f, 0.3, solver="pdra", max_iter=3)
    assert (capped.converged, capped.iterations, "max_iter" in capped.reason) == (False, 3, True)
    slow = mdrgui.restore(f, 0.3, solver="pdra", eta=1e-8)
    assert (slow.converged, "stalled" in slow.reason) == (False, True)
    assert slow.residual > 0.1
    stopped = mdrgui.restore(f, 0.3, callback=lambda step: step.iterations == 2)
    assert (stopped.converged, stopped.iterations) == (False, 2)


def test_a_tight_tolerance_is_reached():
    f = random_spd((8, 8))
    ours, papers = mdrgui.restore(f, 0.1, tol=1e-9), mdrgui.restore(f, 0.1, solver="pdra", tol=1e-10)
    assert ours.converged
    assert spd_distance(ours.values, papers.values).max() < 1e-6


@pytest.mark.parametrize(("model", "grid"), [("tv", (42, 40, 41)), ("nlmmse", (40, 40))])
def test_the_result_does_not_depend_on_the_cores(monkeypatch, model, grid):
    f, results = random_spd(grid), []
    for threads in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(mdrgui.restore(f, 0.1, model=model, max_iter=2).values)
    assert np.array_equal(*results)


def test_a_solver_that_cannot_do_a_model_names_those_that_can():
    with pytest.raises(mdrgui.InputError, match=r"pdra cannot do the model tgv; use primal-dual"):
        mdrgui.restore(random_spd((3, 3)), 0.1, model="tgv", solver="pdra")
