"""The results that a document keeps, and the choice of the one to show after an edit."""

import operator
from collections import deque
from dataclasses import replace

from mdrgui.document.state.masks import Masks
from mdrgui.document.state.planes import Plane
from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task

_RECENT = 2  # finished results to keep: the one after an edit, and the one that Undo brings back


def _masks_of(task: Task) -> Masks:
    assert task.inpaint is not None and task.region is not None
    return Masks(task.inpaint, task.region)


class KeptResults:
    """The most recent results, kept so that a return to earlier parameters or masks needs no new run."""

    def __init__(self, finished: SolverResult | None = None) -> None:
        self._recent: deque[SolverResult] = deque(filter(None, [finished]), _RECENT)

    def add(self, result: SolverResult) -> None:
        if result not in self._recent:
            self._recent.appendleft(result)

    def exchange(self, old: SolverResult, new: SolverResult) -> None:
        self._recent = deque((new if result is old else result for result in self._recent), _RECENT)

    def choose(self, state: ProjectState, plane: Plane, present: Task | None) -> tuple[ProjectState, Task]:
        """Return the state with the result that suits it best, and the task that the state requests.

        The candidates are the recent results and the state's own two. The best is a finished result of the
        same request, then an unfinished one, then any result of the same voxels. If the request is that of a
        candidate or of the `present` task, that task is returned, so that its revision stays the same.
        """
        candidates = filter(None, (state.result, *self._recent, state.finished))
        kept = [result for result in candidates if result.task.image is state.image]
        earlier_tasks = [*(result.task for result in kept), *filter(None, [present])]
        masks = state.masks.sharing(*map(_masks_of, earlier_tasks))
        only_slice = None if state.whole_volume or plane.slices == 1 else plane.slice
        task = Task(state.image, state.settings_in_force, masks.region, masks.inpaint, only_slice)
        if matches := [result for result in kept if result.task.same_question(task)]:
            matches.sort(key=lambda result: not result.stop)
            task = matches[0].task
        elif present and present.same_question(task):
            task = present
        best = next((result for result in matches or kept if result.task.same_voxels(task)), state.result)
        # Changes are detected by identity, so unchanged masks must remain the same object.
        masks = state.masks if all(map(operator.is_, masks, state.masks)) else masks
        return replace(state, masks=masks, result=best), task
