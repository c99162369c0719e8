"""Runs the progressive solver without a window, and measures its previews."""

import numpy as np

from mdrgui.document.state.progressive import ProgressiveSolver
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.image import grid_of


def task_of(image, settings):
    return Task(image, settings, np.ones(grid_of(image), bool), np.zeros(grid_of(image), bool))


def progressive_run(task, finished=None, visible_region=()):
    """As the window runs it. Returns the result, and the preview tiles that came before it."""
    pieces = []
    progressive = ProgressiveSolver(task, finished, None, pieces.append)
    progressive.observer.visible_region = visible_region
    run = progressive.begin(finished, False, lambda: True)
    list(run)
    return SolverResult.of(task, run), pieces


def moved(result, points, where):
    """How far these points are from the result at some voxels, as a share of how far it moved them."""
    problem = result.iterate.problem
    number = problem.graph.number[where]
    final, known = result.iterate.points[:, number], problem.measured[number]
    return (
        problem.distances(points, final)[known].mean()
        / problem.distances(problem.data[:, number], final)[known].mean()
    )
