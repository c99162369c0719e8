"""Boxes, masks and samples of a grid, and the sizes that the whole engine shares."""

import math
from functools import reduce
from itertools import product
from typing import overload

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from mdrgui_engine.arrays import Array

Box = tuple[slice, ...]  # a slice along each axis; () is the whole grid

# The engine's common sizes. All were chosen by hand, and not tuned on recorded data.
_LARGE = 200_000  # voxels, above which an image is sampled, or solved in tiles
SAMPLE_SIZE = 5000  # values that are plenty for a median or a mean
LEAST_SAMPLES = 30  # values, below which a median is not trusted
BLUR_REACH = 3  # standard deviations, at which a Gaussian blur is cut off
# Set for speed and memory; results do not depend on them.
VOXELS_A_BLOCK = 4096  # for work that holds many numbers for each voxel
_FEW = 0.02  # share of a grid, above which labelling all of it is as fast as following the true voxels


def is_large(voxels: float) -> bool:
    """Return whether this many voxels are slow enough to be worth sampling, or solving in tiles."""
    return voxels > _LARGE


@overload
def intersection(first: Array, /, *masks: Array | None) -> Array: ...
@overload
def intersection(*masks: Array | None) -> Array | None: ...
def intersection(*masks: Array | None) -> Array | None:
    """Return where all masks are true. None stands for everywhere. The result may be an argument itself."""
    given = [mask for mask in masks if mask is not None]
    return reduce(np.logical_and, given) if given else None


def bounding_box(mask: Array) -> Box:
    """Return the smallest box that holds the true voxels. There must be at least one."""
    others = (tuple(k for k in range(mask.ndim) if k != axis) for axis in range(mask.ndim))
    occupied = (np.flatnonzero(mask.any(axes)) for axes in others)
    return tuple(slice(int(index[0]), int(index[-1]) + 1) for index in occupied)


def thinned(values: Array, most: int = SAMPLE_SIZE) -> Array:
    """Return an evenly spaced sample of at most `most` entries along the first axis."""
    return values[:: len(values) // most + 1]


def neighbour_pairs(mask: Array, axis: int) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Return the indices of a sample of true voxels, and of their true successors along an axis."""
    first, second = ((slice(None),) * axis + (ends,) for ends in (slice(-1), slice(1, None)))
    both = mask[first] & mask[second]
    tails = np.unravel_index(thinned(np.flatnonzero(both)), both.shape) if both.size else np.nonzero(both)
    return tails, tuple(index + (k == axis) for k, index in enumerate(tails))


def _ranges(part: Box, shape: tuple[int, ...]) -> list[range]:
    return [range(length)[cut] for length, cut in zip(shape, part or [slice(None)] * len(shape), strict=True)]


def nested(outer: Box, inner: Box, shape: tuple[int, ...]) -> Box:
    """Return the box that selects `grid[outer][inner]` from a grid of this shape."""
    whole = _ranges(outer, shape)
    spans = (span[cut] for span, cut in zip(whole, inner or [slice(None)] * len(shape), strict=True))
    return tuple(slice(span.start, span.stop) for span in spans)


def widened(part: Box, reach: int, shape: tuple[int, ...]) -> tuple[Box, Box]:
    """Return the box with a margin of up to `reach` voxels, and where `part` lies within that wider box."""
    spans = _ranges(part, shape)
    around = tuple(
        slice(max(span.start - reach, 0), min(span.stop + reach, length))
        for span, length in zip(spans, shape, strict=True)
    )
    within = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(spans, around, strict=True))
    return around, tuple(within)


def cells_in(box: Box) -> int:
    return math.prod(span.stop - span.start for span in box)


def long_axes(shape: tuple[int, ...]) -> int:
    """Return how many axes of a grid are longer than one voxel, and 1 for a single voxel."""
    return max(sum(length > 1 for length in shape), 1)


def grown(flags: Array, reach: int) -> Array:
    """Return the mask dilated by a cube, which reaches `reach` voxels along each axis."""
    flags = flags.copy()
    for axis, _ in product(range(flags.ndim), range(reach)):
        along = np.moveaxis(flags, axis, 0)
        along[1:] |= along[:-1].copy()
        along[:-1] |= along[1:].copy()
    return flags


def dilated(mask: Array) -> Array:
    """Return the mask with the voxels that share a face with it. This is many times as fast as SciPy."""
    result = mask.copy()
    for axis in range(mask.ndim):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(result, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return result


def large_components(mask: Array, least: float, structure: Array | None = None) -> Array:
    """Return the mask's connected components of at least `least` voxels. `structure` is as in SciPy."""
    labels = ndimage.label(mask, structure)[0]
    return mask & (np.bincount(labels.ravel()) >= least)[labels]


def _components(flags: Array) -> tuple[Array, Array]:
    """Return the flat indices of the true voxels, and a label for each one's face-connected component.

    If the true voxels are few, as in holes, the time depends on their number and not on the grid's size.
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
    """Return the flat indices of the true voxels whose connected component holds one of `seeds`."""
    voxels, component = _components(flags)
    return voxels[np.isin(component, component[seeds.flat[voxels]])]
