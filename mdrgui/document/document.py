"""The owner of the open work. It alone changes it, and says what changed."""

import operator
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace
from enum import Flag, auto
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.document.state.history import Fields, History, LoadOptionsEdit, MaskEdit, ParameterEdit, Step
from mdrgui.document.state.masks import TISSUE, Masks
from mdrgui.document.state.planes import Plane
from mdrgui.document.state.preview_buffer import PreviewBuffer
from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.step_titles import load_option_title, mask_title, parameter_title
from mdrgui.document.state.task import Slice, Task
from mdrgui.document.state.view import View
from mdrgui.image import Image, data_source_of, grid_of, kind_of, meta_of, statistics_of
from mdrgui.provenance import DataSource, PaintedMask
from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.tiling import PreviewTile
from mdrgui_engine.models import MODELS
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.stopping import Stop

_RECENT = 2  # finished results that are kept: an edit's, and the one that its undo wants back
CAUGHT_UP = 4  # iterations of the whole, after which it is as good as its draft
_BEST: dict[str, Any] = {"solver": "auto", "alpha": "auto", "fill": "guided"}


class Change(Flag):
    IMAGE = auto()
    LOAD_OPTIONS = auto()  # as it is asked
    MASKS = auto()
    SETTINGS = auto()  # or whether the whole volume is restored
    ANATOMY = auto()
    SEEDS = auto()
    LABELS = auto()
    VIEW = auto()
    TASK = auto()  # the solver has something else to do
    RESULT = auto()
    SAVED = auto()  # `unsaved` or `path`


_ANNOUNCED = {
    "image": Change.IMAGE,
    "data_source": Change.LOAD_OPTIONS,
    "masks": Change.MASKS,
    **dict.fromkeys(("settings", "chosen_alphas", "solver_was_picked", "whole_volume"), Change.SETTINGS),
    "anatomy": Change.ANATOMY,
    **dict.fromkeys(("seeds", "seeds_are_moving"), Change.SEEDS),
    **dict.fromkeys(("labels", "names"), Change.LABELS),
    "view": Change.VIEW,
    **dict.fromkeys(("result", "finished"), Change.RESULT),
}


def _masks_of(task: Task) -> Masks:
    assert task.inpaint is not None and task.region is not None
    return Masks(task.inpaint, task.region)


class Document:
    """Every change goes through `_apply`, which works out the task and what to announce.

    A question that was asked before gets the same task again, and with it any result that is still kept.
    So a result is current if its task has the revision of `task`, and going back finds it current again.
    """

    def __init__(self, state: ProjectState, path: Path | None = None, unsaved: bool = False) -> None:
        self.on_change: Callable[[Change], object] = lambda change: None  # the one listener sets this
        self._path, self._history = path, History()
        self._way_back: list[bool] = []  # from an undo or redo that waits for files: True is a redo
        self._painting_tissue = False
        self._recent: deque[SolverResult] = deque(filter(None, [state.finished]), _RECENT)
        self._plane = Plane(state.image, state.view)
        self._preview: PreviewBuffer | None = None
        self._state, self._task = self._answered(state)
        self._saved = None if unsaved else replace(self._state, result=None)
        self._unsaved = unsaved
        self._states: tuple[Task, Slice, Array] | None = None
        statistics_of(state.image)  # now, since a document is made off the window's thread

    @classmethod
    def of(cls, image: Image, settings: Settings | None = None, **view: Any) -> "Document":
        return cls(ProjectState.fresh(image, settings or Settings(), **view))

    @property
    def state(self) -> ProjectState:
        return self._state

    @property
    def image(self) -> Image:
        return self._state.image

    @property
    def typical(self) -> float:
        """The size of the image's typical value."""
        return statistics_of(self.image).typical

    @property
    def settings(self) -> Settings:
        """With an automatic α as a number, once it has been chosen."""
        return self._task.settings

    @property
    def masks(self) -> Masks:
        return self._state.masks

    @property
    def view(self) -> View:
        return self._state.view

    @property
    def plane(self) -> Plane:
        return self._plane

    @property
    def task(self) -> Task:
        """What the controls ask for."""
        return self._task

    @property
    def volume_task(self) -> Task:
        """What the controls would ask for with Whole volume chosen."""
        if self._task.only is None:
            return self._task
        return Task(
            self.image, self._state.in_whole_volume().settings_in_force, self.masks.region, self.masks.inpaint
        )

    @property
    def result(self) -> SolverResult | None:
        return self._state.result

    @property
    def shown(self) -> SolverResult | None:
        """The newest result, unless it is of another slice."""
        return self.result if self.result and self.result.task.same_voxels(self._task) else None

    @property
    def preview(self) -> PreviewBuffer | None:
        """What is shown over the result, while the whole is on its way."""
        return self._preview

    @property
    def up_to_date(self) -> bool:
        answered = self.result is not None and self.result.task.revision == self._task.revision
        return answered and not self._state.reloading

    @property
    def is_final(self) -> bool:
        """Whether the result is the final answer to what the controls ask."""
        return self.up_to_date and bool(self.result and self.result.stop)

    @property
    def path(self) -> Path | None:
        """Of its project."""
        return self._path

    @property
    def unsaved(self) -> bool:
        return self._unsaved

    @property
    def undo_title(self) -> str:
        """The name of the step that `undo` would take back; empty if there is none."""
        return self._history.title(redo=False)

    @property
    def redo_title(self) -> str:
        """The name of the step that `redo` would repeat; empty if there is none."""
        return self._history.title(redo=True)

    @property
    def can_undo(self) -> bool:
        return bool(self.undo_title)

    @property
    def can_redo(self) -> bool:
        return bool(self.redo_title)

    def states(self, plane: Plane) -> Array:
        """The voxels' states under the present masks, as `(columns, rows)`."""
        task = self._task
        if self.result and self.result.task.same_problem(task) and task.only in (None, plane.slice):
            return plane.arrange(self.result.iterate.problem.states[() if task.only else plane.part])
        if not (self._states and self._states[0].same_problem(task) and self._states[1] == plane.slice):
            self._states = (task, plane.slice, task.states(plane.part))
        return plane.arrange(self._states[2])

    def mask_here(self, kind: str) -> Array:
        return self._plane.arrange(self._state.mask(kind)[self._plane.part])

    def _answered(self, state: ProjectState, present: Task | None = None) -> tuple[ProjectState, Task]:
        """The work with the kept result that suits it best, and its task."""
        kept = [
            one
            for one in (state.result, *self._recent, state.finished)
            if one and one.task.image is state.image
        ]
        asked = [*(one.task for one in kept), *filter(None, [present])]
        masks = state.masks.sharing(*map(_masks_of, asked))
        only = None if state.whole_volume or self._plane.slices == 1 else self._plane.slice
        task = Task(state.image, state.settings_in_force, masks.region, masks.inpaint, only)
        answers = [one for one in kept if one.task.same_question(task)]
        if present and present.same_question(task) and not answers:
            task = present
        suited = sorted(answers, key=lambda one: not one.stop) or [
            one for one in kept if one.task.same_voxels(task)
        ]
        result = suited[0] if suited else state.result
        masks = state.masks if all(map(operator.is_, masks, state.masks)) else masks
        return replace(state, masks=masks, result=result), result.task if result and answers else task

    def _apply(self, **fields: Any) -> None:
        before, earlier, state = self._state, self._task, replace(self._state, **fields)
        if state.image is not before.image:
            self._recent.clear()
        if state.data_source is not before.data_source:
            self._way_back = []
        if state.image is not before.image or state.view is not before.view:
            self._plane = Plane(state.image, state.view)
        self._state, self._task = self._answered(state, earlier)
        if self.is_final or not (self._task.is_progressive and self._task.same_voxels(earlier)):
            self._preview = None
        change = Change(0)
        for name, kind in _ANNOUNCED.items():
            if getattr(self._state, name) is not getattr(before, name):
                change |= kind
        if self._task.revision != earlier.revision or self._state.reloading != before.reloading:
            change |= Change.TASK
        self._announce(change)

    def _announce(self, change: Change) -> None:
        was, self._unsaved = self._unsaved, not (self._saved and self._state.is_kept_by(self._saved))
        self.on_change(change | Change.SAVED if was != self._unsaved else change)

    def set_view(self, **changes: Any) -> None:
        earlier, view = self._plane.slice, replace(self.view, **changes)
        if view != self.view:
            self._apply(view=view)
        if self._plane.slice != earlier:
            self.end_stroke()

    def go_to_slice(self, position: int) -> None:
        cursor = list(self.view.cursor)
        cursor[self._plane.slice.axis] = int(np.clip(position, 0, self._plane.slices - 1))
        self.set_view(cursor=tuple(cursor))

    def _record(self, step: Step, before: ProjectState, drag: str = "") -> None:
        self._history.record(step, before, drag)
        self._way_back = []

    def _edit_parameters(self, after: ProjectState, title: str = "", drag: str = "") -> None:
        """Take the parameters of `after`, as one undo step."""
        if (wanted := ParameterEdit.of(after)) == ParameterEdit.of(self._state):
            return
        before = self._history.begin(self._state, drag)
        if (edit := ParameterEdit.of(before)) != wanted:  # or else a drag is back at its start
            self._record(Step(title or parameter_title(before, after), edit), before, drag)
        self._apply(**wanted.fields, chosen_alphas=after.chosen_alphas)

    def set_settings(self, title: str = "", drag: bool = False, **changes: Any) -> None:
        """Change parameters, as an undo step with this `title` or one that names the change.

        Changes in one `drag` are one step, until `end_stroke`. An α of "auto" is chosen afresh.
        """
        state = self._state
        picked = changes["solver"] != "auto" if "solver" in changes else state.solver_was_picked
        model = changes.get("model", state.settings.model)
        if "solver" not in changes and state.settings.solver not in list(MODELS[model].solvers):
            changes["solver"], picked = "auto", False
        settings, chosen = replace(state.settings, **changes), state.chosen_alphas
        if "alpha" in changes:
            chosen = {key: alpha for key, alpha in chosen.items() if key != (model, state.whole_volume)}
        after = replace(state, settings=settings, chosen_alphas=chosen, solver_was_picked=picked)
        self._edit_parameters(after, title, " ".join(changes) * drag)

    def set_whole_volume(self, whole: bool) -> None:
        """Voxels then have other neighbours, so a slice and the volume each have their own automatic α."""
        if whole != self._state.whole_volume:
            self._edit_parameters(
                self._state.in_whole_volume() if whole else replace(self._state, whole_volume=False)
            )

    def ask_for_best(self) -> None:
        """The best that we have for a real scan, as one edit. DWI is fitted again without its dropouts."""
        state = self._state
        kind = kind_of(state.image)
        data_source = (
            state.data_source.edited(robust=True) if "robust" in kind.load_options else state.data_source
        )
        model = kind.best_model(meta_of(state.image).located)
        best = {
            "settings": replace(state.settings, model=model, **_BEST),
            "solver_was_picked": False,
            "whole_volume": True,
        }
        if data_source != state.data_source or any(
            getattr(state, name) != value for name, value in best.items()
        ):
            self._record(Step("Best Restoration", LoadOptionsEdit.of(state, data_source, best)), state)
            self._apply(data_source=data_source, **best)

    def _place_of(self, changed: Array) -> tuple[str, Slice] | None:
        """The plane that is shown, with its nearest slice that has changed voxels."""
        axis, position = self._plane.slice
        if self._plane.slices == 1:
            return None
        if not changed[self._plane.part].any() and changed.any():
            positions = np.unique(np.nonzero(changed)[axis])
            position = int(positions[np.abs(positions - position).argmin()])
        return self.view.plane, Slice(axis, position)

    def set_mask(
        self, kind: str, mask: Array, stroke: bool = False, action: str = "Paint", in_slice: bool = True
    ) -> None:
        """Replace a mask, as an undo step that is named by `action`, and by the slice if it is `in_slice`.

        Edits in one `stroke` are one step, until `end_stroke`.
        """
        if np.array_equal(mask, self._state.mask(kind)):
            return
        before = self._history.begin(self._state, drag := kind * stroke)
        place = self._place_of(changed := mask != before.mask(kind))
        title = mask_title(action, kind, place[1] if place and in_slice else None)
        if kind == TISSUE:
            self._painting_tissue, data_source = (
                stroke,
                self._state.data_source.edited(mask=PaintedMask.of(mask)),
            )
            self._record(Step(title, LoadOptionsEdit.of(before, data_source, {}), place), before, drag)
            self._apply(data_source=data_source)
        else:
            self._record(Step(title, MaskEdit.of(kind, changed), place), before, drag)
            self._apply(masks=self.masks.with_mask(kind, mask))

    @property
    def painting_tissue(self) -> bool:
        """Until the stroke ends, the reading that is asked is not worth making."""
        return self._painting_tissue

    def end_stroke(self) -> None:
        """End a stroke or the drag of a slider, so that the next edit is a new undo step."""
        self._history.end_drag()
        if self._painting_tissue:
            self._painting_tissue = False
            self._announce(Change.LOAD_OPTIONS)

    def _view_of(self, plane: str, where: Slice) -> View:
        """The present view, moved to a slice."""
        view = self.view
        x, y, z = (where.position if axis == where.axis else old for axis, old in enumerate(view.cursor))
        moved = replace(view, plane=plane, cursor=(x, y, z), pan=view.pan if plane == view.plane else (0, 0))
        return view if moved == view else moved

    def _replay(self, redo: bool) -> None:
        """Undo or redo a step, go to its slice, and bring back the results that it had displaced."""
        fields, step = self._history.replay(self._state, redo)
        extra: Fields = {"view": self._view_of(*step.place)} if step.place else {}
        if step.result and step.result.task.image is self.image and step.result not in self._recent:
            self._recent.appendleft(step.result)
        if step.finished and step.finished.task.image is self.image:
            extra["finished"] = step.finished
        waiting = self._way_back
        self._apply(**extra | fields)
        self._way_back = [*waiting, not redo] if self._state.reloading else []

    def undo(self) -> None:
        if self.can_undo:
            self._replay(redo=False)

    def redo(self) -> None:
        if self.can_redo:
            self._replay(redo=True)

    def edit_load_options(self, drag: bool = False, **options: Any) -> None:
        """Ask for another reading, on top of any that is on its way. Someone has to `accept_image` for it.

        Edits in one `drag` are one undo step, until `end_stroke`.
        """
        if (data_source := self._state.data_source.edited(**options)) != self._state.data_source:
            before = self._history.begin(self._state, name := " ".join(options) * drag)
            title = load_option_title(before.data_source.options, data_source.options)
            self._record(Step(title, LoadOptionsEdit.of(before, data_source, {})), before, name)
            self._apply(data_source=data_source)

    def take_present_files(self) -> None:
        """Have the reading that is on its way take the files as they are, although they have changed."""
        self._apply(data_source=self._state.data_source.of_present_files())

    def cancel_reload(self) -> None:
        """Take back the edits that are on their way, or the undo or redo that asked for them."""
        for redo in self._way_back[::-1]:
            self._replay(redo)
        self._way_back = []
        if self._state.reloading:
            self._apply(data_source=data_source_of(self.image), **self._history.withdrawn(self._state))

    def drop_options(self, names: Collection[str]) -> None:
        """These cannot be read as they are asked. The other edits go on, and so do the settings of all."""
        if self._way_back or not names:
            self.cancel_reload()
        elif self._state.reloading:
            own = data_source_of(self.image)
            options = {name: getattr(own.options, name) for name in names}
            self._history.amend(self._state, options)
            self._apply(data_source=replace(own, options=self._state.data_source.edited(**options).options))

    def accept_image(self, asked: DataSource, image: Image) -> None:
        """Take the image of a reading, unless another has been asked since. The masks stay."""
        if asked == self._state.data_source:
            self._apply(
                image=image, data_source=data_source_of(image), result=None, finished=None, chosen_alphas={}
            )

    def note_imported(self, files: dict[str, str]) -> None:
        """Add to `ProjectState.imported`. This is no edit, so Undo leaves these files protected."""
        self._state = replace(self._state, imported=self._state.imported | files)

    def set_anatomy(self, anatomy: Array) -> None:
        self._apply(anatomy=anatomy, view=replace(self.view, background="anatomy"))

    def set_seeds(self, seeds: Array | None, moving: bool = False) -> None:
        self._apply(seeds=seeds, seeds_are_moving=moving)

    def set_labels(self, labels: Array, names: dict[int, str] | None = None) -> None:
        """Names that were opened ahead of any labels are meant for these. Those of other labels are not."""
        self._apply(labels=labels, names=names or (self._state.names if self._state.labels is None else {}))

    def set_names(self, names: dict[int, str]) -> None:
        self._apply(names=names)

    def accept(self, result: SolverResult) -> None:
        """Take an iterate from the solver. One that comes late never displaces a current or final result."""
        state, current = self._state, result.task.revision == self._task.revision
        if result.task.image is not self.image or self.is_final or (self.up_to_date and not current):
            return
        fields: dict[str, Any] = {}
        task = self._task if current else result.task
        # A slice with nothing known says nothing about α, so the choice stays open for the next one.
        if task.settings.alpha == "auto" and result.iterate.problem.measured.any():
            task = replace(task, settings=result.settings)
            if current:
                key = (state.settings.model, state.whole_volume)
                fields["chosen_alphas"] = state.chosen_alphas | {key: float(result.settings.alpha)}
        result = replace(result, task=task)
        if result.stop:
            self._recent.appendleft(result)
            fields |= {} if task.only else {"finished": result}
        if self._preview and (current or self._preview.newest == task.revision):
            self._preview.keep_only(task.revision)
            if result.stop or result.iterations >= CAUGHT_UP:
                self._preview = None
        self._apply(result=result, **fields)

    def accept_preview(self, task: Task, piece: PreviewTile) -> None:
        """One that comes late never covers something better."""
        if not (self._task.is_progressive and task.same_voxels(self._task)) or self.is_final:
            return
        late = task.revision != self._task.revision or (self.result and self.result.iterations >= CAUGHT_UP)
        if self.up_to_date and late:
            return
        self._preview = self._preview or PreviewBuffer(grid_of(self.image), len(piece.points))
        self._preview.add(task.revision, piece)
        self._announce(Change.RESULT)

    def accept_afresh(self, result: SolverResult) -> None:
        """Take what a command gives in the place of another result of the same task."""
        if self.result and self.result.task is result.task:
            self._recent = deque((result if one is self.result else one for one in self._recent), _RECENT)
            self._apply(result=result, finished=result)

    def carry_on(self) -> None:
        """Count the result as unfinished, so that the solver goes on from it."""
        if self.result and self.is_final and self.result.stop is Stop.MAX_ITER:
            self.set_settings(max_iter=2 * self.settings.max_iter)  # so that a command can say so too
        elif self.result and self.is_final:
            self._forget(self.result, replace(self.result, stop=None))

    def forget_result(self) -> None:
        """That of a slice takes no finished volume with it."""
        self._forget(self.shown, None)

    def _forget(self, result: SolverResult | None, instead: SolverResult | None) -> None:
        self._recent.clear()
        self._preview = None
        finished = self._state.finished if result is None or result.task.only else None
        self._apply(result=instead, finished=finished)

    def mark_saved(self, state: ProjectState, path: Path | None) -> None:
        """This work, which may be an earlier one, is now in this project."""
        self._saved, self._path = replace(state, result=None), path
        self._announce(Change.SAVED)
