"""The preview tiles of a result that is still being computed. They are only drawn, and never exported."""

import math

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.tiling import PreviewTile


class PreviewBuffer:
    """The previewed points of an image. Old tiles stay until covered, so that a drag never flickers."""

    def __init__(self, grid: tuple[int, ...], components: int) -> None:
        # Points are stored in order of arrival: in grid order, one slice would touch every page of memory.
        self._points, self._count = np.empty((math.prod(grid), components)), 0
        self.rows = np.zeros(grid, np.int32)  # each voxel's row in `_points`, counted from 1
        self.revisions = np.zeros(grid, np.int32)  # the task revision of each voxel's point, or 0
        self.newest = 0  # the task revision of the latest tile
        self.changes = 0  # counts the updates, so that a pane knows when to redraw

    def add(self, revision: int, tile: PreviewTile) -> None:
        rows = self.rows[tile.box][tile.where]
        new = np.flatnonzero(rows == 0)
        rows[new] = self._count + 1 + np.arange(len(new))
        self._count += len(new)
        self._points[rows - 1], self.rows[tile.box][tile.where] = tile.points.T, rows
        self.revisions[tile.box][tile.where] = revision
        self.newest, self.changes = revision, self.changes + 1

    def keep_only(self, revision: int) -> None:
        """Discard the tiles of all other task revisions."""
        self.revisions *= self.revisions == revision
        self.newest, self.changes = revision, self.changes + 1

    def points(self, rows: Array) -> Array:
        """Return the points `(components, n)` for n entries of `self.rows`."""
        return self._points[rows - 1].T

    def at(self, voxel: tuple[int, ...]) -> Array | None:
        """Return a voxel's previewed point, or None if it has none."""
        return self.points(self.rows[voxel]) if self.revisions[voxel] else None
