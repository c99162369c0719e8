"""The parameters that every solver takes, and the iterates that it yields and can start from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.tiling import PreviewObserver

T = TypeVar("T")
START_PROGRESS = 0.2  # the part of the progress bar for work before the first iteration. Chosen by hand.


@dataclass(frozen=True)
class Parameters:
    """The energy to minimise, and the solver's parameters.

    The defaults of η and λ are from Bergmann, Persch and Steidl (2016), who use them for the Camino slice.
    The default δ is the smaller of the two in their Table 3. That of `max_iter` was chosen by hand.
    """

    energy: Energy
    eta: float = 0.58  # the step size η of PDRA and CPPA
    lam: float = 0.93  # PDRA's relaxation λ
    delta: float = 0.01  # HQMA's smoothing δ, a distance on the manifold
    tol: float | None = None  # a bound on the largest move at convergence; None for the solver's default
    max_iter: int = 2000
    observer: PreviewObserver | None = None


@dataclass
class Iterate:
    """A solver's state after one iteration. Its arrays are never written again, so any thread may read it."""

    problem: Problem
    points: Array  # (k, n)
    change: float  # the largest distance that a voxel moved
    evaluate: Callable[[], float]  # computes the energy
    residual: float | None = None  # estimated (E − min E) / E, if the solver knows it
    warm_start: object = None  # what the same solver needs to carry on
    final: bool = False  # the solver has ended by itself
    reached: Array | None = None  # for a stored run that was cut short, which voxels it had restored
    _energy: float | None = None

    @property
    def energy(self) -> float:
        """The energy at the points. It is computed on first use, since most iterates never need it."""
        if self._energy is None:
            self._energy = self.evaluate()
        return self._energy

    def restored(self) -> Array:
        """Return a mask on the problem's grid of the voxels that the solver has restored."""
        return self.problem.graph.on_grid(np.array(True) if self.reached is None else self.reached)


def starting_points(problem: Problem, start: Iterate | None) -> Array:
    return problem.data if start is None else problem.carry_over(start.problem, start.points)


def warm_start_of(problem: Problem, start: Iterate | None, kind: type[T]) -> T | None:
    """Return the warm start in `start` if it has the type `kind` and the same voxels, or else None."""
    if start and isinstance(start.warm_start, kind) and problem.graph.same_voxels(start.problem.graph):
        return start.warm_start
    return None


def largest_move(problem: Problem, old: Array, new: Array) -> float:
    return float(problem.distances(old, new).max())
