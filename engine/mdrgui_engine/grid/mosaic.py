"""A small image that stands for a large one, where only its statistics are wanted."""

from collections.abc import Callable
from itertools import product

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box, bounding_box

# By the number of long axes: a piece's side, which is wide enough for the noise's local level, and the
# voxels of all pieces, which give some dozens of them.
_PIECES = {1: (2000, 50_000), 2: (48, 55_000), 3: (16, 120_000)}
_GAP = 4  # voxels between pieces, which the noise's differences do not reach across
_ENOUGH, _FINER = 0.7, 1.05  # of those voxels; a lattice that meets fewer is refined by this factor


def _starts(span: slice, side: int, count: int) -> list[int]:
    """Of pieces in the middles of equal parts of the span. Rounding treats both ends alike."""
    room = span.stop - span.start - side
    starts = [int((k + 0.5) * (room + side) / count - side / 2) for k in range((count + 1) // 2)]
    return [span.start + start for start in starts + [room - start for start in starts[: count // 2][::-1]]]


class Mosaic:
    """Pieces that are spread evenly over the `wanted` voxels, one after the other and not touching.

    They lie on a lattice in those voxels' bounding box, so that empty voxels around it, and flips and
    permutations of the axes, do not move them.
    """

    def __init__(self, wanted: Array) -> None:
        box = bounding_box(wanted)
        lengths = np.array(wanted[box].shape)
        side, voxels = _PIECES[max(int(np.count_nonzero(lengths > 1)), 1)]
        self._sides, self._axis = np.minimum(lengths, side), int(lengths.argmax())
        most = lengths // self._sides
        share = min(voxels / int(wanted.sum()), 1) ** (1 / max(int((most > 1).sum()), 1))
        while True:
            counts = np.rint(most * share).clip(1, most).astype(int)
            starts = [_starts(*along) for along in zip(box, self._sides.tolist(), counts, strict=True)]
            pieces = (tuple(map(slice, at, np.add(at, self._sides).tolist())) for at in product(*starts))
            self.boxes: list[Box] = [piece for piece in pieces if wanted[piece].any()]
            found = sum(np.count_nonzero(wanted[piece]) for piece in self.boxes)
            if found >= _ENOUGH * voxels or share >= 1:
                break
            share *= _FINER
        self.boxes = self.boxes or [box]

    def of(self, piece_at: Callable[[Box], Array]) -> Array:
        """From what an array on the grid holds in each box. The gaps are 0."""
        pieces = [piece_at(box) for box in self.boxes]
        gap = np.zeros_like(pieces[0].take([0] * _GAP, self._axis))
        return np.concatenate([one for piece in pieces for one in (gap, piece)][1:], self._axis)
