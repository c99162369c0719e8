"""The one loop that drives every solver, and says why it stopped."""

from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum

from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.running.auto_alpha import choose_alpha
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import SOLVERS
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.solvers.primal_dual import after_steps, residual_bound

_STALL = 1e-2  # a run that stops with this share of its energy still to gain has not converged


class Stop(StrEnum):
    CONVERGED = "converged"
    MAX_ITER = "reached max_iter before converging"
    STALLED = "stalled: the steps fell below tol far from the minimum"
    CALLER = "stopped by the callback"


def memory_needed(voxels: int, dim: int, axes: int, settings: Settings) -> float:
    """The peak in bytes, for this many voxels in the problem."""
    numbers = SOLVERS[settings.solver_name].numbers(dim, axes)
    if settings.energy(1).second_order:
        numbers += 3 * dim * axes * (dim + 2 * axes)
    return 8.0 * voxels * (numbers + 2 * dim + 4 * axes)


class Run:
    """Iterate over it to solve. Afterwards `stop` gives the reason, and `last` the result."""

    @single_threaded_blas()
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Iterate | None = None,
        focus: tuple[float, ...] = (),
    ) -> None:
        self.problem, self.iterations = problem, 0
        self.stop: Stop | None = None
        self.last = Iterate(problem, problem.data, 0.0, lambda: 0.0, 0.0)
        if not problem.graph.size:
            self.stop = Stop.CONVERGED
        if settings.alpha == "auto":
            settings = replace(
                settings, alpha=0 if not problem.measured.any() else choose_alpha(problem, settings)
            )
        solver = SOLVERS[settings.solver_name]
        self.settings = settings
        self.tol = solver.tol if settings.tol is None or solver.tol is None else settings.tol
        self._iterates = solver.iterates(problem, replace(settings.parameters(), focus=focus), start)

    def __iter__(self) -> Iterator[Iterate]:
        return self

    @single_threaded_blas()
    def __next__(self) -> Iterate:
        if self.stop:
            raise StopIteration
        self.last = next(self._iterates)
        self.iterations += 1
        if self.last.final:
            self.stop = Stop.CONVERGED
        elif self.tol is not None and self.last.change < self.tol:
            self.stop = self._judge(self.tol)
        if not self.stop and self.iterations >= self.settings.max_iter:
            self.stop = Stop.MAX_ITER
        if self.stop:
            self.finish(self.stop)
        return self.last

    @single_threaded_blas()
    def finish(self, reason: Stop) -> None:
        self.stop, self._iterates = reason, iter(())
        if self.last.residual is None and self.tol is not None:
            self._probe()

    def _judge(self, tol: float) -> Stop | None:
        if self.last.residual is not None:
            return Stop.CONVERGED if self.last.residual < residual_bound(tol) else None
        stalled = self._probe() > max(_STALL, 100 * tol) and SOLVERS[self.settings.solver_name].may_stall
        return Stop.STALLED if stalled else Stop.CONVERGED

    def _probe(self) -> float:
        """Set the residual from a few primal-dual steps. Returns the share of the energy that they gain."""
        model, energy = self.settings.parameters().energy, self.last.energy
        better = after_steps(3, self.problem, model, self.last)
        rounding = self.problem.graph.size * (1e-10 * model.alpha + 1e-20)
        gain = max(1 - better.energy / energy, 0.0) if energy > rounding else 0.0
        self.last.residual = gain + (better.residual or 0.0)
        return gain
