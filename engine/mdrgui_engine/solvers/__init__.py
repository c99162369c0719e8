"""The solvers. Each is a generator of iterates that can start from any other's."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mdrgui_engine.energies.models import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.solvers import cppa, hqma, patches, pdra, primal_dual, tiles
from mdrgui_engine.solvers.iterate import Iterate, Parameters


class Solver(NamedTuple):
    title: str
    iterates: Callable[[Problem, Parameters, Iterate | None], Iterator[Iterate]]
    numbers: Callable[[int, int], float]  # peak float64s for each voxel, from dim and the grid's axes
    reads: tuple[str, ...] = ()  # parameters besides α
    tol: float | None = 1e-6  # its default; None for a solver that ends by itself
    can_do: Callable[[Energy], bool] = lambda energy: energy.sums_over_edges
    may_stall: bool = False  # its steps can fall below tol far from the minimum
    gets_there: bool = True  # it stops so near the minimiser that its start hardly shows
    in_parts: bool = False  # only its result matters, so it may be worked out part by part
    fills_as_it_goes: bool = False  # it has each tile's holes predicted when it comes to them


SOLVERS = {
    "pdra": Solver("PDRA", pdra.pdra, lambda d, a: 11 * d * (1 + 2 * a), ("eta", "lam"), may_stall=True),
    "cppa": Solver(
        "CPPA", cppa.cppa, lambda d, a: 12 * d + 6 * d * a, ("eta",), may_stall=True, gets_there=False
    ),
    "hqma": Solver("HQMA", hqma.hqma, lambda d, a: 7 * d * d * a + 30 * d, ("delta",)),
    "primal-dual": Solver(
        "Primal-dual",
        tiles.fastest,
        lambda d, a: 9 * d + 6 * d * a,
        tol=primal_dual.TOL,
        can_do=lambda energy: not energy.by_patches,
        in_parts=True,
        fills_as_it_goes=True,
    ),
    "patches": Solver(
        "Patches",
        patches.patches,
        lambda d, a: 50 + 20 * d + 6 * d * a,
        tol=None,
        can_do=lambda energy: energy.by_patches,
        in_parts=True,
    ),
}
