"""Samples of a grid that consist of small tiles, on which a restoration can be tried quickly.

The tiles divide the bounding box of the wanted voxels alike from both ends of each axis. So a sample does not
depend on the empty voxels around the tissue, or on the order and direction of the axes.
"""

from functools import reduce

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box, bounding_box


def tile_borders(length: int, side: int) -> Array:
    """Return the borders of tiles about `side` voxels long. The middle tile adapts to keep them symmetric."""
    count = max(round(length / side), 1)
    count += length % 2 > count % 2
    first = np.arange((count + 1) // 2) * length // count
    return np.concatenate([first, [length // 2] * (1 - count % 2), length - first[::-1]]).astype(int)


def tile_sums(field: Array, borders: list[Array], dtype: type = float) -> Array:
    """Return the sum of the field in each tile, given the tiles' borders along each axis."""
    return reduce(
        lambda sums, axis: np.add.reduceat(sums, borders[axis][:-1], axis, dtype), range(field.ndim), field
    )


def stacked(parts: list[Array], axis: int, gap: int = 1) -> Array:
    """Concatenate the arrays along the axis, padded to one size and with `gap` layers of zeros between."""
    shape = np.max([part.shape for part in parts], axis=0)
    starts = np.cumsum([0] + [part.shape[axis] + gap for part in parts])
    shape[axis] = starts[-1] - gap
    stack = np.zeros(shape, parts[0].dtype)
    for start, part in zip(starts, parts, strict=False):
        corner = start * (np.arange(part.ndim) == axis)
        stack[tuple(map(slice, corner, corner + part.shape))] = part
    return stack


def evenly(tiles: list[Box], wanted: Array, voxels: float) -> list[Box]:
    """Return tiles at even steps of the list that hold about this many `wanted` voxels, or all if fewer."""
    counts = np.array([np.count_nonzero(wanted[tile]) for tile in tiles])
    if counts.sum() <= voxels:
        return tiles
    number = max(round(voxels * counts.sum() / (counts @ counts)), 1)  # full tiles are met more often
    taken = counts.cumsum().searchsorted((np.arange(number) + 0.5) / number * counts.sum())
    return [tiles[k] for k in np.unique(taken)]


def typical_tiles(wanted: Array, key: Array, cells: int, voxels: float) -> list[Box]:
    """Return tiles of about this many `cells` each, which together hold about this many `wanted` voxels.

    The tiles are sorted by their mean of `key`, a field on the grid such as the noise level, and are taken at
    even steps, so that they span its range. Tiles that are nearly empty are passed over.
    """
    box, room, side = bounding_box(wanted), float(cells), 1.0
    for done, length in enumerate(sorted(wanted[box].shape)):  # a thin image has wider tiles
        side = room ** (1 / (wanted.ndim - done))
        room /= min(length, side)
    borders = [tile_borders(length, max(round(side), 1)) for length in wanted[box].shape]
    counts, sums = tile_sums(wanted[box], borders), tile_sums(np.where(wanted[box], key[box], 0), borders)
    full = counts >= counts.max() / 4
    starts = [(span.start + along).tolist() for span, along in zip(box, borders, strict=True)]
    places = np.argwhere(full)[np.argsort(sums[full] / counts[full], kind="stable")]
    tiles = [tuple(slice(*at[k : k + 2]) for at, k in zip(starts, place, strict=True)) for place in places]
    return evenly(tiles, wanted, voxels)
