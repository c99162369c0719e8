"""Tiles of a grid, and the order in which to solve them: outward from the visible region."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box

# Voxels in a tile of a large image. Chosen by hand, so that a picture's seams are a few per cent of it.
TILE_CELLS = 256**2


class PreviewTile(NamedTuple):
    """A provisional result in a box."""

    box: Box
    where: Array  # a mask of the box: the voxels that have a result
    points: Array  # the packed results at those voxels


@dataclass
class PreviewObserver:
    """The receiver of preview tiles.

    Any thread may replace `visible_region`. That changes only the order in which the tiles are solved.
    """

    show: Callable[[PreviewTile], object]
    visible_region: tuple[Box, ...] = ()


def tiles_of(box: Box, cells: int) -> list[Box]:
    """Split a box into tiles of at most about `cells` voxels, as near to cubes as the box allows."""
    lengths, counts, room = [span.stop - span.start for span in box], [1] * len(box), float(cells)
    for done, axis in enumerate(np.argsort(lengths)):
        side = room ** (1 / (len(box) - done))
        counts[axis] = math.ceil(lengths[axis] / side - 1e-9)
        room /= min(side, lengths[axis])
    spans = zip(box, counts, strict=True)
    cuts = (np.linspace(span.start, span.stop, n + 1).astype(int).tolist() for span, n in spans)
    return list(product(*([slice(*ends) for ends in pairwise(places)] for places in cuts)))


def _ends(boxes: list[Box] | tuple[Box, ...]) -> Array:
    """Return the first and the last index of each box along each axis, `(2, boxes, ndim)`."""
    return np.array([[(span.start, span.stop - 1) for span in box] for box in boxes]).transpose(2, 0, 1)


def nearest_first(boxes: list[Box], visible_region: tuple[Box, ...]) -> list[Box]:
    """Sort boxes by their gap to the visible region, and ties by the distance to its first box's centre."""
    if not (boxes and visible_region):
        return boxes
    (low, high), (first, last) = _ends(boxes), _ends(visible_region)
    gaps = np.maximum(low[:, None] - last, first - high[:, None]).clip(min=0)
    to_middle = np.linalg.norm(low + high - first[0] - last[0], axis=1)
    return [boxes[k] for k in np.lexsort((to_middle, np.linalg.norm(gaps, axis=-1).min(1)))]


def outward(boxes: list[Box], observer: PreviewObserver | None, at_a_time: int = 1) -> Iterator[list[Box]]:
    """Yield the boxes in batches, nearest to the visible region first.

    Each batch is chosen when it is requested, so the order follows the visible region as that moves.
    """
    while boxes:
        boxes = nearest_first(boxes, observer.visible_region if observer else ())
        batch, boxes = boxes[:at_a_time], boxes[at_a_time:]
        yield batch
