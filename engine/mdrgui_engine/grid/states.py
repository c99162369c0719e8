"""The state of each voxel: known, missing or outside. All thresholds are relative to the image's scale."""

from enum import IntEnum

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.parts import dilated, in_components_with
from mdrgui_engine.grid.resampling import Artefacts
from mdrgui_engine.manifolds import Manifold

# Chosen by hand; not tuned on recorded data.
VANISHING = 1e-5  # share of the typical size, below which a value is as good as 0 (ITK fills with 1e-10)
CAVITY_SHARE, _LEAST_CAVITY = 0.05, 30  # a cavity has at least this share of the tissue, and this many voxels
_CAVITY_DEPTH = 3  # voxels. A void that reaches further from its wall is a cavity, whatever its size.


class State(IntEnum):
    OUTSIDE = 0
    KNOWN = 1
    MISSING = 2
    STRANDED = 3  # missing, and left as it is, because its connected component has no known voxel


def count_states(states: Array) -> dict[str, int]:
    """Return the number of voxels in each state, keyed by the state's name in lower case."""
    return {state.name.lower(): int(np.count_nonzero(states == np.uint8(state))) for state in State}


def sizes_of(manifold: Manifold, values: Array) -> Array | None:
    """Return the size of each voxel's value as a flat array, or None if the manifold defines no size."""
    flat = values.reshape(-1, *manifold.value_shape)
    if manifold.size(flat[:1]) is None:
        return None
    return np.concatenate(in_blocks(lambda block: np.asarray(manifold.size(flat[block])), len(flat)))


def typical_of(sizes: Array | None) -> float:
    """Return the median size in the tissue, or 0 if there is none.

    Equal sizes count once and vanishing ones not at all, so that a filled background has no influence.
    """
    if sizes is None:
        return 0.0
    distinct = np.unique(sizes[np.isfinite(sizes) & (sizes > 0)])
    if not distinct.size:
        return 0.0
    tissue = distinct[distinct >= VANISHING * distinct[len(distinct) * 9 // 10]]
    return float(tissue[len(tissue) // 2])


def _reaches_border(void: Array) -> Array:
    """Return the components of the mask that touch the border of the grid."""
    labels, count = ndimage.label(void)
    open_to_border = np.zeros(count + 1, bool)
    for axis, length in enumerate(void.shape):
        if length > 1:  # a single slice is not all border
            open_to_border[labels.take([0, -1], axis)] = True
    return void & open_to_border[labels]


def _cavities(enclosed: Array, tissue: int | np.integer) -> Array:
    """Return the enclosed voids that are too large to be damage, such as a heart's chamber.

    `tissue` is the number of voxels of tissue.
    """
    labels, count = ndimage.label(enclosed)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    large = sizes >= max(CAVITY_SHARE * tissue, _LEAST_CAVITY)
    large[np.squeeze(labels)[ndimage.binary_erosion(np.squeeze(enclosed), iterations=_CAVITY_DEPTH)]] = True
    return enclosed & large[labels]


def classify(
    manifold: Manifold,
    values: Array,
    limit: Array | None = None,
    typical: float | None = None,
    artefacts: Artefacts | None = None,
) -> Array:
    """Return the `State` of each voxel of a whole image: outside, known or missing.

    Voxels beyond the mask `limit` are outside. `typical` is the size against which a value counts as
    vanishing or singular; by default it is the median size. Of the `artefacts` of resampling, the background
    is outside and the rim is missing.
    """
    artefacts = artefacts or Artefacts()
    limit = artefacts.narrowed(limit)
    grid = values.shape[: values.ndim - len(manifold.value_shape)]
    flat, sizes = values.reshape(-1, *manifold.value_shape), sizes_of(manifold, values)
    outside = np.zeros(len(flat), bool) if limit is None else ~limit.ravel()
    scale = typical_of(None if sizes is None else sizes[~outside]) if typical is None else typical
    if sizes is None:
        void = ~np.isfinite(flat).all(axis=tuple(range(1, flat.ndim)))
    else:
        empty, void = sizes == 0, ~np.isfinite(sizes)
        faint = np.flatnonzero(~empty & (sizes < VANISHING * scale))
        # A tool's fill is an exact multiple of the identity, or else it stands in for the zeros of the
        # background. A fit that was clipped to almost nothing is neither, and is missing.
        if faint.size:
            empty[faint] = (flat[faint] == flat[faint, :1, :1] * np.eye(flat.shape[-1])).all(axis=(1, 2))
            void[faint] = 2 * len(faint) > np.count_nonzero(empty)
        outside |= empty
    if (void & ~outside).any():
        background = void & _reaches_border((void | outside).reshape(grid)).ravel()
        if np.count_nonzero(background) > np.count_nonzero(outside):  # the background is NaN
            enclosed = (void & ~background & ~outside).reshape(grid)
            background |= _cavities(enclosed, np.count_nonzero(~void & ~outside)).ravel()
        outside |= background

    states = np.where(outside, np.uint8(State.OUTSIDE), np.uint8(State.MISSING))
    if artefacts.rim is not None:
        void |= artefacts.rim.ravel()
    candidates = np.flatnonzero(~outside & ~void)
    valid = in_blocks(lambda block: manifold.valid(flat[candidates[block]], scale), len(candidates))
    states[candidates[np.concatenate(valid)]] = State.KNOWN
    return states.reshape(grid)


def enclosed_outside(values: Array, states: Array) -> int:
    """Return how many non-finite voxels are enclosed by tissue and yet count as outside."""
    outside = states == State.OUTSIDE
    void = ~np.isfinite(values.reshape(*states.shape, -1)[..., 0])
    return int(np.count_nonzero(outside & void & ~_reaches_border(outside))) if void.any() else 0


def mark_stranded(states: Array) -> None:
    """Mark as stranded, in place, every hole that shares no face with a known voxel."""
    missing = states == np.uint8(State.MISSING)
    if not missing.any():
        return
    missing.flat[in_components_with(missing, dilated(states == np.uint8(State.KNOWN)))] = False
    states[missing] = State.STRANDED
