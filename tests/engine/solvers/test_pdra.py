"""The parallel Douglas–Rachford algorithm with missing voxels."""

import numpy as np
import pytest
from helpers.environment import shared
from scipy import optimize

import mdrgui
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.energies.terms import Distance, Huber, Squared
from mdrgui_engine.grid.states import classify
from mdrgui_engine.manifolds import Euclidean
from mdrgui_engine.solvers.splitting import proxes

pytestmark = pytest.mark.filterwarnings("ignore:.*(was filled in|have no known neighbour)")


@pytest.mark.parametrize("penalty", [Distance(), Huber(0.3), Squared(1.0)])
@pytest.mark.parametrize("step", [0.02, 2.0])
def test_the_prox_of_an_edge_with_two_steps(penalty, step):
    space, ends, paces = Euclidean(2), np.array([[0.0, 1.0], [2.0, 0.5]]), np.array([1.0, 7.0])
    prox = proxes(Problem(space, ends, classify(space, ends)), Energy(0.8, edge=penalty), paces)[1]

    def cost(flat):
        x = flat.reshape(2, 2)
        return ((x - ends) ** 2).sum(1) @ (0.5 / (step * paces)) + 0.8 * penalty.value(
            np.linalg.norm(x[0] - x[1])
        )

    best = optimize.minimize(cost, ends.ravel(), method="Nelder-Mead", tol=1e-12, options={"maxiter": 10**4})
    assert cost(prox(ends.T, step, 1).T.ravel()) <= best.fun + 1e-12


@pytest.mark.thorough
def test_pdra_crosses_a_real_hole_in_300_iterations():
    tensors, holes = (
        mdrgui.load(shared("brain/fsl_ortho_tensor.nii.gz")).values[:, :, 19],
        np.zeros((72, 72), bool),
    )
    holes[26:39, 33:39] = True
    result = mdrgui.restore(tensors, 0.0225, inpaint=holes, solver="pdra", max_iter=300)
    assert (result.converged, result.energy) == (True, pytest.approx(43.309835, rel=1e-6))
    assert (
        mdrgui.restore(tensors, 0.0225, inpaint=holes, solver="cppa", max_iter=300).energy < 1.005 * 43.309835
    )
