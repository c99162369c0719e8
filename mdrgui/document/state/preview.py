"""A quick restoration of the part of a large picture that is in sight, while the whole is being set up."""

import math
from dataclasses import replace

from mdrgui.document.state.outcome import Outcome, solve
from mdrgui.document.state.task import Task
from mdrgui.image import grid_of, meta_of, with_meta
from mdrgui_engine.solvers.tiles import LARGE, around

_ITERATIONS = 8


def preview(task: Task, focus: tuple[float, ...]) -> Outcome | None:
    """None unless it is a large picture. Nobody asked for the outcome's task, so it is never current."""
    image, grid = task.image, grid_of(task.image)
    if len(grid) != 2 or math.prod(grid) <= LARGE or not focus or meta_of(image).support is not None:
        return None
    box = around(focus, grid)
    region, inpaint = (None if mask is None else mask[box] for mask in (task.region, task.inpaint))
    part = with_meta(replace(image, values=image.values[box]), noise=None)
    found = solve(
        Task(part, replace(task.settings, max_iter=_ITERATIONS), region, inpaint, None, task.typical)
    )
    iterate = replace(found.iterate, problem=found.iterate.problem.placed(image.values, box))
    unasked = replace(task, region=iterate.problem.graph.domain, revision=-1)
    return Outcome(unasked, found.settings, iterate, 0, None)
