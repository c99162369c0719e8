"""The circle, the sphere and lines in the engine."""

import numpy as np
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, optimize
from scipy.spatial.transform import Rotation
from support import shared

import mdrgui
from mdrgui_engine import phantoms
from mdrgui_engine.manifolds.circle import Circle
from mdrgui_engine.manifolds.sphere import Line, Sphere
from mdrgui_engine.models import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:.*was filled in")
NAMES = ("circle", "sphere", "line")
SPACES = {"circle": Circle(), "sphere": Sphere(), "line": Line()}


def apart(name, a, b):
    if name == "circle":
        return np.abs(np.angle(np.exp(1j * (a - b))))
    cosine = (a * b).sum(-1)
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.abs(cosine) if name == "line" else cosine)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def field(name, grid, noise=0.2):
    """The truth, and with noise. Both go all the way round."""
    turn = 2.5 + 0.12 * np.indices(grid)[0] + 0.1 * samples.smooth(grid, 1)[..., 0]
    if name == "circle":
        return turn, np.angle(np.exp(1j * (turn + noise * samples.noise(grid))))
    truth = unit(np.stack([np.cos(turn), 0.3 + 0 * turn, np.sin(turn)], -1))
    return truth, unit(truth + noise * samples.noise(truth.shape))


def scattered(name, rng, count=8):
    return rng.uniform(-9, 9, count) if name == "circle" else unit(rng.normal(size=(count, 3)))


@given(st.sampled_from(NAMES), st.integers(0, 10**6), st.floats(0, 1))
def test_geodesics_are_shortest_and_transport_keeps_angles(name, seed, t):
    rng, space = np.random.default_rng(seed), SPACES[name]
    a, b = scattered(name, rng), scattered(name, rng)
    x, y = space.pack(a), space.pack(b)
    way = space.segment(x, y)
    np.testing.assert_allclose(way.length, apart(name, a, b), atol=1e-12)
    point = space.unpack(way.point(t))
    np.testing.assert_allclose(apart(name, a, point), t * way.length, atol=1e-12)
    np.testing.assert_allclose(apart(name, point, b), (1 - t) * way.length, atol=1e-12)
    assert apart(name, space.unpack(space.exp(x, way.log())), b).max() < 1e-12
    np.testing.assert_allclose(space.transport(way.turn(), way.log()), -space.log(y, x), atol=1e-9)
    np.testing.assert_allclose(space.log(x, space.reflect(x, y)), -way.log(), atol=1e-9)
    assert apart(name, space.unpack(space.nearest(3 * space.embedded(x))), a).max() < 1e-7


@pytest.mark.parametrize("solver", ["primal-dual", "pdra", "cppa", "hqma"])
@pytest.mark.parametrize(
    ("name", "pair", "distance"),
    [
        ("circle", [0.3, 0.3 - np.pi], np.pi),
        ("sphere", [[0, 0, 1.0], [0, 0, -1]], np.pi),
        ("line", [[0, 0, 1.0], [1, 0, 0]], np.pi / 2),
    ],
)
def test_opposite_points_approach_each_other_by_alpha(name, pair, distance, solver):
    found = mdrgui.restore(pair, 0.2, manifold=name, solver=solver, tol=1e-5).values
    assert apart(name, found, np.array(pair)) == pytest.approx(0.2, abs=5e-3)
    assert apart(name, *found) == pytest.approx(distance - 0.4, abs=1e-2)


@pytest.mark.parametrize("name", NAMES)
def test_every_solver_reaches_the_minimum_that_scipy_finds(name):
    noisy = field(name, (3, 3))[1]

    def energy(numbers):
        u = numbers.reshape(noisy.shape) if name == "circle" else unit(numbers.reshape(noisy.shape))
        edges = np.append(apart(name, u[1:], u[:-1]), apart(name, u[:, 1:], u[:, :-1]))
        return 0.5 * (apart(name, u, noisy) ** 2).sum() + 0.03 * edges.sum()

    least = optimize.minimize(energy, noisy.ravel()).fun
    for solver in ("primal-dual", "pdra", "cppa", "hqma"):
        result = mdrgui.restore(noisy, 0.03, manifold=name, solver=solver, delta=1e-3)
        assert result.energy == pytest.approx(energy(result.values), rel=1e-9)
        assert result.energy == pytest.approx(least, rel=2e-3)


def test_pdra_comes_to_rest_where_its_copies_would_chase_each_other():
    noisy = phantoms.whirl(12, 0.4)[1]
    result = mdrgui.restore(noisy, 0.5, manifold="sphere", solver="pdra", eta=2, tol=1e-3)
    assert result.converged
    assert result.energy < 1.01 * mdrgui.restore(noisy, 0.5, manifold="sphere").energy


def changed(name, values, back=False):
    """With another wrap, another pole, or that and other signs."""
    if name == "circle":
        return np.angle(np.exp(1j * (values + (-2.1 if back else 2.1))))
    turn = Rotation.random(random_state=3).as_matrix()
    signs = np.random.default_rng(0).choice([-1, 1], (*values.shape[:-1], 1)) if name == "line" else 1
    return values @ (turn if back else turn.T) * signs


@pytest.mark.parametrize(
    ("name", "model", "grid", "fill"),
    [
        (name, model, [(150,), (20, 16), (12, 7, 6)][(i + j) % 3], ("guided", "model")[(i + j) % 2])
        for i, name in enumerate(NAMES)
        for j, model in enumerate(MODELS)
    ],
)
def test_every_model_gains_whatever_the_wrap_the_pole_and_the_signs(name, model, grid, fill):
    truth, noisy = field(name, grid)
    hole = np.zeros(grid, bool)
    hole[(slice(5, 8), slice(3, 5), slice(2, 4))[: len(grid)]] = True
    one, other = (
        mdrgui.restore(values, manifold=name, model=model, fill=fill, inpaint=hole)
        for values in (noisy, changed(name, noisy))
    )
    before, after = (apart(name, values, truth).mean() for values in (noisy, one.values))
    assert (one.converged, after < 0.8 * before) == (True, True)
    assert apart(name, one.values, truth)[hole].mean() < 0.25
    assert other.alpha == pytest.approx(one.alpha, rel=0.02)
    differences = apart(name, changed(name, other.values, back=True), one.values)
    assert differences.mean() < 0.005 * before


def test_lines_are_restored_alike_with_any_signs_and_keep_theirs():
    noisy = field("line", (14, 12))[1]
    signs, hole = np.random.default_rng(0).choice([-1, 1], (14, 12, 1)), samples.noise((14, 12), 4) > 1.2
    for model in ("tv", "tgv", "nlmmse"):
        one, other = (
            mdrgui.restore(v, manifold="line", model=model, inpaint=hole).values
            for v in (noisy, signs * noisy)
        )
        assert apart("line", one, other).max() < 1e-4
        assert ((other * signs * noisy).sum(-1)[~hole] > 0).all()


@pytest.mark.parametrize("fill", ["guided", "model"])
@pytest.mark.parametrize(("model", "grid"), [("tv", (40, 40)), ("tgv", (40, 40)), ("nlmmse", (24, 24, 12))])
def test_a_hole_in_a_steep_ramp_gets_its_fringes(model, grid, fill):
    places = np.indices(grid)
    truth, hole = 1.9 * places[0] - 0.7 * places[1], np.zeros(grid, bool)
    hole[8:18, 8:18] = True
    noisy = np.where(hole, np.nan, np.angle(np.exp(1j * (truth + 0.1 * samples.noise(grid)))))
    found = mdrgui.restore(noisy, manifold="circle", model=model, fill=fill, inpaint=hole).values
    assert apart("circle", found, truth)[hole].mean() < (0.15 if fill == "guided" or model == "tgv" else 0.5)


def test_mvirts_phase_is_beaten():
    data = io.loadmat(shared("phase/syntheticSAR.mat"))
    found = mdrgui.restore(data["Zn"], manifold="circle", model="tgv").values
    assert np.mean(apart("circle", found, data["Z"]) ** 2) < 0.0045


def test_mvirts_directions_are_reproduced_and_beaten():
    image = mdrgui.load(shared("directions/S2Image.mat"), manifold="sphere", variable="fn")
    truth = np.moveaxis(io.loadmat(shared("directions/S2Image.mat"))["f"], 0, -1)
    plain, best = mdrgui.restore(image, 1 / 3), mdrgui.restore(image, model="tgv")
    assert apart("sphere", plain.values, truth).mean() == pytest.approx(0.18819, abs=0.001)
    assert apart("sphere", best.values, truth).mean() < 0.1338


def test_a_brains_fibres_are_not_taken_for_noise():
    fitted = mdrgui.load(shared("repeats/canon/dwi.nii.gz"))
    reference = mdrgui.load(shared("repeats/canon/reference.nii.gz"), convention="fsl")
    lines, judged = fitted.map("v1"), reference.map("fa") > 0.3
    before, after = (
        apart("line", values, reference.map("v1"))[judged].mean()
        for values in (lines, mdrgui.restore(lines, manifold="line").values)
    )
    assert after < 0.98 * before


@pytest.mark.parametrize("solver", ["pdra", "cppa", "hqma"])
def test_the_papers_solvers_keep_the_fringes_in_a_hole(solver):
    truth, hole = np.tensordot([1.3, 0.4], np.indices((20, 20)), 1), np.zeros((20, 20), bool)
    hole[7:13, 7:13] = True
    noisy = truth + 0.2 * samples.noise((20, 20))
    found = mdrgui.restore(noisy, 0.1, manifold="circle", solver=solver, inpaint=hole, tol=1e-3).values
    assert apart("circle", found, truth)[hole].mean() < 0.3
