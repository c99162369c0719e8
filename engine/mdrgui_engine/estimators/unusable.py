"""Finding the measurements that no fit should use: those that are not finite, exactly 0, or excluded.

A zero usually stands for a measurement that is missing, as where motion correction has moved a slice out of
the field of view. Its logarithm would outweigh all other measurements. But a scan of whole numbers also has
true zeros, where fluid has next to no signal left, and without those the fluid's MD would be too low. So:

1. Leave out what is excluded or not finite. If the rest do not determine a tensor, the voxel has no value.
2. Leave out the zeros too, if the rest still determine a tensor, and fit the rest without weights.
3. Put a zero back if that fit predicts a signal that could have been rounded to 0.
"""

from collections.abc import Callable

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.estimators.least_squares import LogFitter
from mdrgui_engine.estimators.scan import Signals
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK

_ROUNDING_STEPS = 3  # a predicted signal below this many steps of the stored numbers may be 0; chosen by hand

# Returns a mask, `(n, volumes)`, of the measurements that the user has excluded in a block of voxels.
Excluded = Callable[[slice], Array]


def _rounding_step(signals: Signals) -> float:
    """Return the step between the values that the scan can hold. It is about 0 if they were not rounded."""
    sample = np.sort(signals.values(slice(None, None, len(signals.stored) // 1000 + 1)), axis=1)
    gaps = np.diff(np.where(np.isfinite(sample), sample, 0), axis=1, prepend=0)
    least = gaps.min(1, where=gaps > 0, initial=np.inf)
    return float(np.median(least[np.isfinite(least)])) if np.isfinite(least).any() else 0.0


def unusable(fitter: LogFitter, signals: Signals, excluded: Excluded | None = None) -> Array:
    """Return the measurements to leave out, packed by `np.packbits` from `(n, volumes)`.

    A voxel that can have no value has all of its measurements left out.
    """
    bits = np.zeros((fitter.size, -(-fitter.volumes // 8)), np.uint8)
    if not (excluded or fitter.flawed.any()):
        return bits
    least_log = np.log(_ROUNDING_STEPS * step) if (step := _rounding_step(signals)) else -np.inf

    def work(block: slice) -> None:
        unwanted = excluded(block) if excluded else np.zeros((block.stop - block.start, 1), bool)
        affected = np.flatnonzero(fitter.flawed[block] | unwanted.any(1))
        if not affected.size:
            return
        voxels = affected + block.start
        values = signals.values(voxels)
        kept = np.isfinite(values) & ~unwanted[affected].T
        if (partial := np.flatnonzero(~kept.all(0))).size:
            kept[:, partial] &= fitter.is_determined(kept[:, partial].T)
        nonzero = kept & (values != 0)
        predicted, determined = fitter.predict(values, nonzero)
        kept &= nonzero | (predicted < least_log) | ~determined
        bits[voxels] = np.packbits(~kept, axis=0).T

    in_blocks(work, fitter.size, VOXELS_A_BLOCK)
    return bits


def kept_by(bits: Array, volumes: int) -> Array:
    """Return a mask, `(n, volumes)`, of the measurements that these packed rows do not leave out."""
    return np.unpackbits(~bits, axis=1, count=volumes).view(bool)
