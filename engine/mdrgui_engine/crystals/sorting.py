"""The states of an orientation map's points: known, to be filled, or left empty."""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.crystals.grains import Grains
from mdrgui_engine.grid.linked import TOUCHING
from mdrgui_engine.grid.parts import grown, large_components
from mdrgui_engine.grid.states import State

ABSENT = -1  # stands in place of a phase where the scan has no point
# Set on twins.ctf, data.ctf, DC06_2uniax.ang and hexagonal_grid.ang.
_SPIKE_REACH = 2.3  # steps within which a similar point is sought, since a twin one point wide has gaps
_PORE_WIDTH, _PORE_SIZE = 3, 40  # a pore's least width and area, in points
_CRACK_WIDTH, _CRACK_SIZE = 2, 100  # a crack's least width and area, in points
_WIDEST_BAND = 5  # points across an unindexed band between grains, along a row or a column
_BAND_REACH = 21  # points: the side of the square in which a majority decides whether an area is a band
_SCATTERED = 0.03  # share of unindexed points outside pores and cracks, above which they count as scattered


def wild_spikes(grains: Grains, values: Array, indexed: Array) -> Array:
    """Return the mask of the wild spikes: isolated points that were indexed wrongly.

    A wild spike resembles no point nearby, while at least half of its indexed neighbours, and at least two,
    do resemble some point. The second condition spares grains of the size of a point, and lone points in
    unindexed areas.
    """
    lattice, points, lone = grains.lattice, values.reshape(-1, 5).T, np.flatnonzero(indexed)
    usable = np.append(indexed, False)  # the last entry is for cells beyond the edge
    for offset in lattice.around(_SPIKE_REACH):
        (others,) = lattice.neighbours(lone, offset[None])
        similar = blockwise(lambda i, j: grains.alike(points[:, i], points[:, j]), lone, others)
        lone = lone[~(similar & usable[others])]
    around = lattice.neighbours(lone, lattice.around(TOUCHING))
    present = usable[around].sum(0)
    usable[lone] = False
    spikes = np.zeros(indexed.shape, bool)
    spikes.flat[lone[2 * usable[around].sum(0) >= present.clip(min=3)]] = True
    return spikes


def _between_grains(grains: Grains, values: Array, area: Array) -> Array:
    """Return the points of an area at which its shortest crossing is narrow and joins two grains."""
    cells, points = np.flatnonzero(area), values.reshape(-1, 5).T
    indexed, steps = np.append(np.isfinite(points[0]), False), np.arange(1, _WIDEST_BAND + 1)[:, None]
    least, between = np.full(len(cells), _WIDEST_BAND + 1), np.zeros(area.shape, bool)
    for along in np.eye(2, dtype=int):
        width, ends = np.ones(len(cells), int), []
        for ray in (grains.lattice.neighbours(cells, sign * steps * along) for sign in (1, -1)):
            first = indexed[ray].argmax(0)
            ends.append(ray[first, np.arange(len(cells))])
            width += np.where(indexed[ends[-1]], first, _WIDEST_BAND)
        shorter, least = width < least, np.minimum(width, least)
        between.flat[cells[shorter]] = ~grains.alike(*(points[:, end[shorter]] for end in ends))
    return between


def _wide_areas(area: Array, width: int, size: int = 1) -> Array:
    """Return the parts of an area that are at least `width` points wide and have at least `size` points."""
    return large_components(ndimage.binary_opening(area, np.ones((width, width))), size, np.ones((3, 3)))


def empty_areas(grains: Grains, values: Array, unindexed: Array) -> Array:
    """Return the mask of pores and cracks. Bands of failed indexing along grain boundaries are neither.

    Unindexed points on the rim of a pore or crack belong to it, unless such points are scattered everywhere.
    """
    pores = _wide_areas(unindexed, _PORE_WIDTH, _PORE_SIZE)
    empty = pores | _wide_areas(unindexed, _CRACK_WIDTH, _CRACK_SIZE)
    if not empty.any():
        return empty
    votes = 2 * _between_grains(grains, values, empty).astype(np.float32) - empty
    is_band = (ndimage.uniform_filter(votes, _BAND_REACH) > 0) & ~grown(_wide_areas(empty, _WIDEST_BAND), 2)
    empty = _wide_areas(empty & ~is_band, 1, _PORE_SIZE)
    scattered = np.count_nonzero(unindexed & ~empty) > _SCATTERED * np.count_nonzero(~empty)
    return empty if scattered else grown(empty, 1) & unindexed


def states_of(grains: Grains, values: Array, absent: Array) -> Array:
    """Return each point's `State`. Wild spikes are missing, as are unindexed points outside empty areas."""
    indexed = np.isfinite(values[..., 0])
    unindexed = ~indexed & ~absent
    missing = (unindexed & ~empty_areas(grains, values, unindexed)) | wild_spikes(grains, values, indexed)
    return np.where(missing, State.MISSING, indexed).astype(np.uint8)
