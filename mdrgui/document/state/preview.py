"""A quick restoration of the part of a large picture that is in sight, while the whole is being set up."""

import math
from dataclasses import replace

from mdrgui.document.state.outcome import Outcome, solve
from mdrgui.document.state.task import Task
from mdrgui.image import grid_of
from mdrgui_engine.grid.parts import Part, is_large
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.solvers.tiles import around

_ITERATIONS = 8


def _laid_over(earlier: Iterate, found: Iterate, box: Part, task: Task) -> Iterate:
    """What was painted since, and lies beyond the box, no longer counts as restored."""
    problem, theirs = earlier.problem, found.problem.graph.domain
    number = problem.graph.number[box][theirs]
    points, restored = earlier.points.copy(), earlier.restored() & (problem.states == task.states(()))
    points[:, number[number >= 0]] = found.points[:, number >= 0]
    restored[box] |= theirs
    return replace(earlier, points=points, reached=restored[problem.graph.domain])


def preview(task: Task, focus: tuple[float, ...], earlier: Outcome | None = None) -> Outcome | None:
    """None unless it is a large picture. Beyond the part, it keeps what an `earlier` outcome has restored."""
    grid = grid_of(task.image)
    if len(grid) != 2 or task.only or not is_large(math.prod(grid)) or not focus:
        return None
    box = around(focus, grid)
    found = solve(replace(task, settings=replace(task.settings, max_iter=_ITERATIONS)), box=box)
    iterate = (
        _laid_over(earlier.iterate, found.iterate, box, task)
        if earlier
        else replace(found.iterate, problem=found.iterate.problem.placed(task.image.values, box))
    )
    draft = Task(task.image, task.settings, task.region, task.inpaint, draft=True)
    return Outcome(draft, replace(task.settings, alpha=found.settings.alpha), iterate, 0, None)
