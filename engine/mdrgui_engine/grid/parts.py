"""Parts of a grid: boxes, masks, and how many voxels count as large."""

import math
from functools import reduce
from itertools import product
from typing import overload

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from mdrgui_engine.arrays import Array

Box = tuple[slice, ...]  # a box; () is the whole grid

_LARGE, _SAMPLE = 200_000, 5000
_FEW = 0.02  # of a grid. With more voxels, a pass over all of it finds their components as soon.


def is_large(voxels: float) -> bool:
    """Whether one pass over this many is a wait, so that they are worth sampling or taking in parts."""
    return voxels > _LARGE


@overload
def intersection(first: Array, /, *masks: Array | None) -> Array: ...
@overload
def intersection(*masks: Array | None) -> Array | None: ...
def intersection(*masks: Array | None) -> Array | None:
    """Where all are true. None stands for everywhere. The result may be one of them, not a copy."""
    given = [mask for mask in masks if mask is not None]
    return reduce(np.logical_and, given) if given else None


def bounding_box(mask: Array) -> Box:
    """Of the true voxels, of which there must be one."""
    others = (tuple(k for k in range(mask.ndim) if k != axis) for axis in range(mask.ndim))
    return tuple(
        slice(int(found[0]), int(found[-1]) + 1) for found in map(np.flatnonzero, map(mask.any, others))
    )


def thinned(index: Array) -> Array:
    """Evenly, to about as many as a median or a mean needs."""
    return index[:: len(index) // _SAMPLE + 1]


def neighbour_pairs(mask: Array, axis: int) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The indices of some true voxels, and of their true neighbours further along the axis."""
    first, second = ((slice(None),) * axis + (ends,) for ends in (slice(-1), slice(1, None)))
    both = mask[first] & mask[second]
    tails = np.unravel_index(thinned(np.flatnonzero(both)), both.shape) if both.size else np.nonzero(both)
    return tails, tuple(index + (k == axis) for k, index in enumerate(tails))


def _ranges(part: Box, shape: tuple[int, ...]) -> list[range]:
    return [range(length)[one] for length, one in zip(shape, part or [slice(None)] * len(shape), strict=True)]


def nested(outer: Box, inner: Box, shape: tuple[int, ...]) -> Box:
    """The part of a grid of this shape that is `grid[outer][inner]`."""
    whole = _ranges(outer, shape)
    found = (span[one] for span, one in zip(whole, inner or [slice(None)] * len(shape), strict=True))
    return tuple(slice(span.start, span.stop) for span in found)


def widened(part: Box, reach: int, shape: tuple[int, ...]) -> tuple[Box, Box]:
    """The part with up to `reach` voxels on each side, and where it lies among them."""
    spans = _ranges(part, shape)
    around = tuple(
        slice(max(span.start - reach, 0), min(span.stop + reach, length))
        for span, length in zip(spans, shape, strict=True)
    )
    within = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(spans, around, strict=True))
    return around, tuple(within)


def cells_in(box: Box) -> int:
    return math.prod(one.stop - one.start for one in box)


def long_axes(shape: tuple[int, ...]) -> int:
    """Return how many axes of a grid are longer than one voxel, and 1 for a single voxel."""
    return max(sum(length > 1 for length in shape), 1)


def whole_box(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, length) for length in shape)


def grown(flags: Array, reach: int) -> Array:
    """By this many voxels along each axis, and so by as many diagonally."""
    flags = flags.copy()
    for axis, _ in product(range(flags.ndim), range(reach)):
        along = np.moveaxis(flags, axis, 0)
        along[1:] |= along[:-1].copy()
        along[:-1] |= along[1:].copy()
    return flags


def _components(flags: Array) -> tuple[Array, Array]:
    """The flat indices of the true voxels, and a number for each that those joined to it by faces share.

    Where they are few, as holes are, the time goes by their count and not by the grid's size.
    """
    voxels = np.flatnonzero(flags)
    if len(voxels) > _FEW * flags.size:
        return voxels, ndimage.label(flags)[0].ravel()[voxels]
    tails, heads = [], []
    for axis, length in enumerate(flags.shape):
        stride = math.prod(flags.shape[axis + 1 :])
        following = voxels.searchsorted(voxels + stride).clip(max=len(voxels) - 1)
        joined = (voxels[following] == voxels + stride) & (voxels // stride % length < length - 1)
        tails.append(np.flatnonzero(joined))
        heads.append(following[joined])
    ends = np.concatenate(tails), np.concatenate(heads)
    edges = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (len(voxels),) * 2)
    return voxels, connected_components(edges, directed=False)[1]


def in_components_with(flags: Array, seeds: Array) -> Array:
    """The flat indices of the true voxels that are joined to a true one among the `seeds`."""
    voxels, component = _components(flags)
    return voxels[np.isin(component, component[seeds.flat[voxels]])]
