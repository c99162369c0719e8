"""The solvers that minimise an energy. Each is a generator of iterates, and can start from any iterate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.solvers import cppa, hqma, pdra, primal_dual, tiles
from mdrgui_engine.solvers.iterate import Iterate, Parameters


@dataclass(frozen=True)
class Solver:
    """The description of an algorithm that computes a model's result, for the settings and the window."""

    title: str
    # The peak number of float64s per voxel, from the manifold's dimension d and the grid's number of axes a.
    numbers: Callable[[int, int], float] = lambda d, a: 10 * d * a
    reads: tuple[str, ...] = ()  # the settings that it reads besides α
    tol: float | None = None  # the default tolerance; None for a solver that ends by itself
    progressive: bool = False  # only its result matters, so the window may show previews of parts first
    fills_lazily: bool = False  # it calls `Problem.fill_in` for each tile, in place of one `fill_all`


@dataclass(frozen=True, kw_only=True)
class Minimiser(Solver):
    """A solver that minimises an `Energy`."""

    iterates: Callable[[Problem, Parameters, Iterate | None], Iterator[Iterate]]
    can_minimise: Callable[[Energy], bool] = lambda energy: energy.sums_over_edges
    may_stall: bool = False  # its steps can fall below tol far from the minimum
    is_accurate: bool = True  # it stops so near the minimiser that its start hardly shows


_PAPER_TOL = 1e-6  # From Bergmann, Persch and Steidl (2016): the tolerance for the Camino slice.
MINIMISERS = {
    "pdra": Minimiser(
        "PDRA", lambda d, a: 11 * d * (1 + 2 * a), ("eta", "lam"), _PAPER_TOL,
        iterates=pdra.pdra, may_stall=True,
    ),
    "cppa": Minimiser(
        "CPPA", lambda d, a: 12 * d + 6 * d * a, ("eta",), _PAPER_TOL,
        iterates=cppa.cppa, may_stall=True, is_accurate=False,
    ),
    "hqma": Minimiser(
        "HQMA", lambda d, a: 7 * d * d * a + 30 * d, ("delta",), _PAPER_TOL, iterates=hqma.hqma
    ),
    "primal-dual": Minimiser(
        "Primal-dual", lambda d, a: 9 * d + 6 * d * a, tol=primal_dual.TOL, progressive=True,
        fills_lazily=True, iterates=tiles.tiled_primal_dual, can_minimise=lambda energy: True,
    ),
}  # fmt: skip
