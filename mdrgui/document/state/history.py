"""Undo and redo, of the masks and of the reading."""

import zlib
from collections import deque
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from mdrgui.document.state.work import Work
from mdrgui.image import reading_of
from mdrgui.provenance import Reading
from mdrgui_engine.arrays import Array

_STEPS = 200
_MOST_BYTES = 2e9  # of earlier images with their results, beyond the last one
_RESULT_BYTES = 4  # for each byte of the image: its data, points, duals and graph

Fields = dict[str, Any]  # of a `Work`
_OF_READING = ("reading", "image", "outcome", "finished", "chosen_alphas")


class _MaskEdit(NamedTuple):
    kind: str
    flipped: bytes  # a bit for each voxel, compressed

    def replayed(self, work: Work) -> tuple[Fields, "_MaskEdit"]:
        mask = work.masks.of(self.kind)
        flipped = np.unpackbits(np.frombuffer(zlib.decompress(self.flipped), np.uint8), count=mask.size)
        return {"masks": work.masks.with_mask(self.kind, mask ^ flipped.view(bool).reshape(mask.shape))}, self


class _Swap(NamedTuple):
    """Some fields as they were, and the reading that was then asked for."""

    fields: Fields
    asked: Reading
    name: str
    made: Fields  # what the edit set besides the reading

    def replayed(self, work: Work) -> tuple[Fields, "_Swap"]:
        return self.fields, self._replace(fields={name: getattr(work, name) for name in self.fields})


_Step = _MaskEdit | _Swap


class History:
    def __init__(self) -> None:
        self._undo: deque[_Step] = deque(maxlen=_STEPS)
        self._redo: deque[_Step] = deque()
        self._stroke: tuple[str, Array] | None = None  # the mask as it was before the stroke

    def _push(self, step: _Step) -> None:
        self._undo.append(step)
        self._redo.clear()
        self._stroke = None

    def record_mask(self, kind: str, before: Array, after: Array, stroke: bool) -> None:
        """Edits in one stroke are one step, until `end_stroke`."""
        if stroke and self._stroke and self._stroke[0] == kind:
            before = self._stroke[1]
            self._undo.pop()
        self._push(_MaskEdit(kind, zlib.compress(np.packbits(after != before).tobytes(), 1)))
        self._stroke = (kind, before) if stroke else None

    def record_reading(self, before: Work, asked: Reading, also: Fields, name: str = "") -> None:
        """`also` are other fields that the edit changes. Edits of one `name` in a row are one step."""
        fields = {field: getattr(before, field) for field in (*_OF_READING, *also)}
        if name and self._undo and isinstance(last := self._undo[-1], _Swap) and last.name == name:
            fields = last.fields
            self._undo.pop()
        self._push(_Swap(fields, asked, name, also))
        while sum(self._bytes()[:-1]) > _MOST_BYTES:
            self._undo.popleft()

    def _bytes(self) -> list[int]:
        images = dict.fromkeys(step.fields["image"] for step in self._undo if isinstance(step, _Swap))
        return [(1 + _RESULT_BYTES) * image.values.nbytes for image in images]

    def _waiting(self, work: Work) -> list[_Swap]:
        """The edits that still wait for their files, the newest first."""
        own = (
            step
            for step in reversed(self._undo)
            if isinstance(step, _Swap) and step.fields["image"] is work.image
        )
        return list(
            takewhile(lambda step: not reading_of(work.image) == step.asked == step.fields["reading"], own)
        )

    def _exchange(self, old: _Swap, new: _Swap | None) -> None:
        self._undo = deque(filter(None, (new if step is old else step for step in self._undo)), _STEPS)

    def withdrawn(self, work: Work) -> Fields:
        """Forget the edits that wait. Gives back the other fields that they set, unless changed since."""
        fields: Fields = {}
        for step in self._waiting(work):
            self._exchange(step, None)
            now = {name: fields.get(name, getattr(work, name)) for name in step.made}
            fields |= {name: step.fields[name] for name in step.made if now[name] == step.made[name]}
        return fields

    def amend(self, work: Work, options: Fields) -> None:
        """Give these options to the edits that wait. One that then changes nothing is forgotten."""
        for step in self._waiting(work):
            before, asked = (one.edited(**options) for one in (step.fields["reading"], step.asked))
            amended = step._replace(fields=step.fields | {"reading": before}, asked=asked)
            self._exchange(step, amended if step.made or before != asked else None)

    def end_stroke(self) -> None:
        self._stroke = None

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def _replay(self, work: Work, source: deque[_Step], target: deque[_Step]) -> Fields:
        self.end_stroke()
        fields, back = source.pop().replayed(work)
        target.append(back)
        return fields

    def undone(self, work: Work) -> Fields:
        return self._replay(work, self._undo, self._redo)

    def redone(self, work: Work) -> Fields:
        return self._replay(work, self._redo, self._undo)
