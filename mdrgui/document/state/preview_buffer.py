"""The provisional pieces of a result that is still being worked out. They are for the eye alone."""

import math

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.tiling import PreviewTile


class PreviewBuffer:
    """Pieces of earlier tasks stay until something newer covers them, so that a drag never flickers."""

    def __init__(self, grid: tuple[int, ...], components: int) -> None:
        # Points lie in the order of their coming. On the grid, one slice would touch every page of memory.
        self._points, self._count = np.empty((math.prod(grid), components)), 0
        self.rows = np.zeros(grid, np.int32)  # of each voxel's point, counted from 1
        self.revisions = np.zeros(grid, np.int32)  # of the task that each voxel's point answers, or 0
        self.newest = 0  # the revision of the last piece
        self.changes = 0

    def add(self, revision: int, piece: PreviewTile) -> None:
        rows = self.rows[piece.box][piece.where]
        new = np.flatnonzero(rows == 0)
        rows[new] = self._count + 1 + np.arange(len(new))
        self._count += len(new)
        self._points[rows - 1], self.rows[piece.box][piece.where] = piece.points.T, rows
        self.revisions[piece.box][piece.where] = revision
        self.newest, self.changes = revision, self.changes + 1

    def keep_only(self, revision: int) -> None:
        self.revisions *= self.revisions == revision
        self.newest, self.changes = revision, self.changes + 1

    def points(self, rows: Array) -> Array:
        return self._points[rows - 1].T

    def at(self, voxel: tuple[int, ...]) -> Array | None:
        return self.points(self.rows[voxel]) if self.revisions[voxel] else None
