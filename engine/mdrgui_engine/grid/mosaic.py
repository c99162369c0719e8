"""A small image that stands for a large one, where only its statistics are wanted."""

from collections.abc import Callable

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Part, bounding_box

# By the number of long axes: a piece's side, which is wide enough for the noise's local level, and the
# voxels of all pieces, which give some dozens of them.
_PIECES = {1: (2000, 50_000), 2: (48, 55_000), 3: (16, 120_000)}
_GAP = 4  # voxels between pieces, which the noise's differences do not reach across
_GOLDEN = (5**0.5 - 1) / 2


class Mosaic:
    """Pieces that are spread evenly over the `wanted` voxels, one after the other and not touching.

    They are cut from those voxels' bounding box, so empty ones around it do not move them.
    """

    def __init__(self, wanted: Array) -> None:
        box = bounding_box(wanted)
        lengths = np.array(wanted[box].shape)
        side, voxels = _PIECES[max(int(np.count_nonzero(lengths > 1)), 1)]
        self._sides, self._axis = np.minimum(lengths, side), int(lengths.argmax())
        corners = np.argwhere(np.ones(lengths // self._sides)) * self._sides
        corners += [one.start for one in box] + lengths % self._sides // 2
        self.boxes: list[Part] = []
        # However many are taken in the order of the golden ratio's multiples, they leave no wide gap.
        for corner in corners[np.argsort(np.arange(len(corners)) * _GOLDEN % 1)]:
            piece = tuple(map(slice, corner.tolist(), (corner + self._sides).tolist()))
            if count := int(np.count_nonzero(wanted[piece])):
                self.boxes.append(piece)
                voxels -= count
            if voxels <= 0:
                break
        self.boxes = self.boxes or [box]

    def of(self, piece_at: Callable[[Part], Array]) -> Array:
        """From what an array on the grid holds in each box. The gaps are 0."""
        pieces = [piece_at(box) for box in self.boxes]
        gap = np.zeros_like(pieces[0].take([0] * _GAP, self._axis))
        return np.concatenate([one for piece in pieces for one in (gap, piece)][1:], self._axis)
