"""Where a scan has tissue."""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.estimators.diffusion import unweighted


def _otsu_threshold(values: Array) -> float:
    counts, edges = np.histogram(values.clip(max=np.percentile(values, 99)), 256)
    below, mass = counts.cumsum(), (counts * edges[1:]).cumsum()
    between = (mass[-1] * below - mass * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)
    return float(edges[1 + between.argmax()])


def brain_mask(dwi: Array, bvals: Array) -> Array:
    """The largest bright part of the mean weighted image, where scalp and eyes are dark, without holes."""
    mean = np.nan_to_num(dwi[..., ~unweighted(bvals)].mean(-1, dtype=float), posinf=0, neginf=0)
    core = np.squeeze(ndimage.median_filter(mean, 3))
    threshold = _otsu_threshold(core)
    bright = core > 0.75 * threshold  # fluid is dim too, and belongs to the brain
    if not bright.any() or core[~bright].mean() > 0.6 * core[bright].mean():
        return mean > 0  # no background to speak of
    # Opening cuts thin bridges to the scalp. The padding keeps it from eating the first and last slices.
    opened = ndimage.binary_opening(np.pad(bright, 2, mode="edge"))[(slice(2, -2),) * bright.ndim]
    labels, count = ndimage.label(opened if opened.any() else bright)
    largest = labels == 1 + np.bincount(labels.ravel())[1 : count + 1].argmax()
    largest = ndimage.binary_dilation(largest).reshape(mean.shape)
    return ndimage.binary_fill_holes(largest, np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])[..., None])
