"""The one loop that drives every solver, and says why it stopped."""

from collections.abc import Iterator
from dataclasses import replace

from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.running.auto_alpha import choose_alpha
from mdrgui_engine.running.stopping import Stop, probe, rule_for
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import SOLVERS
from mdrgui_engine.solvers.iterate import Iterate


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
        self._rule = rule_for(solver, settings.parameters().energy, self.tol, settings.max_iter)
        self._iterates = solver.iterates(problem, replace(settings.parameters(), focus=focus), start)

    def __iter__(self) -> Iterator[Iterate]:
        return self

    @single_threaded_blas()
    def __next__(self) -> Iterate:
        if self.stop:
            raise StopIteration
        self.last = next(self._iterates)
        self.iterations += 1
        if reason := self._rule(self.last, self.iterations):
            self.finish(reason)
        return self.last

    @single_threaded_blas()
    def finish(self, reason: Stop) -> None:
        self.stop, self._iterates = reason, iter(())
        if self.last.residual is None and self.tol is not None:
            probe(self.last, self.settings.parameters().energy)
