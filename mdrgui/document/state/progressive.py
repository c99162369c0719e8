"""The order in which the window's result comes about: around a stroke, or else in sight first."""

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


class _Cut(NamedTuple):
    """A look at a box of the whole, which the next α can take again."""

    whole: Problem
    box: Box
    model: Model
    problem: Problem  # of the box and its margin
    preview: Callable[[], Preview]
    number: Array  # of its voxels in the whole


class ProgressiveSolver:
    """Solves one task. One thread calls `begin`, and another `preview_visible` when the view has moved."""

    def __init__(
        self,
        task: Task,
        earlier: SolverResult | None,
        problem: Problem | None,
        show: Callable[[PreviewTile], object],
    ) -> None:
        """`problem` is the task's, if an earlier run has made it."""
        self.task, self._earlier, self._show = task, earlier, show
        self.problem, self._model = problem, MODELS[task.settings.model]
        self.observer = PreviewObserver(self._show_new)
        self._settings = task.settings  # of the looks. The first one chooses an α for all.
        self._wanted = False
        self._covered = np.zeros(grid_of(task.image), bool)
        self._previewing = threading.Lock()
        self._cuts: list[_Cut] = []  # of the boxes in sight alone, since each may take 100 MB

    def take_over(self, other: "ProgressiveSolver") -> None:
        """What the looks of an earlier task have worked out, if it had the same problem."""
        self._cuts = [cut for cut in other._cuts if cut.whole is self.problem]

    def _show_new(self, piece: PreviewTile) -> None:
        """A look is as good as a tile, and has no seams."""
        new = piece.where & ~self._covered[piece.box]
        if new.any():
            self._show(PreviewTile(piece.box, new, piece.points[:, new[piece.where]]))
        self._covered[piece.box] = True

    def _cut(self, whole: Problem, box: Box, around: Box, wanted: Array) -> _Cut:
        for cut in self._cuts:
            if cut.whole is whole and (cut.box, cut.model) == (box, self._model):
                return cut
        problem, number = whole.cut_out(around)
        preview = cache(partial(self._model.preview, problem, wanted & problem.graph.domain))
        cut = _Cut(whole, box, self._model, problem, preview, number)
        self._cuts = [*(other for other in self._cuts if other.box != box), cut]
        return cut

    @single_threaded_blas()
    def _preview_box(self, box: Box) -> None:
        settings, shape, whole, start = self._settings, self._covered.shape, self.problem, None
        around = self._model.preview_box(box, long_axes(shape), shape)
        wanted = np.zeros(self._covered.shape, bool)
        wanted[box] = True
        if whole and whole.is_filled:
            *_, problem, preview, number = self._cut(whole, box, around, wanted[around])
            earlier = self._earlier
            if earlier and earlier.iterate.problem is whole and earlier.settings.model == settings.model:
                start = part_of(earlier.iterate, problem, number)
        else:
            problem = self.task.problem(box=around)
            preview = partial(self._model.preview, problem, wanted[around] & problem.graph.domain)
        wanted[around] &= problem.graph.domain
        if wanted[box].any() and problem.measured.any():
            if settings.alpha == "auto":
                settings = self._settings = replace(settings, alpha=choose_alpha(problem, settings))
            self._show(PreviewTile(box, wanted[box], preview()(settings, start)))

    def preview_visible(self, go_on: Callable[[], bool] = lambda: True) -> None:
        """At what is in sight and has no piece yet. After each look it asks whether to `go_on`."""
        with self._previewing:
            visible_region = self.observer.visible_region
            boxes = boxes_to_preview(visible_region, self._model, self._covered.shape)
            self._cuts = [cut for cut in self._cuts if cut.box in boxes]
            for box in boxes:
                if self._wanted and not self._covered[box].all():
                    self._preview_box(box)
                    self._covered[box] = True
                    if not go_on() or self.observer.visible_region != visible_region:
                        break

    @property
    def is_previewing(self) -> bool:
        return self._previewing.locked()

    def stop_previewing(self) -> None:
        self._wanted = False

    def begin(self, finished: SolverResult | None, continuing: bool, go_on: Callable[[], bool]) -> Run:
        """`finished` is the last result of the whole image. `continuing` asks for more of the earlier run."""
        task, earlier = self.task, self._earlier
        if task.is_progressive and finished and not continuing and (edit := edited_problem(task, finished)):
            self.problem, edited = edit
            return Run(self.problem, task.settings, finished.iterate, self.observer, edited)
        # A small image has its α chosen about as soon as a look could choose its own.
        automatic = task.settings.alpha == "auto"
        if task.is_progressive and not continuing and (not automatic or is_large(self._covered.size / 4)):
            self._wanted = True
            self.preview_visible(go_on)
        if self.problem is None or (automatic and self.problem.solved_locally):
            self.problem = task.problem()
        task.check_memory(self.problem.graph.size, self.problem.states.shape)
        # Among several minimisers a solver finds one near its start, and a command starts from the input.
        warm = earlier and (continuing or self._model.ignores_start(self.problem, task.settings))
        run = Run(self.problem, task.settings, earlier.iterate if earlier and warm else None, self.observer)
        if task.is_progressive and run.settings != self._settings:
            with self._previewing:
                self._settings, self._wanted, self._covered[...] = run.settings, True, False
            self.preview_visible(go_on)
        return run
