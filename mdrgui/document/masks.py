"""The two masks, with undo and redo."""

import zlib
from collections import deque
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

KINDS = {"inpaint": "Inpaint", "mask": "Region"}  # named as in `mdrgui.restore`
_STEPS = 200


class _Edit(NamedTuple):
    kind: str
    flipped: bytes  # a bit for each voxel, compressed


class Masks:
    """An edit replaces its array and never writes to it, so a running solver keeps a consistent one."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self.arrays = {"inpaint": np.zeros(grid, bool), "mask": np.ones(grid, bool)}
        self._undo: deque[_Edit] = deque(maxlen=_STEPS)
        self._redo: deque[_Edit] = deque()
        self._stroke: tuple[str, Array] | None = None  # the mask as it was before the stroke

    def in_use(self) -> dict[str, Array]:
        used = {"inpaint": self.arrays["inpaint"].any(), "mask": not self.arrays["mask"].all()}
        return {kind: array for kind, array in self.arrays.items() if used[kind]}

    def edit(self, kind: str, new: Array, stroke: bool = False) -> bool:
        """Returns whether anything changed. Edits in one stroke are one step, until `end_stroke`."""
        before = self.arrays[kind]
        if np.array_equal(new, before):
            return False
        if stroke and self._stroke and self._stroke[0] == kind:
            before = self._stroke[1]
            self._undo.pop()
        self._undo.append(_Edit(kind, zlib.compress(np.packbits(new != before).tobytes(), 1)))
        self._redo.clear()
        self.arrays[kind], self._stroke = new, (kind, before) if stroke else None
        return True

    def end_stroke(self) -> None:
        self._stroke = None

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
        mask = self.arrays[edit.kind]
        flipped = np.unpackbits(np.frombuffer(zlib.decompress(edit.flipped), np.uint8), count=mask.size)
        self.arrays[edit.kind] = mask ^ flipped.view(bool).reshape(mask.shape)
        return True

    def undo(self) -> bool:
        return self._replay(self._undo, self._redo)

    def redo(self) -> bool:
        return self._replay(self._redo, self._undo)
