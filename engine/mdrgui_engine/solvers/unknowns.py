"""The unknowns of the primal-dual solver, from which parts are taken, solved and put back."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box
from mdrgui_engine.solvers.iterate import Iterate, Parameters, starting_points
from mdrgui_engine.solvers.primal_dual import TOL, Descent, WarmStart, load_duals

# Set for speed; the minimiser does not depend on these.
_GAP_BELOW = 0.3  # the duality gap is computed once at most this fraction of the voxels move
_MOST_STEPS = 60  # iterations on a part, after which solving the whole image is likely to be faster


@dataclass
class Unknowns:
    """The points, duals and slopes of a problem. Unlike an iterate's, these arrays are written in place."""

    problem: Problem
    parameters: Parameters
    points: Array
    duals: Array
    slopes: Array
    last_move: float = 0.0  # the largest distance that a voxel moved in the last iteration
    work: int = 0  # done so far, in voxels times iterations

    @classmethod
    def starting(cls, problem: Problem, parameters: Parameters, start: Iterate | None) -> "Unknowns":
        dim, graph, energy = problem.manifold.dim, problem.graph, parameters.energy
        slopes = np.zeros((dim, graph.axes * bool(energy.second_order), graph.size))
        duals = np.zeros((dim, graph.axes * (1 + slopes.shape[1]), graph.size), np.float32)
        if warm := load_duals(problem, start, energy.alpha, duals):
            slopes = warm.slopes.copy()
        return cls(problem, parameters, starting_points(problem, start).copy(), duals, slopes)

    @property
    def tol(self) -> float:
        return TOL if self.parameters.tol is None else self.parameters.tol

    def part(self, box: Box, kept: Array | bool = True) -> tuple["Unknowns", Array]:
        """Return a copy of the unknowns of the box's `kept` voxels, and those voxels' numbers here."""
        problem, number = self.problem.restricted(box, kept)
        points, duals, slopes = (gather(array, number) for array in (self.points, self.duals, self.slopes))
        return Unknowns(problem, self.parameters, points, duals, slopes), number

    def put(self, part: "Unknowns", number: Array, chosen: Array) -> None:
        """Write back the `chosen` voxels of a part, whose voxels have these numbers here."""
        self.points[..., number[chosen]] = part.points[..., chosen]
        self.duals[..., number[chosen]] = part.duals[..., chosen]
        self.slopes[..., number[chosen]] = part.slopes[..., chosen]

    def warm_start(self) -> WarmStart:
        return WarmStart(self.duals, self.slopes, self.parameters.energy.alpha)

    def as_start(self) -> Iterate:
        return Iterate(self.problem, self.points, 0.0, float, warm_start=self.warm_start())

    def as_result(self, change: float, energy: float, residual: float) -> Iterate:
        evaluate = partial(float, energy)
        return Iterate(self.problem, self.points, change, evaluate, float(residual), self.warm_start())

    def descent(self, pinned: Array | None = None, budget: float = 0.0) -> Descent:
        return Descent(self.problem, self.parameters, self.as_start(), pinned, budget)

    def take(self, iterate: Iterate) -> None:
        """Adopt the unknowns of a primal-dual iterate, and count its work."""
        assert isinstance(iterate.warm_start, WarmStart)
        self.points, self.last_move = iterate.points, iterate.change
        self.duals, self.slopes = iterate.warm_start.duals, iterate.warm_start.slopes
        self.work += self.problem.graph.size

    def descend(
        self, few: float, most_steps: int, pinned: Array | None = None, budget: float = 0.0
    ) -> tuple[Array, float]:
        """Iterate until the gap is small and at most the fraction `few` of the voxels move.

        Return which voxels still move, and the energy. `pinned` and `budget` are as for `Descent`.
        """
        descent = self.descent(pinned, budget)
        for _ in range(min(most_steps, _MOST_STEPS)):
            last, moving = descent.step(gap_below=_GAP_BELOW), descent.moves >= self.tol
            self.take(last)
            if descent.settling and moving.mean() <= few:
                break
        return moving, last.energy
