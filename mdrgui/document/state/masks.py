"""The two masks, with undo and redo."""

import zlib
from collections import deque
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

KINDS = {"inpaint": "Inpaint", "region": "Region"}  # named as the flags of `mdrgui restore`
_STEPS = 200


class Masks(NamedTuple):
    """An edit replaces an array and never writes to it, so a running solver keeps a consistent one."""

    inpaint: Array  # true where voxels are discarded and filled
    region: Array  # true where they are restored

    @classmethod
    def blank(cls, grid: tuple[int, ...]) -> "Masks":
        return cls(np.zeros(grid, bool), np.ones(grid, bool))

    def of(self, kind: str) -> Array:
        return getattr(self, kind)

    def with_mask(self, kind: str, mask: Array) -> "Masks":
        return self._replace(**{kind: mask})

    def in_use(self) -> dict[str, Array]:
        used = {"inpaint": self.inpaint.any(), "region": not self.region.all()}
        return {kind: self.of(kind) for kind in KINDS if used[kind]}


class _Edit(NamedTuple):
    kind: str
    flipped: bytes  # a bit for each voxel, compressed


class History:
    def __init__(self) -> None:
        self._undo: deque[_Edit] = deque(maxlen=_STEPS)
        self._redo: deque[_Edit] = deque()
        self._stroke: tuple[str, Array] | None = None  # the mask as it was before the stroke

    def record(self, kind: str, before: Array, after: Array, stroke: bool) -> None:
        """Edits in one stroke are one step, until `end_stroke`."""
        if stroke and self._stroke and self._stroke[0] == kind:
            before = self._stroke[1]
            self._undo.pop()
        self._undo.append(_Edit(kind, zlib.compress(np.packbits(after != before).tobytes(), 1)))
        self._redo.clear()
        self._stroke = (kind, before) if stroke else None

    def end_stroke(self) -> None:
        self._stroke = None

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def _replay(self, masks: Masks, source: deque[_Edit], target: deque[_Edit]) -> Masks:
        self.end_stroke()
        target.append(edit := source.pop())
        mask = masks.of(edit.kind)
        flipped = np.unpackbits(np.frombuffer(zlib.decompress(edit.flipped), np.uint8), count=mask.size)
        return masks.with_mask(edit.kind, mask ^ flipped.view(bool).reshape(mask.shape))

    def undone(self, masks: Masks) -> Masks:
        return self._replay(masks, self._undo, self._redo)

    def redone(self, masks: Masks) -> Masks:
        return self._replay(masks, self._redo, self._undo)
