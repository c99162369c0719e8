"""Undo and redo: one history for the masks, the parameters and the load options."""

import zlib
from collections import deque
from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.task import Slice
from mdrgui.document.state.work import Work
from mdrgui.image import reading_of
from mdrgui.provenance import Reading
from mdrgui_engine.arrays import Array

_STEPS = 200
_MOST_BYTES = 2e9  # of earlier images with their results, beyond the last one
_RESULT_BYTES = 4  # for each byte of the image: its data, points, duals and graph

Fields = dict[str, Any]  # of a `Work`
_OF_READING = ("reading", "image", "outcome", "finished", "chosen_alphas")
_PARAMETERS = ("settings", "solver_was_picked", "whole_volume")


class MaskEdit(NamedTuple):
    """The voxels that an edit flipped in the inpaint or region mask."""

    kind: str
    flipped: bytes  # a bit for each voxel, compressed

    @classmethod
    def of(cls, kind: str, changed: Array) -> "MaskEdit":
        return cls(kind, zlib.compress(np.packbits(changed).tobytes(), 1))

    def replayed(self, work: Work) -> tuple[Fields, "MaskEdit"]:
        mask = work.masks.of(self.kind)
        flipped = np.unpackbits(np.frombuffer(zlib.decompress(self.flipped), np.uint8), count=mask.size)
        return {"masks": work.masks.with_mask(self.kind, mask ^ flipped.view(bool).reshape(mask.shape))}, self


class ParameterEdit(NamedTuple):
    """The restoration's parameters as they were before an edit."""

    fields: Fields
    chosen_alphas: dict[tuple[str, bool], float]
    chosen_for: Reading  # an automatic α holds only for the image that it was chosen from

    @classmethod
    def of(cls, work: Work) -> "ParameterEdit":
        fields = {name: getattr(work, name) for name in _PARAMETERS}
        return cls(fields, work.chosen_alphas, reading_of(work.image))

    def replayed(self, work: Work) -> tuple[Fields, "ParameterEdit"]:
        chosen = self.chosen_alphas if self.chosen_for == reading_of(work.image) else work.chosen_alphas
        return self.fields | {"chosen_alphas": chosen}, self.of(work)


class ReadingEdit(NamedTuple):
    """The image and its results as they were before other load options were requested."""

    fields: Fields
    asked: Reading
    made: Fields  # what the edit set besides the reading

    @classmethod
    def of(cls, before: Work, asked: Reading, made: Fields) -> "ReadingEdit":
        return cls({name: getattr(before, name) for name in (*_OF_READING, *made)}, asked, made)

    def replayed(self, work: Work) -> tuple[Fields, "ReadingEdit"]:
        return self.fields, self._replace(fields={name: getattr(work, name) for name in self.fields})


class Step(NamedTuple):
    """One entry of the history."""

    title: str
    edit: MaskEdit | ParameterEdit | ReadingEdit
    place: tuple[str, Slice] | None = None  # the plane and the slice in which the edit can be seen
    # The results from before the edit. They are large, so only the next step in each direction has them.
    outcome: Outcome | None = None
    finished: Outcome | None = None


def _push(steps: deque[Step], step: Step, before: Work) -> None:
    if steps:
        steps[-1] = steps[-1]._replace(outcome=None, finished=None)
    steps.append(step._replace(outcome=before.outcome, finished=before.finished))


class History:
    """The steps that can be undone and redone. All edits of one drag of the mouse are one step."""

    def __init__(self) -> None:
        self._undo: deque[Step] = deque(maxlen=_STEPS)
        self._redo: deque[Step] = deque()
        self._drag: tuple[str, Work] | None = None  # what is being dragged, and the work before that

    def begin(self, work: Work, drag: str = "") -> Work:
        """The work that the next step starts from. The same `drag` again takes back its step so far."""
        if drag and self._drag and self._drag[0] == drag:
            self._undo.pop()
            work = self._drag[1]
        self._drag = None
        return work

    def record(self, step: Step, before: Work, drag: str = "") -> None:
        """Add a step. `before` is what `begin` has returned."""
        _push(self._undo, step, before)
        self._redo.clear()
        self._drag = (drag, before) if drag else None
        while isinstance(step.edit, ReadingEdit) and sum(self._bytes()[:-1]) > _MOST_BYTES:
            self._undo.popleft()

    def end_drag(self) -> None:
        self._drag = None

    def _reading_edits(self) -> Iterator[ReadingEdit]:
        return (step.edit for step in self._undo if isinstance(step.edit, ReadingEdit))

    def _bytes(self) -> list[int]:
        images = dict.fromkeys(edit.fields["image"] for edit in self._reading_edits())
        return [(1 + _RESULT_BYTES) * image.values.nbytes for image in images]

    def _waiting(self, work: Work) -> list[ReadingEdit]:
        """The edits that still wait for their files, the newest first."""
        own = [edit for edit in self._reading_edits() if edit.fields["image"] is work.image][::-1]
        return list(
            takewhile(lambda edit: not reading_of(work.image) == edit.asked == edit.fields["reading"], own)
        )

    def _exchange(self, old: ReadingEdit, new: ReadingEdit | None) -> None:
        steps = (new and step._replace(edit=new) if step.edit is old else step for step in self._undo)
        self._undo, self._drag = deque(filter(None, steps), _STEPS), None

    def withdrawn(self, work: Work) -> Fields:
        """Forget the edits that wait. Gives back the other fields that they set, unless changed since."""
        fields: Fields = {}
        for edit in self._waiting(work):
            self._exchange(edit, None)
            now = {name: fields.get(name, getattr(work, name)) for name in edit.made}
            fields |= {name: edit.fields[name] for name in edit.made if now[name] == edit.made[name]}
        return fields

    def amend(self, work: Work, options: Fields) -> None:
        """Give these options to the edits that wait. One that then changes nothing is forgotten."""
        for edit in self._waiting(work):
            before, asked = (one.edited(**options) for one in (edit.fields["reading"], edit.asked))
            amended = edit._replace(fields=edit.fields | {"reading": before}, asked=asked)
            self._exchange(edit, amended if edit.made or before != asked else None)

    def title(self, redo: bool) -> str:
        """The name of the step that would be undone or redone next; empty if there is none."""
        steps = self._redo if redo else self._undo
        return steps[-1].title if steps else ""

    def replay(self, work: Work, redo: bool) -> tuple[Fields, Step]:
        """Undo or redo a step. Returns the fields of the work that change, and the step."""
        source, target = (self._redo, self._undo) if redo else (self._undo, self._redo)
        self._drag, step = None, source.pop()
        fields, back = step.edit.replayed(work)
        _push(target, step._replace(edit=back), work)
        return fields, step
