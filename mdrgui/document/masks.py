"""The two masks, with undo and redo."""

from collections import deque
from typing import NamedTuple

import numpy as np

from engine.arrays import Array

KINDS = {"inpaint": "Inpaint", "mask": "Region"}  # named as in `mdrgui.restore`
_STEPS = 200


class _Edit(NamedTuple):
    kind: str
    flipped: Array  # flat indices


class Masks:
    """An edit replaces its array and never writes to it, so a running solver keeps a consistent one."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self.arrays = {"inpaint": np.zeros(grid, bool), "mask": np.ones(grid, bool)}
        self._undo: deque[_Edit] = deque(maxlen=_STEPS)
        self._redo: deque[_Edit] = deque()
        self._in_stroke = False

    def in_use(self) -> dict[str, Array]:
        used = {"inpaint": self.arrays["inpaint"].any(), "mask": not self.arrays["mask"].all()}
        return {kind: array for kind, array in self.arrays.items() if used[kind]}

    def edit(self, kind: str, new: Array, stroke: bool = False) -> bool:
        """Returns whether anything changed. Edits in one stroke are one step, until `end_stroke`."""
        flipped = np.flatnonzero(new != self.arrays[kind])
        if not flipped.size:
            return False
        if stroke and self._in_stroke and self._undo[-1].kind == kind:
            flipped = np.setxor1d(self._undo.pop().flipped, flipped, assume_unique=True)
        self._undo.append(_Edit(kind, flipped))
        self._redo.clear()
        self.arrays[kind], self._in_stroke = new, stroke
        return True

    def end_stroke(self) -> None:
        self._in_stroke = False

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def _replay(self, source: deque[_Edit], target: deque[_Edit]) -> bool:
        self.end_stroke()
        if not source:
            return False
        target.append(edit := source.pop())
        self.arrays[edit.kind] = self.arrays[edit.kind].copy()
        self.arrays[edit.kind].flat[edit.flipped] ^= True
        return True

    def undo(self) -> bool:
        return self._replay(self._undo, self._redo)

    def redo(self) -> bool:
        return self._replay(self._redo, self._undo)
