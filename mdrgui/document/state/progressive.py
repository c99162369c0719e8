"""The window's solver, which updates the area around a stroke, or else previews the visible region first."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mdrgui.document.state.edits import edited_problem
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.image import grid_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, is_large, long_axes
from mdrgui_engine.grid.tiling import PreviewObserver, PreviewTile
from mdrgui_engine.models import MODELS
from mdrgui_engine.models.base import Model, Preview
from mdrgui_engine.previews import boxes_to_preview, part_of
from mdrgui_engine.run import Run, choose_alpha


class _Cutout(NamedTuple):
    """A box cut out of the whole problem for a preview. It is reused when only α changes."""

    whole: Problem
    box: Box
    model: Model
    problem: Problem  # the problem of the box and its margin
    preview: Callable[[], Preview]
    number: Array  # the index of each of its voxels in `whole`


class ProgressiveSolver:
    """The solver of one task. One thread calls `begin`, and another `preview_visible` when the view moves."""

    def __init__(
        self,
        task: Task,
        earlier: SolverResult | None,
        problem: Problem | None,
        show: Callable[[PreviewTile], object],
    ) -> None:
        """Set up the solver. Pass the task's `problem` if an earlier run has built it already."""
        self.task, self._earlier, self._show = task, earlier, show
        self.problem, self._model = problem, MODELS[task.settings.model]
        self.observer = PreviewObserver(self._show_new)
        self._settings = task.settings  # for previews; the first preview chooses the α of all
        self._wants_previews = False
        self._covered = np.zeros(grid_of(task.image), bool)
        self._previewing = threading.Lock()
        self._cutouts: list[_Cutout] = []  # of visible boxes only, since each may take 100 MB

    def take_over(self, other: "ProgressiveSolver") -> None:
        """Reuse the cutouts of an earlier solver, if it had the same problem."""
        self._cutouts = [cutout for cutout in other._cutouts if cutout.whole is self.problem]

    def _show_new(self, tile: PreviewTile) -> None:
        """Show the voxels of a tile that are not covered yet. A preview is as good, and has no seams."""
        new = tile.where & ~self._covered[tile.box]
        if new.any():
            self._show(PreviewTile(tile.box, new, tile.points[:, new[tile.where]]))
        self._covered[tile.box] = True

    def _cutout(self, whole: Problem, box: Box, around: Box, wanted: Array) -> _Cutout:
        for cutout in self._cutouts:
            if cutout.whole is whole and (cutout.box, cutout.model) == (box, self._model):
                return cutout
        problem, number = whole.cut_out(around)
        preview = cache(partial(self._model.preview, problem, wanted & problem.graph.domain))
        cutout = _Cutout(whole, box, self._model, problem, preview, number)
        self._cutouts = [*(other for other in self._cutouts if other.box != box), cutout]
        return cutout

    @single_threaded_blas()
    def _preview_box(self, box: Box) -> None:
        settings, shape, whole, start = self._settings, self._covered.shape, self.problem, None
        around = self._model.preview_box(box, long_axes(shape), shape)
        wanted = np.zeros(shape, bool)
        wanted[box] = True
        if whole and whole.is_filled:
            *_, problem, preview, number = self._cutout(whole, box, around, wanted[around])
            earlier = self._earlier
            if earlier and earlier.iterate.problem is whole and earlier.settings.model == settings.model:
                start = part_of(earlier.iterate, problem, number)
        else:
            problem = self.task.problem(box=around)
            preview = partial(self._model.preview, problem, wanted[around] & problem.graph.domain)
        wanted[around] &= problem.graph.domain
        if wanted[box].any() and problem.measured.any():
            if settings.alpha == "auto":
                settings = self._settings = replace(settings, alpha=choose_alpha(problem, settings).alpha)
            self._show(PreviewTile(box, wanted[box], preview()(settings, start)))

    def preview_visible(self, go_on: Callable[[], bool] = lambda: True) -> None:
        """Preview the visible boxes that are not covered yet. Stop after a box if `go_on` returns False."""
        with self._previewing:
            visible_region = self.observer.visible_region
            boxes = boxes_to_preview(visible_region, self._model, self._covered.shape)
            self._cutouts = [cutout for cutout in self._cutouts if cutout.box in boxes]
            for box in boxes:
                if self._wants_previews and not self._covered[box].all():
                    self._preview_box(box)
                    self._covered[box] = True
                    if not go_on() or self.observer.visible_region != visible_region:
                        break

    @property
    def is_previewing(self) -> bool:
        return self._previewing.locked()

    def stop_previewing(self) -> None:
        self._wants_previews = False

    def begin(self, finished: SolverResult | None, continuing: bool, go_on: Callable[[], bool]) -> Run:
        """Preview the visible region where that helps, and return the run that solves the task.

        `finished` is the last result of the whole image, which allows a local update after a stroke. With
        `continuing`, the run goes on from the earlier result.
        """
        task, earlier = self.task, self._earlier
        if task.is_progressive and finished and not continuing and (edit := edited_problem(task, finished)):
            self.problem, edited = edit
            return Run(self.problem, task.settings, finished.iterate, self.observer, edited)
        # For a small image, choosing the final α is about as quick as choosing one for a preview.
        automatic = task.settings.alpha == "auto"
        if task.is_progressive and not continuing and (not automatic or is_large(self._covered.size / 4)):
            self._wants_previews = True
            self.preview_visible(go_on)
        if self.problem is None or (automatic and self.problem.solved_locally):
            self.problem = task.problem()
        task.check_memory(self.problem.graph.size, self.problem.states.shape)
        # Among several minimisers a solver finds one near its start, and a command starts from the input.
        warm = earlier and (continuing or self._model.ignores_start(self.problem, task.settings))
        run = Run(self.problem, task.settings, earlier.iterate if earlier and warm else None, self.observer)
        if task.is_progressive and run.settings != self._settings:
            with self._previewing:
                self._settings, self._wants_previews, self._covered[...] = run.settings, True, False
            self.preview_visible(go_on)
        return run
