"""The removal of the noise that the patch filter leaves at the finest scale of a very noisy scan.

A group has only 64 patches to learn from. Where the noise is far stronger than the anatomy's fine detail,
what the group learns about that detail is mostly chance, and so some noise passes. A larger neighbourhood can
tell how much detail there is:

1. Take the detail of the estimate's trace-free part, which is what a Gaussian blur removes, twice over. The
   second time gives back the smooth anatomy that the first time took. MD is left alone, for its lesions.
2. Measure the detail's power around each voxel.
3. Remove the share n² / (n² + power²) of the detail, where n is a small fraction of the voxel's noise
   variance. That is nearly all of the detail in flat parts of a noisy scan, and next to nothing at edges and
   lesions. The fraction is larger for correlated noise, of which the filter leaves more. It is at most the
   noise level over the MD, to keep a clean scan's lesions.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import TINY32, Array, dot, in_blocks
from mdrgui_engine.grid.parts import BLUR_REACH, bounding_box, thinned
from mdrgui_engine.tensors.components import trace_free

# Set on the scans of docs/quality.md, and not tried on any other:
_WIDTH = 0.7  # σ of the blur in step 1, in the smallest spacing of the voxels
_POWER_WIDTH = 1.0  # σ of the mean in step 2, likewise
_WHITE_SHARE, _MOST_SHARE = 0.04, 0.15  # n over the noise variance: for uncorrelated noise, and at most


class _Blur:
    """A Gaussian mean over the true voxels of a mask, which is applied to rows of `(k, n)` arrays."""

    def __init__(self, where: Array, widths: Array) -> None:
        self._where, self._widths = where, widths * (np.array(where.shape) > 1)
        self._weight = self._sums(np.float32(1))

    def _sums(self, row: Array | np.float32) -> Array:
        field = np.zeros(self._where.shape, np.float32)
        field[self._where] = row
        ndimage.gaussian_filter(field, self._widths, output=field, mode="constant", truncate=BLUR_REACH)
        return field[self._where]

    def __call__(self, rows: Array) -> Array:
        parts = in_blocks(lambda block: [self._sums(row) for row in rows[block]], len(rows), 1)
        return np.array([row for part in parts for row in part]) / self._weight


def without_finest_noise(
    estimate: Array,
    level: float,
    variance: Array,
    where: Array,
    spacing: Sequence[float],
    correlation: Sequence[float],
) -> Array:
    """Return the estimate, `(6, n)` components in units of the median MD, with that noise removed.

    level: the typical noise level of one component before the filter.
    variance: `(n,)`, each voxel's noise variance over the typical variance.
    where: a mask on a grid with this `spacing`, whose true voxels are the n voxels.
    correlation: of the noise, between neighbours along each axis.
    """
    where, lengths = where[bounding_box(where)], np.array(spacing)
    relative = (
        lengths[np.array(where.shape) > 1].min(initial=np.inf) / lengths if where.size > 1 else 0 * lengths
    )
    blur = _Blur(where, _WIDTH * relative)
    detail = trace_free(estimate - np.median(thinned(estimate.T), axis=0)[:, None]).astype(np.float32)
    for _ in range(2):
        detail -= blur(detail)
    share = min(_WHITE_SHARE * np.prod(1 + 2 * np.array(correlation)), _MOST_SHARE, level)
    power = _Blur(where, _POWER_WIDTH * relative)(dot(detail, detail)[None] / 5)
    return estimate - detail / (1 + (power / (share * level**2 * variance + TINY32)) ** 2)
