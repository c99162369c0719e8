"""The solvers on the circle, the sphere and lines."""

import numpy as np
import pytest
from helpers import samples
from helpers.angles import angle_field
from helpers.formulas import apart, unit
from scipy import optimize

import mdrgui
from mdrgui_engine import phantoms

pytestmark = pytest.mark.filterwarnings("ignore:.*was filled in")
NAMES = ("circle", "sphere", "line")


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
    noisy = angle_field(name, (3, 3))[1]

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


@pytest.mark.parametrize("solver", ["pdra", "cppa", "hqma"])
def test_the_papers_solvers_keep_the_fringes_in_a_hole(solver):
    truth, hole = np.tensordot([1.3, 0.4], np.indices((20, 20)), 1), np.zeros((20, 20), bool)
    hole[7:13, 7:13] = True
    noisy = truth + 0.2 * samples.noise((20, 20))
    found = mdrgui.restore(noisy, 0.1, manifold="circle", solver=solver, inpaint=hole, tol=1e-3).values
    assert apart("circle", found, truth)[hole].mean() < 0.3
