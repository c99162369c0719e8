"""Where a scan has tissue."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.estimators.diffusion import unweighted

_COMPARABLE = 0.1  # of the largest part: a second leg or hemisphere is more, and an eye is less
_ABOVE_AIR = 5.0  # times the lower quartile of the background, which Rayleigh noise hardly reaches
_COHERENT = 0.7  # the size of a neighbourhood's mean over its mean size; it is 0.2 to 0.3 in air
_TISSUE = 0.94  # the same, for brain as against the noisy scalp


class Mask(NamedTuple):
    tissue: Array
    dropped: tuple[int, ...] = ()  # the sizes of the parts that were left out


def _otsu_threshold(values: Array) -> float:
    counts, edges = np.histogram(values.clip(max=np.percentile(values, 99)), 256)
    below, mass = counts.cumsum(), (counts * edges[1:]).cumsum()
    between = (mass[-1] * below - mass * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)
    return float(edges[1:][between >= (1 - 1e-3) * between.max()].mean())  # the middle of an empty gap


def _main_parts(candidates: Array, signal: Array) -> Mask:
    """The parts of comparable size, grown by a voxel where there is `signal`, without holes in any slice."""
    core = np.squeeze(candidates) if candidates.size > 1 else candidates
    # Opening cuts thin bridges to the scalp. The padding keeps it from eating the first and last slices.
    opened = ndimage.binary_opening(np.pad(core, 2, mode="edge"))[(slice(2, -2),) * core.ndim]
    thin = 2 * opened.sum() < core.sum()  # it would eat the tissue itself
    labels = ndimage.label(core, np.ones((3,) * core.ndim))[0] if thin else ndimage.label(opened)[0]
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    kept = sizes >= _COMPARABLE * sizes.max()
    tissue = ndimage.binary_dilation(np.append(False, kept)[labels]).reshape(candidates.shape) & (
        signal | candidates
    )
    in_slice = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])[..., None] if tissue.ndim == 3 else None
    return Mask(
        ndimage.binary_fill_holes(tissue, in_slice), tuple(sorted(sizes[~kept].tolist(), reverse=True))
    )


def _stands_out(values: Array, bright: Array) -> bool:
    """Whether there is a background to speak of."""
    return bool(bright.any() and not bright.all() and values[~bright].mean() <= 0.6 * values[bright].mean())


def brain_mask(dwi: Array, bvals: Array) -> Mask:
    """The main bright parts of the mean weighted image, in which scalp and eyes are dark."""
    mean = np.nan_to_num(dwi[..., ~unweighted(bvals)].mean(-1, dtype=float), posinf=0, neginf=0)
    core = ndimage.median_filter(mean, 3)
    bright = core > 0.75 * _otsu_threshold(core)  # fluid is dim too, and belongs to the brain
    # The median wipes out tissue that is only a voxel or two thick. In a brain it changes little.
    raw = mean > _otsu_threshold(mean)
    thin = _stands_out(mean, raw) and (raw & ~ndimage.binary_dilation(bright)).sum() > 0.3 * raw.sum()
    if thin or not _stands_out(core, bright):
        bright = raw
        if not _stands_out(mean, raw):
            return Mask(mean > 0)
    least_weighted = np.nan_to_num(dwi[..., bvals == bvals.min()].mean(-1, dtype=float), posinf=0, neginf=0)
    return _main_parts(bright, least_weighted > _ABOVE_AIR * np.percentile(least_weighted[~bright], 25))


def coherent(components: Array, least: float = _COHERENT) -> Array:
    """Where `(*grid, k)` components resemble their neighbours', in whatever order they are.

    A fit to air is noise about zero, while tissue has much the same trace everywhere.
    """
    parts = np.moveaxis(np.nan_to_num(components, posinf=0, neginf=0), -1, 0)
    largest = np.abs(parts).max(0)
    parts = (parts / np.where(largest > 0, largest, 1)).astype(np.float32)
    parts /= np.maximum(np.sqrt((parts**2).sum(0)), 1)
    means = ndimage.uniform_filter(parts, 3, axes=tuple(range(1, parts.ndim)))
    present = ndimage.uniform_filter((largest > 0).astype(np.float32), 3)
    return (largest > 0) & (np.sqrt((means**2).sum(0)) > least * present)


def tissue_among_air(tensors: Array, valid: Array) -> Mask:
    """Of tensors fitted with no mask: where they and most of their neighbours are valid and alike."""
    share = ndimage.uniform_filter(valid.astype(np.float32), 3)
    parts, likely = tensors.reshape(*valid.shape, -1), valid & (share > 0.85)
    candidates = likely & coherent(parts, _TISSUE)
    if not 0.3 < candidates.sum() / max(np.count_nonzero(looser := likely & coherent(parts)), 1) < 0.8:
        candidates = looser  # there is no scalp to be rid of, or the tissue itself is that noisy
    return _main_parts(candidates, valid) if candidates.any() else Mask(valid)
