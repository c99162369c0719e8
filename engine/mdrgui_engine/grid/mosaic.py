"""A mosaic of tiles from a large image, which stands in for the image when its statistics are measured."""

from collections.abc import Callable
from itertools import product

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box, bounding_box, long_axes

# By the number of long axes: a tile's side, which is wide enough for the noise's local level, and the voxels
# wanted in all, which give some dozens of tiles. These and the constants below were chosen by hand.
_TILES = {1: (2000, 50_000), 2: (48, 55_000), 3: (16, 120_000)}
_GAP = 4  # voxels between tiles, so that the noise's differences do not reach across
_LEAST_SHARE, _REFINEMENT = 0.7, 1.05  # tiles are made denser by this factor until they hold this share


def _starts(span: slice, side: int, count: int) -> list[int]:
    """Return where `count` tiles start, each centred in an equal part of the span.

    The second half mirrors the first, so that rounding treats both ends alike.
    """
    room = span.stop - span.start - side
    starts = [int((k + 0.5) * (room + side) / count - side / 2) for k in range((count + 1) // 2)]
    return [span.start + start for start in starts + [room - start for start in starts[: count // 2][::-1]]]


class Mosaic:
    """Tiles that are spread evenly over the `wanted` voxels, and then laid in a row with gaps between them.

    The tiles lie on a lattice in the bounding box of the wanted voxels, so that empty voxels around that box,
    and flips and permutations of the axes, do not move them.
    """

    def __init__(self, wanted: Array) -> None:
        box = bounding_box(wanted)
        lengths = np.array(wanted[box].shape)
        side, voxels = _TILES[long_axes(wanted[box].shape)]
        self._sides, self._axis = np.minimum(lengths, side), int(lengths.argmax())
        most = lengths // self._sides
        density = min(voxels / int(wanted.sum()), 1) ** (1 / max(int((most > 1).sum()), 1))
        while True:
            counts = np.rint(most * density).clip(1, most).astype(int)
            starts = [_starts(*along) for along in zip(box, self._sides.tolist(), counts, strict=True)]
            tiles = (tuple(map(slice, at, np.add(at, self._sides).tolist())) for at in product(*starts))
            self.boxes: list[Box] = [tile for tile in tiles if wanted[tile].any()]
            covered = sum(np.count_nonzero(wanted[tile]) for tile in self.boxes)
            if covered >= _LEAST_SHARE * voxels or density >= 1:
                break
            density *= _REFINEMENT
        self.boxes = self.boxes or [box]

    def of(self, read_box: Callable[[Box], Array]) -> Array:
        """Return the mosaic of an array on the grid, of which `read_box` returns a box. The gaps are 0."""
        tiles = [read_box(box) for box in self.boxes]
        gap = np.zeros_like(tiles[0].take([0] * _GAP, self._axis))
        return np.concatenate([part for tile in tiles for part in (gap, tile)][1:], self._axis)
