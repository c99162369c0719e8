"""The guided fill of a large image, tile by tile and only when a tile is wanted.

Each hole belongs to the tile of its first voxel, and is predicted whole from a box around that tile's holes.
No tile reads another's predictions, so their order does not matter.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.guided import REACH, Prediction, predict
from mdrgui_engine.fill.kriging_metric import KrigingMetric
from mdrgui_engine.grid.parts import Box, bounding_box, widened
from mdrgui_engine.grid.states import State
from mdrgui_engine.grid.tiling import TILE_CELLS, tiles_of


class TiledFill:
    """The holes of an image, shared out among tiles. `waiting` holds the tiles not yet predicted."""

    def __init__(self, values: Array, states: Array, find_metric: Callable[[], KrigingMetric]) -> None:
        self._values, self._states, self._metric = values, states, cache(find_metric)
        self.tiles = tiles_of(bounding_box(states > 0), TILE_CELLS)
        owners = np.zeros(states.shape, np.int32)
        for number, tile in enumerate(self.tiles, 1):
            owners[tile] = number
        holes, missing = ndimage.label(states == State.MISSING)[0], states == State.MISSING
        first, hole = np.unique(holes[missing], return_index=True, return_inverse=True)[1:]
        owners[missing] = owners[missing][first][hole]
        self._owners = owners * missing  # the tile of each missing voxel, counted from 1
        self._boxes = ndimage.find_objects(self._owners)
        self.waiting = {number for number, box in enumerate(self._boxes, 1) if box}

    def waiting_in(self, box: Box) -> list[int]:
        """Return the numbers of the waiting tiles that have a missing voxel in the box."""
        owners = np.flatnonzero(np.bincount(self._owners[box].ravel()))
        return sorted(self.waiting.intersection(owners.tolist()))

    def predicted(self, tile: int) -> tuple[Box, Array, Prediction]:
        """Predict a tile's holes. Return a box around them, their mask in it, and the prediction in it."""
        box = widened(self._boxes[tile - 1], REACH, self._states.shape)[0]
        owned = self._owners[box] == tile
        prediction = predict(self._values[box], self._states[box], lambda: self._metric().within(box), owned)
        return box, owned, prediction
