"""The one loop that drives every solver, and says why it stopped."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.sight import Watcher
from mdrgui_engine.progress import report_progress, step
from mdrgui_engine.running.auto_alpha import choose_alpha
from mdrgui_engine.running.mending import mending
from mdrgui_engine.running.start import good_start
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
        watcher: Watcher | None = None,
        edited: Array | None = None,
    ) -> None:
        """`edited` are the only voxels in which the problem differs from that of a finished `start`."""
        self.problem, self.iterations = problem, 0
        self.stop: Stop | None = None
        self.last = Iterate(problem, problem.data, 0.0, lambda: 0.0, 0.0)
        if not problem.graph.size:
            self.stop = Stop.CONVERGED
        if settings.alpha == "auto":
            with step("Choosing α"):
                settings = replace(
                    settings, alpha=choose_alpha(problem, settings) if problem.measured.any() else 0
                )
        solver = SOLVERS[settings.solver_name]
        self.settings = settings
        self.tol = settings.tol_on(problem.manifold)
        self._rule = rule_for(solver, settings.parameters().energy, self.tol, settings.max_iter)
        parameters = replace(settings.parameters(), tol=self.tol, watcher=watcher)
        self._iterates = solver.iterates(problem, parameters, start or good_start(problem, parameters.energy))
        if start and edited is not None:
            self._iterates = mending(start, problem, parameters, edited)
        self._fill = None if solver.fills_as_it_goes else partial(problem.fill_all, watcher)
        self._first_change = self._share = 0.0

    def __iter__(self) -> Iterator[Iterate]:
        return self

    @single_threaded_blas()
    def __next__(self) -> Iterate:
        if self.stop:
            raise StopIteration
        if self._fill:
            self._fill()
        self.last = next(self._iterates)
        self.iterations += 1
        self._report_progress()
        if reason := self._rule(self.last, self.iterations):
            self.finish(reason)
        return self.last

    def _report_progress(self) -> None:
        """Moves shrink by about the same factor in each iteration. The solver reports the first fifth."""
        self._first_change = self._first_change or self.last.change
        if self.tol and min(self._first_change, self.last.change) > self.tol:
            share = math.log(self._first_change / self.last.change) / math.log(self._first_change / self.tol)
            self._share = max(self._share, share)
            report_progress(0.2 + 0.8 * self._share)

    @single_threaded_blas()
    def finish(self, reason: Stop) -> None:
        self.stop, self._iterates = reason, iter(())
        if self.last.residual is None and self.tol is not None:
            probe(self.last, self.settings.parameters().energy)
