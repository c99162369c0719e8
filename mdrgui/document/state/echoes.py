"""Solving a task for each echo of an image. Most images have one echo."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mdrgui.document.state.solver_result import SolverResult, solve
from mdrgui.document.state.task import Task
from mdrgui.image import Image, echoes_of, meta_of, with_echoes, with_meta


class Solved(NamedTuple):
    """The solver's result for each echo, and the restored image with all echoes."""

    results: list[SolverResult]
    restored: Image

    @property
    def result(self) -> SolverResult:
        """The result to report: the first that has not converged, or else that of the first echo."""
        return min(self.results, key=lambda result: result.converged)


def solve_echoes(task: Task, watch: Callable[[SolverResult], object] = lambda result: None) -> Solved:
    """Solve the task for each echo in turn. `watch` is called as in `solve`."""
    if not meta_of(task.image).echoes:
        return Solved([result := solve(task, watch)], result.restored())
    results = [solve(replace(task, image=echo), watch) for echo in echoes_of(task.image)]
    solved = Solved(results, with_echoes(task.image, [result.restored() for result in results]))
    record = solved.result.record() | {"alphas": [result.settings.alpha for result in results]}
    return Solved(results, with_meta(solved.restored, record=record))
