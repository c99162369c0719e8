"""A task for each echo of an image. Most images have one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mdrgui.document.state.solver_result import SolverResult, solve
from mdrgui.document.state.task import Task
from mdrgui.image import Image, echoes_of, meta_of, with_echoes, with_meta


class Solved(NamedTuple):
    results: list[SolverResult]
    restored: Image

    @property
    def result(self) -> SolverResult:
        """The one that speaks for all: the first, unless another has not converged."""
        return min(self.results, key=lambda result: result.converged)


def solve_echoes(task: Task, watch: Callable[[SolverResult], object] = lambda result: None) -> Solved:
    if not meta_of(task.image).echoes:
        return Solved([result := solve(task, watch)], result.restored())
    results = [solve(replace(task, image=echo), watch) for echo in echoes_of(task.image)]
    found = Solved(results, with_echoes(task.image, [result.restored() for result in results]))
    record = found.result.record() | {"alphas": [result.settings.alpha for result in results]}
    return Solved(results, with_meta(found.restored, record=record))
