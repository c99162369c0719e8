"""A task for each echo of an image. Most images have one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mdrgui.document.state.outcome import Outcome, solve
from mdrgui.document.state.task import Task
from mdrgui.image import Image, echoes_of, meta_of, with_echoes, with_meta


class Solved(NamedTuple):
    outcomes: list[Outcome]
    restored: Image

    @property
    def outcome(self) -> Outcome:
        """The one that speaks for all: the first, unless another has not converged."""
        return min(self.outcomes, key=lambda outcome: outcome.converged)


def solve_echoes(task: Task, watch: Callable[[Outcome], object] = lambda outcome: None) -> Solved:
    if not meta_of(task.image).echoes:
        return Solved([outcome := solve(task, watch)], outcome.restored())
    outcomes = [solve(replace(task, image=echo), watch) for echo in echoes_of(task.image)]
    found = Solved(outcomes, with_echoes(task.image, [outcome.restored() for outcome in outcomes]))
    record = found.outcome.record() | {"alphas": [outcome.settings.alpha for outcome in outcomes]}
    return Solved(outcomes, with_meta(found.restored, record=record))
