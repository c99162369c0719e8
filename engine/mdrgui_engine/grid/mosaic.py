"""A small picture that stands for a large one, where only its statistics are wanted."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.states import State, mark_stranded

_LARGE = 200_000  # pixels
_SIDE, _COUNT = 48, 24  # of the pieces: wide enough for the noise's local level, and 55,000 pixels in all


def mosaic(values: Array, states: Array) -> tuple[Array, Array]:
    """Values and states of seeded pieces, one below the other and not touching. Others are returned whole."""
    axes = [axis for axis, length in enumerate(states.shape) if length > 1]
    sides = [states.shape[axis] for axis in axes]
    if len(axes) != 2 or min(sides) < _SIDE or np.count_nonzero(states) <= _LARGE:
        return values, states
    pieces, known = [], 0
    corners = np.argwhere(np.ones(np.array(sides) // _SIDE)) * _SIDE
    for corner in np.random.default_rng(0).permutation(corners):
        starts = dict(zip(axes, corner, strict=True))
        box = tuple(slice(starts.get(axis, 0), starts.get(axis, 0) + _SIDE) for axis in range(states.ndim))
        if count := int(np.count_nonzero(states[box] == State.KNOWN)):
            pieces.append(box)
            known += count
        if known >= _COUNT * _SIDE**2:
            break
    if not pieces:
        return values, states
    values, states = (np.concatenate([array[box] for box in pieces], axes[0]) for array in (values, states))
    np.moveaxis(states, axes[0], 0)[_SIDE - 1 :: _SIDE] = State.OUTSIDE
    mark_stranded(states)
    return values, states
