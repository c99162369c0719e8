"""From the points' coordinates to their cells in a grid, about which headers are often wrong."""

from typing import NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.image import RASTER
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.grid.parts import thinned

_OFF = 0.45  # of a step: coordinates are printed with few digits
_JITTER = 0.02  # of the usual distance between points, within which coordinates are the same
_EMPTIEST = 50  # cells for each point
_NO_GRID = "its points do not lie on a square or hexagonal grid; export the map on its own grid"


class Placement(NamedTuple):
    lattice: Lattice
    cells: Array  # of each point, as a flat index
    affine: Array


def _fitted(counts: Array, places: Array) -> tuple[float, float]:
    """The step of the straight line through them, and the greatest distance from it in steps."""
    step, start = np.polyfit(counts, places, 1)
    return float(step), float(np.abs((places - start) / step - counts).max())


def _counted(places: Array, jitter: float) -> tuple[Array, float] | None:
    """Each coordinate in whole steps from the least, and that step. It is 0 if all are alike."""
    distinct, index = np.unique(places, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > jitter
    distinct, index = distinct[is_new], (is_new.cumsum() - 1)[index]
    if len(distinct) == 1:
        return index, 0.0
    # Either no line is left out, or the gaps tell which. Counted gap by gap, their rounding does not add up.
    gaps = np.diff(distinct)
    by_gaps = np.append(0, np.rint(gaps / np.median(gaps)).clip(min=1).cumsum())
    for counts in (np.arange(len(distinct)), by_gaps):
        if counts[-1] <= _EMPTIEST * len(places) and (fit := _fitted(counts, distinct))[1] < _OFF:
            return counts.astype(np.intp)[index], fit[0]
    return None


class _Columns(NamedTuple):
    number: Array
    step: float
    shifted: int | None
    misfit: Array  # in steps


def _at_step(x: Array, row: Array, step: float) -> _Columns:
    """With straight columns, or with every other row shifted, whichever fits better."""

    def trial(shifted: int | None) -> _Columns:
        steps = (x - x.min()) / step - (row % 2 == shifted) / 2
        steps -= np.angle(np.exp(2j * np.pi * thinned(steps)).mean()) / (2 * np.pi)
        index = np.rint(steps).astype(np.intp)
        return _Columns(index - index.min(), step, shifted, np.abs(steps - index))

    straight = trial(None)
    if straight.misfit.mean() < _JITTER or not row.any():
        return straight
    # Either parity fits alike. The rows that begin further right are the shifted ones.
    starts = [x[row % 2 == parity].min(initial=np.inf) for parity in (0, 1)]
    return min(straight, trial(int(starts[1] > starts[0])), key=lambda found: found.misfit.mean())


def _columns(x: Array, row: Array, jitter: float) -> _Columns:
    """At the longest step that gives each point a cell of its own."""
    fullest = np.sort(x[row == np.bincount(row).argmax()])
    steps = [_fitted(np.arange(len(fullest)), fullest)[0]] if np.ptp(fullest) > jitter else []
    if unit := _counted(x, jitter):
        steps += [2 * unit[1], unit[1]] if unit[1] else [1.0]
    shared = None
    for found in (_at_step(x, row, step) for step in sorted(steps, reverse=True)):
        shared, cells = None, row * (width := int(found.number.max()) + 1) + found.number
        if found.misfit.max() < _OFF and width * row.max() <= _EMPTIEST * len(x) + 1000:
            if not (twice := np.bincount(cells)[cells] > 1).any():
                return found
            shared = x[twice][0]
    if shared is None or not unit:
        raise InputError(_NO_GRID)
    raise InputError(
        f"it has several points at x = {shared:g} of one row; export one section of the map at a time"
    )


def _in_rows(x: Array, y: Array, jitter: float) -> Placement:
    if not (rows := _counted(y, jitter)):
        raise InputError(_NO_GRID)
    (row, down), columns = rows, _columns(x, rows[0], jitter)
    shape = (int(row.max()) + 1, int(columns.number.max()) + 1)
    affine = RASTER @ np.diag([down or columns.step, columns.step if shape[1] > 1 else down or 1, 1, 1])
    return Placement(Lattice(shape, columns.shifted), row * shape[1] + columns.number, affine)


def placed(x: Array, y: Array) -> Placement:
    if not (np.abs([x, y]) < 1e30).all():
        raise InputError("some of its coordinates are not numbers; the file is damaged")
    spans = [np.ptp(np.percentile(thinned(places), [10, 90])) for places in (x, y)]
    jitter = _JITTER * max(np.sqrt(spans[0] * spans[1] / len(x)), max(spans) / len(x))
    found = _in_rows(x, y, jitter)
    down, across = voxel_sizes(found.affine)[:2]
    if found.lattice.shifted is None or down > across / 2:
        return found
    found = _in_rows(y, x, jitter)  # a hexagonal grid whose columns are the straight lines
    swapped = found.affine.copy()
    swapped[:2] = -found.affine[1::-1]
    return found._replace(affine=swapped)
