"""Hexagonal lattices: their neighbours, and the solvers on them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.ebsd import map_of, turns
from scipy import optimize
from scipy.spatial.transform import Rotation as Turn

import mdrgui
from mdrgui.image import with_meta
from mdrgui.kinds.orientations import CrystalOrientations
from mdrgui.render.scales import crystals_of
from mdrgui_engine.grid.lattice import Lattice

pytestmark = pytest.mark.filterwarnings("ignore:.*(was filled in|stopped early)")


@pytest.mark.parametrize("shifted", [0, 1])
def test_a_hexagonal_lattice_has_six_neighbours_in_any_box(shifted):
    lattice = Lattice((9, 8), shifted).within((slice(1, 8), slice(2, 8)))
    rows, columns = np.indices((9, 8))[:, 1:8, 2:8].reshape(2, -1)
    places = np.column_stack([rows * 3**0.5 / 2, columns + (rows % 2 == shifted) / 2])
    around = lattice.neighbours(np.arange(42), lattice.around(1.5))
    for cell, found in enumerate(around.T):
        assert {*found} - {-1} == {
            *np.flatnonzero(np.isclose(np.linalg.norm(places - places[cell], axis=1), 1))
        }


@pytest.mark.parametrize("solver", ["primal-dual", "pdra", "cppa", "hqma"])
def test_every_solver_reaches_the_minimum_on_a_hexagonal_grid(solver):
    image = map_of(np.zeros((3, 3), int), [], 0.8)[0]
    image = with_meta(image, kind=CrystalOrientations(crystals=replace(crystals_of(image), shifted=1)))
    rows, columns = np.indices((3, 3)).reshape(2, -1)
    places = np.column_stack([rows * 3**0.5 / 2, columns + rows % 2 / 2])
    tails, heads = np.nonzero(np.triu(np.isclose(np.linalg.norm(places[:, None] - places, axis=-1), 1)))

    def energy(moves):
        found = Turn.from_rotvec(moves.reshape(-1, 3) / 100) * turns(image.values)
        return 0.5 * moves @ moves + 10 * (found[tails].inv() * found[heads]).magnitude().sum()

    result = mdrgui.restore(image, 0.001, solver=solver, delta=1e-5, tol=1e-7)
    assert 1e4 * result.energy == pytest.approx(optimize.minimize(energy, np.zeros(27)).fun, rel=1e-3)
