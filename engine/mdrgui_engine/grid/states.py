"""Which voxels are known, missing or outside. No threshold here is absolute."""

from enum import IntEnum

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.parts import in_components_with
from mdrgui_engine.manifolds import Manifold

VANISHING = 1e-5  # of the typical size
_CAVITY_SHARE, _LEAST_CAVITY, _CAVITY_DEPTH = 0.05, 30, 3  # of the tissue; voxels; voxels from its wall


class State(IntEnum):
    OUTSIDE = 0
    KNOWN = 1
    MISSING = 2
    STRANDED = 3  # missing, in a connected part with no known voxel: left as it is


def count_states(states: Array) -> dict[str, int]:
    return {state.name.lower(): int(np.count_nonzero(states == np.uint8(state))) for state in State}


def sizes_of(manifold: Manifold, values: Array) -> Array | None:
    """Of each voxel, in the grid's order; None where values have no size."""
    flat = values.reshape(-1, *manifold.value_shape)
    if manifold.size(flat[:1]) is None:
        return None
    return np.concatenate(in_blocks(lambda block: np.asarray(manifold.size(flat[block])), len(flat)))


def typical_of(sizes: Array | None) -> float:
    """The median size of the tissue. A constant fill counts once, and a vanishing one not at all."""
    if sizes is None:
        return 0.0
    distinct = np.unique(sizes[np.isfinite(sizes) & (sizes > 0)])
    if not distinct.size:
        return 0.0
    tissue = distinct[distinct >= VANISHING * distinct[len(distinct) * 9 // 10]]
    return float(tissue[len(tissue) // 2])


def _reaches_border(void: Array) -> Array:
    labels, count = ndimage.label(void)
    open_to_border = np.zeros(count + 1, bool)
    for axis, length in enumerate(void.shape):
        if length > 1:  # a single slice is not all border
            open_to_border[labels.take([0, -1], axis)] = True
    return void & open_to_border[labels]


def _cavities(enclosed: Array, tissue: int | np.integer) -> Array:
    """The enclosed voids that are too large to be damage, such as a heart's chamber."""
    labels, count = ndimage.label(enclosed)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    large = sizes >= max(_CAVITY_SHARE * tissue, _LEAST_CAVITY)
    large[np.squeeze(labels)[ndimage.binary_erosion(np.squeeze(enclosed), iterations=_CAVITY_DEPTH)]] = True
    return enclosed & large[labels]


def classify(
    manifold: Manifold, values: Array, limit: Array | None = None, typical: float | None = None
) -> Array:
    """Whether each voxel of a whole image is outside, known or missing. None is inside beyond `limit`."""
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
        around = void & _reaches_border((void | outside).reshape(grid)).ravel()
        if np.count_nonzero(around) > np.count_nonzero(outside):  # NaN is how this image marks its background
            around |= _cavities(
                (void & ~around & ~outside).reshape(grid), np.count_nonzero(~void & ~outside)
            ).ravel()
        outside |= around

    states = np.where(outside, np.uint8(State.OUTSIDE), np.uint8(State.MISSING))
    candidates = np.flatnonzero(~outside & ~void)
    valid = in_blocks(lambda block: manifold.valid(flat[candidates[block]], scale), len(candidates))
    states[candidates[np.concatenate(valid)]] = State.KNOWN
    return states.reshape(grid)


def enclosed_outside(values: Array, states: Array) -> int:
    """How many voxels that are not finite lie inside the tissue, and yet count as outside."""
    outside = states == State.OUTSIDE
    void = ~np.isfinite(values.reshape(*states.shape, -1)[..., 0])
    return int(np.count_nonzero(outside & void & ~_reaches_border(outside))) if void.any() else 0


def mark_stranded(states: Array) -> None:
    """A hole is stranded if no known voxel shares a face with it."""
    missing = states == np.uint8(State.MISSING)
    if not missing.any():
        return
    known, beside = states == np.uint8(State.KNOWN), np.zeros_like(missing)
    for axis in range(states.ndim):
        source, target = np.moveaxis(known, axis, 0), np.moveaxis(beside, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    missing.flat[in_components_with(missing, beside)] = False
    states[missing] = State.STRANDED
