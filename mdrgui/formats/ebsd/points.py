"""From the points' coordinates to their cells in a grid, about which headers are often wrong."""

from typing import NamedTuple

import numpy as np

from mdrgui.image import RASTER
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.lattice import Lattice

_OFF = 0.2  # of a step: coordinates are printed with few digits
_EMPTIEST = 50  # cells for each point
_NO_GRID = "its points do not lie on a square or hexagonal grid; export the map on its own grid"


class Placement(NamedTuple):
    lattice: Lattice
    cells: Array  # of each point, as a flat index
    affine: Array


def _counted(places: Array) -> tuple[Array, float]:
    """Each coordinate in whole steps from the least, and that step. It is 0 if all are alike."""
    distinct, index = np.unique(places, return_inverse=True)
    if len(distinct) == 1:
        return np.zeros(len(places), np.intp), 0.0
    # Counted gap by gap, because rounding would add up over a thousand steps.
    gaps = np.diff(distinct)
    usual = np.median(gaps[gaps > _OFF * np.percentile(gaps, 75)])
    counts = np.append(0, np.rint(gaps / usual).cumsum())
    step = float((distinct[-1] - distinct[0]) / counts[-1])
    if (
        counts[-1] > _EMPTIEST * len(places)
        or np.abs((distinct - distinct[0]) / step - counts).max() > 2 * _OFF
    ):
        raise InputError(_NO_GRID)
    return counts.astype(np.intp)[index], step


def placed(x: Array, y: Array) -> Placement:
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("some of its coordinates are not numbers; the file is damaged")
    (row, down), (column, across) = _counted(y), _counted(x)
    affine, shifted = RASTER @ np.diag([down or across or 1, across or down or 1, 1, 1]), None
    # On a hexagonal grid, the coordinates take the black squares of a chessboard.
    if down and across and np.ptp((row + column) % 2) == 0:
        if across > down:  # its columns are the straight lines
            row, column, affine = column, row, affine[:, [1, 0, 2, 3]]
        shifted, column, affine = int(column[0] % 2 == row[0] % 2), column // 2, affine * [1, 2, 1, 1]
    shape = (int(row.max()) + 1, int(column.max()) + 1)
    if shape[0] * shape[1] > _EMPTIEST * len(x) + 1000:
        raise InputError(_NO_GRID)
    cells = row * shape[1] + column
    if (twice := np.bincount(cells)[cells] > 1).any():
        where = f"x = {x[twice][0]:g}, y = {y[twice][0]:g}"
        raise InputError(f"it has several points at {where}; export one section of the map at a time")
    return Placement(Lattice(shape, shifted), cells, affine)
