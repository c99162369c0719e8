"""Which points of a map are known, which are to be filled, and which stay empty."""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.crystals.grains import Grains
from mdrgui_engine.grid.linked import TOUCHING
from mdrgui_engine.grid.parts import grown
from mdrgui_engine.grid.states import State

ABSENT = -1  # in place of a phase, where the scan has no point
_KIN_REACH = 2.3  # steps. A twin of one point's width has gaps, so its next point may lie this far off.
_PORE_WIDTH, _PORE_SIZE = 3, 40  # the least, in points
_CRACK_WIDTH, _CRACK_SIZE = 2, 100
_WIDEST_BAND = 5  # points along a row or a column
_BAND_REACH = 21  # the side of the square in which an area is judged to be mostly a band, or not
_SCATTERED = 0.03  # of the other points


def wild_spikes(grains: Grains, values: Array, indexed: Array) -> Array:
    """Those that are like none nearby, and whose indexed neighbours, two at least, mostly are.

    The second condition spares grains of the size of a point, and lone points in unindexed areas.
    """
    lattice, points, lone = grains.lattice, values.reshape(-1, 5).T, np.flatnonzero(indexed)
    counts = np.append(indexed, False)  # the last entry is for cells beyond the edge
    for offset in lattice.around(_KIN_REACH):
        (others,) = lattice.neighbours(lone, offset[None])
        kin = blockwise(lambda i, j: grains.alike(points[:, i], points[:, j]), lone, others)
        lone = lone[~(kin & counts[others])]
    around = lattice.neighbours(lone, lattice.around(TOUCHING))
    present = counts[around].sum(0)
    counts[lone] = False
    found = np.zeros(indexed.shape, bool)
    found.flat[lone[2 * counts[around].sum(0) >= present.clip(min=3)]] = True
    return found


def _between_grains(grains: Grains, values: Array, area: Array) -> Array:
    """The cells of an area whose shortest way across is narrow, and leads from one grain to another."""
    cells, points = np.flatnonzero(area), values.reshape(-1, 5).T
    indexed, steps = np.append(np.isfinite(points[0]), False), np.arange(1, _WIDEST_BAND + 1)[:, None]
    least, found = np.full(len(cells), _WIDEST_BAND + 1), np.zeros(area.shape, bool)
    for along in np.eye(2, dtype=int):
        width, ends = np.ones(len(cells), int), []
        for way in (grains.lattice.neighbours(cells, sign * steps * along) for sign in (1, -1)):
            first = indexed[way].argmax(0)
            ends.append(way[first, np.arange(len(cells))])
            width += np.where(indexed[ends[-1]], first, _WIDEST_BAND)
        shorter, least = width < least, np.minimum(width, least)
        found.flat[cells[shorter]] = ~grains.alike(*(points[:, end[shorter]] for end in ends))
    return found


def _parts(area: Array, width: int, size: int = 1) -> Array:
    """What is at least this wide, in pieces of at least this size."""
    wide = ndimage.binary_opening(area, np.ones((width, width)))
    labels = ndimage.label(wide, np.ones((3, 3)))[0]
    return wide & (np.bincount(labels.ravel()) >= size)[labels]


def empty_areas(grains: Grains, values: Array, unindexed: Array) -> Array:
    """Pores and cracks. Indexing also fails in bands along the grains' boundaries, which are neither.

    Unindexed points on a rim belong to it, unless such points are scattered everywhere.
    """
    found = _parts(unindexed, _PORE_WIDTH, _PORE_SIZE) | _parts(unindexed, _CRACK_WIDTH, _CRACK_SIZE)
    if not found.any():
        return found
    lead = 2 * _between_grains(grains, values, found).astype(np.float32) - found
    is_band = (ndimage.uniform_filter(lead, _BAND_REACH) > 0) & ~grown(_parts(found, _WIDEST_BAND), 2)
    found = _parts(found & ~is_band, 1, _PORE_SIZE)
    scattered = np.count_nonzero(unindexed & ~found) > _SCATTERED * np.count_nonzero(~found)
    return found if scattered else grown(found, 1) & unindexed


def states_of(grains: Grains, values: Array, absent: Array) -> Array:
    indexed = np.isfinite(values[..., 0])
    unindexed = ~indexed & ~absent
    missing = (unindexed & ~empty_areas(grains, values, unindexed)) | wild_spikes(grains, values, indexed)
    return np.where(missing, State.MISSING, indexed).astype(np.uint8)
