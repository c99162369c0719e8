"""The provisional pieces of a result that is still being worked out. They are for the eye alone."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.sight import Piece


class Draft:
    """Pieces of earlier tasks stay until something newer covers them, so that a drag never flickers."""

    def __init__(self, grid: tuple[int, ...], components: int) -> None:
        self.points = np.zeros((*grid, components))  # memory is taken only where it is written
        self.revisions = np.zeros(grid, np.int32)  # of the task that each voxel's point answers, or 0
        self.newest = 0  # the revision of the last piece
        self.changes = 0

    def add(self, revision: int, piece: Piece) -> None:
        self.points[piece.box][piece.where] = piece.points.T
        self.revisions[piece.box][piece.where] = revision
        self.newest, self.changes = revision, self.changes + 1

    def keep_only(self, revision: int) -> None:
        self.revisions *= self.revisions == revision
        self.newest, self.changes = revision, self.changes + 1

    def at(self, voxel: tuple[int, ...]) -> Array | None:
        return self.points[voxel] if self.revisions[voxel] else None
