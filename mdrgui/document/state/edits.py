"""The problem after a brush stroke, derived from the problem before the stroke."""

import numpy as np

from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.image import kind_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.fill.guided import REACH
from mdrgui_engine.grid.parts import bounding_box, grown, in_components_with, widened
from mdrgui_engine.grid.states import State
from mdrgui_engine.solvers.local_update import MOST_EDITED

_NEIGHBOURS = 2  # voxels: an edit this near to a hole changes the voxels that the hole is filled from


def _with_nearby_holes(changed: Array, missing: Array) -> Array:
    """Return the changed voxels and every hole near them, since a hole is predicted as a whole."""
    box, near = widened(bounding_box(changed), _NEIGHBOURS, changed.shape)[0], np.zeros_like(changed)
    near[box] = grown(changed[box], _NEIGHBOURS)
    edited = changed.copy()
    edited.flat[in_components_with(missing, near)] = True
    return edited


def edited_problem(task: Task, finished: SolverResult) -> tuple[Problem, Array] | None:
    """Return the task's problem, derived from a converged result, and the mask of voxels with new data.

    Return None unless the task differs from the result's task only in a few voxels of its masks.
    """
    earlier, old = finished.task, finished.iterate.problem
    alike = earlier.same_voxels(task) and earlier.settings == task.settings and not earlier.same_problem(task)
    if not (alike and finished.converged) or task.inpaint is None or earlier.inpaint is None:
        return None
    states = task.states(())
    changed = (states != old.states) | (task.inpaint != earlier.inpaint)
    if not changed.any():  # the region has changed in the background alone
        changed = np.asarray(task.region != earlier.region)
    if not changed.any():
        return None
    edited = _with_nearby_holes(changed, states == State.MISSING)
    box = widened(bounding_box(edited), REACH, states.shape)[0]
    # The other holes stay as they are.
    local = states[box] * (((states[box] == State.KNOWN) & grown(edited[box], REACH)) | edited[box])
    if np.count_nonzero(local) > MOST_EDITED * old.graph.size:
        return None
    problem = old.edited(states, task.inpaint, box, task.problem(local, box), edited[box])
    kind = kind_of(task.image)
    problem.graph = kind.graph_after_edit(old.graph, problem.graph, problem.data, box, edited[box])
    return problem, edited
