"""The solvers. Each is a generator of iterates that can start from any other's."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from engine.problem import Problem
from engine.settings import Settings
from engine.solvers import cppa, hqma, patches, pdra, primal_dual
from engine.solvers.iterate import Iterate


class Solver(NamedTuple):
    title: str
    iterates: Callable[[Problem, Settings, Iterate | None], Iterator[Iterate]]
    tol: float | None  # its default; None for a solver that ends by itself
    numbers: Callable[[int, int], float]  # peak float64s for each voxel, from dim and the grid's axes


SOLVERS = {
    "pdra": Solver("PDRA", pdra.pdra, 1e-6, lambda d, a: 11 * d * (1 + 2 * a)),
    "cppa": Solver("CPPA", cppa.cppa, 1e-6, lambda d, a: 8 * d + 8 * a),
    "hqma": Solver("HQMA", hqma.hqma, 1e-6, lambda d, a: 7 * d * d * a + 30 * d),
    "primal-dual": Solver(
        "Primal-dual", primal_dual.primal_dual, primal_dual.TOL, lambda d, a: 9 * d + 6 * d * a
    ),
    "patches": Solver("Patches", patches.patches, None, lambda d, a: 60 + 30 * d + 6 * d * a),
}
