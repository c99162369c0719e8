"""A comparison of several solvers on one problem. Each starts from the input."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mdrgui.document.state.task import Task
from mdrgui_engine.models import all_solvers
from mdrgui_engine.run import Run

COLUMNS = ("solver", "iterations", "seconds", "energy", "above_best", "change", "stop")


@dataclass
class Trace:
    """The course of one run. Entries are only ever appended, so another thread may read them."""

    solver: str
    points: list[tuple[float, float, float]] = field(default_factory=list)  # seconds, energy, change
    stop: str = "not finished"


def compare(task: Task, solvers: Sequence[str], traces: list[Trace]) -> None:
    """Run each solver in turn, appending to `traces`. The times leave out the evaluation of the energy."""
    problem = task.problem()
    settings = Run(problem, task.settings).settings
    for solver in solvers:
        chosen = replace(settings, solver=solver)
        replace(task, settings=chosen).check_memory(problem.graph.size, problem.states.shape)
        traces.append(trace := Trace(solver))
        run, seconds, resumed = Run(problem, chosen), 0.0, time.perf_counter()
        for iterate in run:
            seconds += time.perf_counter() - resumed
            trace.points.append((seconds, iterate.energy, iterate.change))
            resumed = time.perf_counter()
        trace.stop = str(run.stop)


def table(traces: Sequence[Trace]) -> list[dict[str, object]]:
    """Return a row of `COLUMNS` for the last iterate of each trace."""
    ends = [(trace, len(trace.points), trace.points[-1]) for trace in traces if trace.points]
    best = min((energy for _, _, (_, energy, _) in ends), default=0.0)
    rows = [
        (all_solvers()[trace.solver].title, count, seconds, energy, energy - best, change, trace.stop)
        for trace, count, (seconds, energy, change) in ends
    ]
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]
