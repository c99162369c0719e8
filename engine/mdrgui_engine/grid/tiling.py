"""Tiles of a grid, and the order in which someone who watches wants them: outward from what is in sight."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box

# Voxels in a tile of a large image that is solved or filled tile by tile. Chosen by hand.
TILE_CELLS = 256**2


class PreviewTile(NamedTuple):
    """A provisional result in a box."""

    box: Box
    where: Array  # in the box: the voxels that it has
    points: Array


@dataclass
class PreviewObserver:
    """Takes preview tiles. Any thread may replace `visible_region`, which orders the tiles' work alone."""

    show: Callable[[PreviewTile], object]
    visible_region: tuple[Box, ...] = ()


def tiles_of(box: Box, cells: int) -> list[Box]:
    """Of at most about this many cells each, and as near to cubes as the box allows."""
    lengths, counts, room = [one.stop - one.start for one in box], [1] * len(box), float(cells)
    for done, axis in enumerate(np.argsort(lengths)):
        side = room ** (1 / (len(box) - done))
        counts[axis] = math.ceil(lengths[axis] / side - 1e-9)
        room /= min(side, lengths[axis])
    cuts = (
        np.linspace(one.start, one.stop, n + 1).astype(int).tolist()
        for one, n in zip(box, counts, strict=True)
    )
    return list(product(*([slice(*ends) for ends in pairwise(places)] for places in cuts)))


def _ends(boxes: list[Box] | tuple[Box, ...]) -> Array:
    return np.array([[(one.start, one.stop - 1) for one in box] for box in boxes]).transpose(2, 0, 1)


def nearest_first(boxes: list[Box], visible_region: tuple[Box, ...]) -> list[Box]:
    """By the gap to the nearest box in sight, and among equals by the way to the middle of the first."""
    if not (boxes and visible_region):
        return boxes
    (low, high), (first, last) = _ends(boxes), _ends(visible_region)
    gaps = np.maximum(low[:, None] - last, first - high[:, None]).clip(min=0)
    to_middle = np.linalg.norm(low + high - first[0] - last[0], axis=1)
    return [boxes[k] for k in np.lexsort((to_middle, np.linalg.norm(gaps, axis=-1).min(1)))]


def outward(boxes: list[Box], observer: PreviewObserver | None, at_a_time: int = 1) -> Iterator[list[Box]]:
    """Each batch is chosen when it is asked for, so the order follows the sight as that moves."""
    while boxes:
        boxes = nearest_first(boxes, observer.visible_region if observer else ())
        batch, boxes = boxes[:at_a_time], boxes[at_a_time:]
        yield batch
