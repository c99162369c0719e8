"""What every solver is given, and what it yields and can start from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.tiling import PreviewObserver

T = TypeVar("T")


@dataclass(frozen=True)
class Parameters:
    energy: Energy
    eta: float = 0.58
    lam: float = 0.93
    delta: float = 0.01
    tol: float | None = None  # None: the solver's own
    max_iter: int = 2000
    observer: PreviewObserver | None = None


@dataclass
class Iterate:
    """Its arrays are never written again, so another thread may read them."""

    problem: Problem
    points: Array
    change: float  # the largest distance that a voxel moved
    evaluate: Callable[[], float]
    residual: float | None = None  # estimated (E − min E) / E, if the solver knows it
    warm_start: object = None  # what the same solver needs to carry on
    final: bool = False  # the solver has no more to give
    reached: Array | None = None  # in a stored run that was cut short: the voxels that it came to
    _energy: float | None = None

    @property
    def energy(self) -> float:
        """Computed on first use: most iterates are never asked."""
        if self._energy is None:
            self._energy = self.evaluate()
        return self._energy

    def restored(self) -> Array:
        """On the problem's grid: the voxels that a solver has come to."""
        return self.problem.graph.on_grid(np.array(True) if self.reached is None else self.reached)


def starting_points(problem: Problem, start: Iterate | None) -> Array:
    return problem.data if start is None else problem.carry_over(start.problem, start.points)


def warm_start_of(problem: Problem, start: Iterate | None, kind: type[T]) -> T | None:
    """The start's memory, if this solver left it and it still fits."""
    if start and isinstance(start.warm_start, kind) and problem.graph.same_voxels(start.problem.graph):
        return start.warm_start
    return None


def largest_move(problem: Problem, old: Array, new: Array) -> float:
    return float(problem.distances(old, new).max())
