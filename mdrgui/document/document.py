"""The owner of the open work. It alone changes it, and says what changed."""

from dataclasses import replace
from enum import Flag, auto
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.document.events import Event
from mdrgui.document.state.masks import History, Masks
from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.planes import Plane
from mdrgui.document.state.task import Slice, Task
from mdrgui.document.state.view import View
from mdrgui.document.state.work import Work
from mdrgui.image import Image, geometry_of, with_meta
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.states import typical_size
from mdrgui_engine.settings import Settings, solvers_for


class Change(Flag):
    IMAGE = auto()
    MASKS = auto()
    SETTINGS = auto()  # or whether the whole volume is restored
    ANATOMY = auto()
    SEEDS = auto()
    LABELS = auto()
    VIEW = auto()
    TASK = auto()  # the solver has something else to do
    RESULT = auto()
    SAVED = auto()  # `unsaved` or `path`


class Document:
    """Every change goes through `_apply`, which gives it the next revision.

    A task carries the revision that asked for it, so a result is current if its task has the revision of
    `task`. Work is unsaved if it was last edited at a later revision than the one that was saved.
    """

    def __init__(self, work: Work, path: Path | None = None, unsaved: bool = False) -> None:
        self.changed: Event[Change] = Event()
        self._work, self._path, self._history = work, path, History()
        self._revision = self._edited_at = 1
        self._saved_at = 0 if unsaved else 1
        self._typical = typical_size(geometry_of(work.image), work.image.values)
        self._plane = Plane(work.image, work.view)
        self._task = self._task_for(work, self._plane)
        self._states: tuple[Task, Slice, Array] | None = None

    @classmethod
    def of(cls, image: Image, settings: Settings | None = None, **view: Any) -> "Document":
        return cls(Work.fresh(image, settings or Settings(), **view))

    @property
    def work(self) -> Work:
        return self._work

    @property
    def image(self) -> Image:
        return self._work.image

    @property
    def typical(self) -> float:
        """The size of the image's typical value."""
        return self._typical

    @property
    def settings(self) -> Settings:
        """With an automatic α as a number, once it has been chosen."""
        return self._task.settings

    @property
    def masks(self) -> Masks:
        return self._work.masks

    @property
    def view(self) -> View:
        return self._work.view

    @property
    def plane(self) -> Plane:
        return self._plane

    @property
    def task(self) -> Task:
        """What the controls ask for."""
        return self._task

    @property
    def outcome(self) -> Outcome | None:
        return self._work.outcome

    @property
    def shown(self) -> Outcome | None:
        """The newest result, unless it is of another slice."""
        return self.outcome if self.outcome and self.outcome.task.same_voxels(self._task) else None

    @property
    def up_to_date(self) -> bool:
        return self.outcome is not None and self.outcome.task.revision == self._task.revision

    @property
    def settled(self) -> bool:
        """Whether the result is the final answer to what the controls ask."""
        return self.up_to_date and bool(self.outcome and self.outcome.stop)

    @property
    def path(self) -> Path | None:
        """Of its project."""
        return self._path

    @property
    def edited_at(self) -> int:
        """The revision of the last change that is worth saving."""
        return self._edited_at

    @property
    def unsaved(self) -> bool:
        return self._edited_at > self._saved_at

    @property
    def can_undo(self) -> bool:
        return self._history.can_undo

    @property
    def can_redo(self) -> bool:
        return self._history.can_redo

    def states(self, plane: Plane) -> Array:
        """The voxels' states under the present masks, as `(columns, rows)`."""
        task = self._task
        if self.outcome and self.outcome.task.same_problem(task) and task.only in (None, plane.slice):
            return plane.arrange(self.outcome.iterate.problem.states[() if task.only else plane.part])
        if not (self._states and self._states[0].same_problem(task) and self._states[1] == plane.slice):
            self._states = (task, plane.slice, task.states(plane.part))
        return plane.arrange(self._states[2])

    def mask_here(self, kind: str) -> Array:
        return self._plane.arrange(self.masks.of(kind)[self._plane.part])

    def _task_for(self, work: Work, plane: Plane, present: Task | None = None) -> Task:
        """A task that has been asked before keeps its revision, so going back finds its result current."""
        only = None if work.whole_volume or plane.slices == 1 else plane.slice
        region, inpaint = work.masks.region, work.masks.inpaint
        task = Task(work.image, work.settings_in_force, region, inpaint, only, self._typical, self._revision)
        for earlier in (work.outcome and work.outcome.task, present):
            if earlier and earlier.same_problem(task) and earlier.settings == task.settings:
                return earlier
        return task

    def _apply(self, change: Change, edit: bool = True, **fields: Any) -> None:
        """`edit`: the user would mind losing this change."""
        work, earlier = replace(self._work, **fields), self._task
        self._revision += 1
        if change & (Change.VIEW | Change.IMAGE):
            self._plane = Plane(work.image, work.view)
        self._work, self._task = work, self._task_for(work, self._plane, earlier)
        if self._task.revision != earlier.revision:
            change |= Change.TASK
        if edit:
            change |= Change(0) if self.unsaved else Change.SAVED
            self._edited_at = self._revision
        self.changed.emit(change)

    def set_view(self, **changes: Any) -> None:
        earlier, view = self._plane.slice, replace(self.view, **changes)
        if view != self.view:
            self._apply(Change.VIEW, edit=False, view=view)
        if self._plane.slice != earlier:
            self._history.end_stroke()

    def go_to_slice(self, position: int) -> None:
        cursor = list(self.view.cursor)
        cursor[self._plane.slice.axis] = int(np.clip(position, 0, self._plane.slices - 1))
        self.set_view(cursor=tuple(cursor))

    def set_settings(self, **changes: Any) -> None:
        """An α of "auto" is chosen afresh, and so is an automatic one for another model."""
        work = self._work
        picked = changes["solver"] != "auto" if "solver" in changes else work.solver_was_picked
        model = changes.get("model", work.settings.model)
        if "solver" not in changes and work.settings.solver not in solvers_for(model):
            changes["solver"], picked = "auto", False
        settings = replace(work.settings, **changes)
        chosen = None if "alpha" in changes or model != work.settings.model else work.chosen_alpha
        if (settings, chosen, picked) != (work.settings, work.chosen_alpha, work.solver_was_picked):
            self._apply(Change.SETTINGS, settings=settings, chosen_alpha=chosen, solver_was_picked=picked)

    def set_whole_volume(self, whole: bool) -> None:
        """Voxels then have other neighbours, so an automatic α is chosen afresh."""
        settings = self._work.settings
        if whole and not self._work.solver_was_picked:  # the paper's solvers take minutes on a volume
            settings = replace(settings, solver="auto")
        if whole != self._work.whole_volume:
            self._apply(Change.SETTINGS, edit=False, whole_volume=whole, settings=settings, chosen_alpha=None)

    def set_mask(self, kind: str, mask: Array, stroke: bool = False) -> None:
        """Edits in one stroke are one undo step, until `end_stroke`."""
        if not np.array_equal(mask, before := self.masks.of(kind)):
            self._history.record(kind, before, mask, stroke)
            self._apply(Change.MASKS, masks=self.masks.with_mask(kind, mask))

    def end_stroke(self) -> None:
        self._history.end_stroke()

    def undo(self) -> None:
        if self.can_undo:
            self._apply(Change.MASKS, masks=self._history.undone(self.masks))

    def redo(self) -> None:
        if self.can_redo:
            self._apply(Change.MASKS, masks=self._history.redone(self.masks))

    def set_image(self, image: Image) -> None:
        """Another reading of the same voxels. The masks stay."""
        if image.values.shape != self.image.values.shape:
            raise InputError("the file's size has changed since it was opened; open it again")
        self._typical = typical_size(geometry_of(image), image.values)
        self._apply(
            Change.IMAGE | Change.RESULT, image=with_meta(image, region=None), outcome=None, chosen_alpha=None
        )

    def set_anatomy(self, anatomy: Array) -> None:
        view = replace(self.view, background="anatomy")
        self._apply(Change.ANATOMY | Change.VIEW, anatomy=anatomy, view=view)

    def set_seeds(self, seeds: Array | None, moving: bool = False) -> None:
        self._apply(Change.SEEDS, edit=False, seeds=seeds, seeds_are_moving=moving)

    def set_labels(self, labels: Array) -> None:
        self._apply(Change.LABELS, labels=labels)

    def accept(self, outcome: Outcome) -> None:
        """Take an iterate from the solver. One that comes late never displaces a current result."""
        current = outcome.task.revision == self._task.revision
        if outcome.task.image is not self.image or (self.up_to_date and not current):
            return
        change, chosen, task = Change.RESULT, self._work.chosen_alpha, self._task if current else outcome.task
        # A slice with nothing known says nothing about α, so the choice stays open for the next one.
        if task.settings.alpha == "auto" and outcome.iterate.problem.measured.any():
            task = replace(task, settings=outcome.settings)
            if current:
                change, chosen = change | Change.SETTINGS, float(outcome.settings.alpha)
        # A slice is back in a moment, but a volume took its time.
        finished = bool(outcome.stop) and outcome.task.only is None and self._plane.slices > 1
        self._apply(change, edit=finished, outcome=replace(outcome, task=task), chosen_alpha=chosen)

    def carry_on(self) -> None:
        """Count the result as unfinished, so that the solver goes on from it."""
        if self.outcome:
            self._apply(Change.RESULT, edit=False, outcome=replace(self.outcome, stop=None))

    def forget_result(self) -> None:
        self._apply(Change.RESULT, edit=False, outcome=None)

    def mark_saved(self, edited_at: int, path: Path) -> None:
        """The work as it was at `edited_at` is now in this project."""
        self._saved_at, self._path = edited_at, path
        self.changed.emit(Change.SAVED)
