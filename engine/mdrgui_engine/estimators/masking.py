"""Where a scan has tissue.

For DWI:
1. Threshold the mean weighted image, in which scalp and eyes are dark, and keep its main parts.
2. Add what is as bright as that tissue in the unweighted image and adjoins it broadly. Oedema, cysts and
   cavities lose most of their signal to the weighting, and may lie open at the surface. An organ that is
   bathed in fluid, as a cord or a specimen is, gets none.
3. Grow by a voxel where there is signal, and fill the holes of each slice.
4. Take out again any large hole that holds only noise, such as a heart's chamber.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from mdrgui_engine.arrays import BLOCK, Array, in_blocks
from mdrgui_engine.estimators.diffusion import unweighted
from mdrgui_engine.estimators.scan import Scan
from mdrgui_engine.progress import reached

MASKING_BYTES = 48  # a voxel, at the peak of `brain_mask`: a few images in double precision
_COMPARABLE = 0.1  # of the largest part: a second leg or hemisphere is more, and an eye is less
_ABOVE_AIR = 5.0  # times the lower quartile of the background, which Rayleigh noise hardly reaches
_DARKEST = 0.01  # of the brightest values: added before their log, so that zeroed air does not decide
_DISTINCT = 3.0  # times the air's level. What is dimmer, as the muscle around a cord is, is not the organ.
_BRIGHTEST = 2.0  # times the tissue's level: healthy tissue stays below, and an acute infarct does not
_FLUID = 0.8  # of the tissue's median unweighted signal. Water has a longer T2, and the scalp a shorter one.
_BATHED = 1 / 3  # of the surface. Fluid touches under a tenth of a brain's, and about half of a cord's.
_ATTENUATED = 1.25  # times the weighted signal. Noise is not attenuated, but a dark bleed is.
_LEAST_SIGNAL = 0.15  # of that median: a hole with less may be noise, even if the air has been zeroed
_CHAMBER = 0.05  # of the tissue. A smaller dark hole is part of it, as a bleed or a calcification is.
_COHERENT = 0.7  # the size of a neighbourhood's mean over its mean size; it is 0.2 to 0.3 in air
_TISSUE = 0.94  # the same, for brain as against the noisy scalp


class Mask(NamedTuple):
    tissue: Array
    dropped: tuple[int, ...] = ()  # the sizes of the parts that were left out
    hollow: int = 0  # enclosed voxels that were left out, since they hold only noise


def _otsu_threshold(values: Array) -> float:
    counts, edges = np.histogram(values.clip(max=np.percentile(values, 99)), 256)
    below, mass = counts.cumsum(), (counts * edges[1:]).cumsum()
    between = (mass[-1] * below - mass * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)
    return float(edges[1:][between >= (1 - 1e-3) * between.max()].mean())  # the middle of an empty gap


def _tissue_threshold(values: Array) -> float:
    """Otsu's, unless that would part a large bright lesion from the tissue and not the tissue from the air.

    On a log scale the widest gap is the one above the air. The median beyond it is the tissue's level.
    """
    logs = np.log(values.clip(min=0) + _DARKEST * np.percentile(values, 99) + np.finfo(float).tiny)
    body = logs > _otsu_threshold(logs)
    if (
        not body.any()
        or body.all()
        or (level := np.median(values[body])) < _DISTINCT * np.median(values[~body])
    ):
        return _otsu_threshold(values)
    return _otsu_threshold(values.clip(max=_BRIGHTEST * level))


def _dilated(mask: Array) -> Array:
    """By the neighbours along each axis. Shifting whole arrays is many times as fast as SciPy's dilation."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown


def _opened(mask: Array) -> Array:
    """Without thin bridges, as to the scalp. The padding keeps the first and last slices from being eaten."""
    core = np.squeeze(mask) if mask.size > 1 else mask
    eroded = ~_dilated(~np.pad(core, 2, mode="edge"))
    return _dilated(eroded)[(slice(2, -2),) * core.ndim].reshape(mask.shape)


def _main_parts(candidates: Array) -> Mask:
    """The parts of comparable size."""
    opened = _opened(candidates)
    thin = 2 * opened.sum() < candidates.sum()  # opening would eat the tissue itself
    labels = ndimage.label(candidates, np.ones((3,) * opened.ndim))[0] if thin else ndimage.label(opened)[0]
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    kept = sizes >= _COMPARABLE * sizes.max()
    return Mask(np.append(False, kept)[labels], tuple(sorted(sizes[~kept].tolist(), reverse=True)))


def _grown(tissue: Array, signal: Array) -> Array:
    return _dilated(tissue) & (signal | tissue)


def _filled(tissue: Array) -> Array:
    """Without holes in any slice."""
    in_slice = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])[..., None] if tissue.ndim == 3 else None
    return ndimage.binary_fill_holes(tissue, in_slice)


def _with_fluid(tissue: Array, fluid: Array) -> Array:
    """A film of fluid one voxel thick, as over the cortex, is no part of it, and nor is a bath."""
    around = _dilated(grown := _dilated(tissue)) & ~_filled(grown)
    if np.count_nonzero(fluid & around) > _BATHED * np.count_nonzero(around):
        return tissue
    labels, count = ndimage.label(_opened(fluid & ~tissue) | tissue)
    joined = np.zeros(count + 1, bool)
    joined[labels[tissue]] = True
    return joined[labels]


def _chambers(holes: Array, silent: Array, tissue: int) -> Array:
    """The large parts of the holes that have no signal, with any stray bright voxels within them."""
    labels = ndimage.label(holes & silent)[0]
    large = np.bincount(labels.ravel()) >= _CHAMBER * tissue
    large[0] = False
    return _filled(large[labels]) & holes if large.any() else np.zeros_like(holes)


def _stands_out(values: Array, bright: Array) -> bool:
    """Whether there is a background to speak of."""
    return bool(bright.any() and not bright.all() and values[~bright].mean() <= 0.6 * values[bright].mean())


def _median_filtered(image: Array, shares: tuple[float, float]) -> Array:
    """Over three voxels a side. Sorting each neighbourhood is several times as fast as SciPy's filter."""
    cubes = sliding_window_view(np.pad(image, 1, mode="edge"), (3,) * image.ndim)
    medians, count = np.empty(image.shape), 3**image.ndim

    def work(planes: slice) -> None:
        neighbours = cubes[planes].copy().reshape(-1, count)
        neighbours.sort()
        medians[planes] = neighbours[:, count // 2].reshape(medians[planes].shape)

    in_blocks(work, len(image), max(BLOCK // image[0].size, 1), shares)
    return medians


def unweighted_image(scan: Scan, bvals: Array) -> Array:
    """The mean of the unweighted volumes, or of the least weighted if there are none."""
    return scan.mean(unweighted(bvals) | (bvals == bvals.min()))


def brain_mask(dwi: Scan | Array, bvals: Array) -> Mask:
    scan = dwi if isinstance(dwi, Scan) else Scan.of(dwi)
    mean = scan.mean(~unweighted(bvals), shares=(0, 0.2))
    core = _median_filtered(mean, shares=(0.2, 0.4))
    bright = core > 0.75 * _tissue_threshold(core)  # fluid is dim too, and belongs to the brain
    reached(0.5)
    # The median wipes out tissue that is only a voxel or two thick. In a brain it changes little.
    raw = mean > _tissue_threshold(mean)
    thin = _stands_out(mean, raw) and (raw & ~_dilated(bright)).sum() > 0.3 * raw.sum()
    if thin or not _stands_out(core, bright):
        bright = raw
        if not _stands_out(mean, raw):
            return Mask(mean > 0)
    reached(0.6)
    least_weighted = unweighted_image(scan, bvals)
    air, parts = _ABOVE_AIR * np.percentile(least_weighted[~bright], 25), _main_parts(bright)
    usual = np.median(least_weighted[parts.tissue])
    reached(0.7)
    core = _with_fluid(parts.tissue, least_weighted >= _FLUID * usual)
    reached(0.9)
    tissue = _grown(core, (least_weighted > air) | bright)
    filled, silent = _filled(tissue), least_weighted < max(air, _LEAST_SIGNAL * usual)
    hollow = _chambers(filled & ~core, silent, int(core.sum()))
    labels, count = ndimage.label(hollow)
    for chamber in (labels == k for k in range(1, count + 1)):
        if np.median(least_weighted[chamber]) > max(air, _ATTENUATED * np.median(mean[chamber])):
            hollow &= ~chamber
    return Mask(filled & ~hollow, parts.dropped, int(hollow.sum()))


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
    flat, likely = tensors.reshape(*valid.shape, -1), valid & (share > 0.85)
    candidates = likely & coherent(flat, _TISSUE)
    if not 0.3 < candidates.sum() / max(np.count_nonzero(looser := likely & coherent(flat)), 1) < 0.8:
        candidates = looser  # there is no scalp to be rid of, or the tissue itself is that noisy
    if not candidates.any():
        return Mask(valid)
    parts = _main_parts(candidates)
    filled = _filled(tissue := _grown(parts.tissue, valid))
    # In noise about half of the tensors are valid by chance, and hardly any is among valid neighbours.
    hollow = _chambers(filled & ~tissue, ~likely, int(tissue.sum()))
    return Mask(filled & ~hollow, parts.dropped, int(hollow.sum()))
