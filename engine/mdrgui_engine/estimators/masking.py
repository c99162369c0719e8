"""Automatic masks of the tissue, from DWI or from tensors that were fitted without a mask.

For DWI:
1. Threshold the mean weighted image, in which scalp and eyes are dark, and keep its large components.
2. Add what is about as bright as that tissue in the unweighted image, and adjoins it over a broad area.
   Oedema, cysts and cavities lose most of their signal to the weighting, and may lie open at the surface.
   This step is skipped for an organ in a bath of fluid, such as a spinal cord or a specimen.
3. Dilate the mask by one voxel where there is signal, and fill the holes of each slice.
4. Remove any large hole that holds only noise, such as a heart's chamber.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from mdrgui_engine.arrays import BLOCK, Array, in_blocks
from mdrgui_engine.estimators.diffusion import unweighted
from mdrgui_engine.estimators.scan import Scan
from mdrgui_engine.grid.parts import bounding_box, dilated, grown, large_components
from mdrgui_engine.progress import reached

MASKING_BYTES = 48  # peak memory of `brain_mask` for each voxel, which is six float64 images
# The thresholds were chosen by hand.
_COMPARABLE = 0.1  # share of the largest component: a second leg or hemisphere is more, and an eye is less
_ABOVE_AIR = 5.0  # signal exceeds this multiple of the air's lower quartile, as Rayleigh noise seldom does
_DARKEST = 0.01  # share of the brightest values that is added before taking logs, in case the air is zeroed
_DISTINCT = 3.0  # an organ is this many times as bright as the air; the muscle around a cord is dimmer
_BRIGHTEST = 2.0  # healthy tissue stays below this multiple of its median, and an acute infarct does not
_FLUID = 0.8  # fluid exceeds this share of the tissue's median b = 0 signal; scalp has too short a T2
_WETTED = 1 / 3  # share of the surface in fluid, above which there may be a bath; an old brain has up to 1
_DEEP = 0.09  # fluid beyond half a radius, as a share of the tissue: a cord has 0.2, an old brain under 0.05
_HOLLOWED = 0.02  # fluid in hollows, as a share of the tissue: a cord has 0.01, an old brain 0.03 to 0.4
_ATTENUATED = 1.25  # a hole whose b = 0 signal is this multiple of its weighted signal is a bleed, not noise
_LEAST_SIGNAL = 0.15  # share of the tissue's median b = 0 signal, below which a hole may be noise
_CHAMBER = 0.05  # share of the tissue. A smaller dark hole, such as a bleed or a calcification, is kept.
_COHERENT = 0.7  # the threshold of `coherent` between tissue and air, which has 0.2 to 0.3
_TISSUE = 0.94  # the threshold of `coherent` between brain and the noisier scalp


class Mask(NamedTuple):
    """A mask of the tissue, and what it leaves out.

    dropped: the sizes in voxels of the small components that were left out, largest first.
    hollow: the number of enclosed voxels that were left out because they hold only noise.
    """

    tissue: Array
    dropped: tuple[int, ...] = ()
    hollow: int = 0


def _otsu_threshold(values: Array) -> float:
    counts, edges = np.histogram(values.clip(max=np.percentile(values, 99)), 256)
    below, mass = counts.cumsum(), (counts * edges[1:]).cumsum()
    between = (mass[-1] * below - mass * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)
    return float(edges[1:][between >= (1 - 1e-3) * between.max()].mean())  # the middle of an empty gap


def _tissue_threshold(values: Array) -> float:
    """Return Otsu's threshold between air and tissue, guarded against a large bright lesion.

    Such a lesion could draw the threshold above the tissue. On a log scale the widest gap is the gap above
    the air, so the median beyond it is the tissue's level. Values far above that level are clipped first.
    """
    logs = np.log(values.clip(min=0) + _DARKEST * np.percentile(values, 99) + np.finfo(float).tiny)
    body = logs > _otsu_threshold(logs)
    if body.any() and not body.all():
        level = np.median(values[body])
        if level >= _DISTINCT * np.median(values[~body]):
            values = values.clip(max=_BRIGHTEST * level)
    return _otsu_threshold(values)


def _opened(mask: Array) -> Array:
    """Return the morphological opening of a mask, which cuts thin bridges such as those to the scalp.

    The mask is padded, so that its first and last slices are not eroded.
    """
    core = np.squeeze(mask) if mask.size > 1 else mask
    eroded = ~dilated(~np.pad(core, 2, mode="edge"))
    return dilated(eroded)[(slice(2, -2),) * core.ndim].reshape(mask.shape)


def _main_components(candidates: Array) -> Mask:
    """Return the connected components that are comparable in size with the largest."""
    opened = _opened(candidates)
    thin = 2 * opened.sum() < candidates.sum()  # the opening has removed most of the tissue
    labels = ndimage.label(candidates, np.ones((3,) * opened.ndim))[0] if thin else ndimage.label(opened)[0]
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    kept = sizes >= _COMPARABLE * sizes.max()
    return Mask(np.append(False, kept)[labels], tuple(sorted(sizes[~kept].tolist(), reverse=True)))


def _grown(tissue: Array, signal: Array) -> Array:
    """Return the tissue, dilated by one voxel into the mask `signal`."""
    return dilated(tissue) & (signal | tissue)


def _filled(tissue: Array) -> Array:
    """Return the mask with the holes of each slice filled."""
    in_slice = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]])[..., None] if tissue.ndim == 3 else None
    return ndimage.binary_fill_holes(tissue, in_slice)


def _swollen(mask: Array, reach: int) -> Array:
    """Return the mask dilated by a polyhedron that is close to a ball with a radius of `reach` voxels."""
    for step in range(reach):
        mask = grown(mask, 1) if step % 3 == 1 else dilated(mask)
    return mask


def _closed(tissue: Array, reach: int) -> Array:
    """Return the tissue with the hollows that a ball with a radius of `reach` voxels cannot enter.

    Tissue that the grid cuts off is taken to continue, so that the ball does not enter a slab from above.
    """
    box, closed = bounding_box(tissue), np.zeros_like(tissue)
    ends = zip(box, tissue.shape, strict=True)
    margins = [(reach * (cut.start > 0), reach * (cut.stop < length)) for cut, length in ends]
    inner = tuple(slice(before, -after or None) for before, after in margins)
    padded = np.pad(tissue[box], margins)
    closed[box] = ~_swollen(~_swollen(padded, reach), reach)[inner]
    return closed


def _joined(tissue: Array, fluid: Array) -> Array:
    """Return the tissue with the fluid that adjoins it, except for films one voxel thick."""
    labels, count = ndimage.label(_opened(fluid & ~tissue) | tissue)
    joined = np.zeros(count + 1, bool)
    joined[labels[tissue]] = True
    return joined[labels]


def _with_fluid(tissue: Array, fluid: Array) -> Array:
    """Return the tissue with the fluid that adjoins it (step 2).

    Nothing is added if the fluid is a bath. Fluid may wet all of an atrophied brain, as it does a cord. But
    the brain's fluid is shallow beside the brain's radius, and lies in hollows, which a cord does not have.
    The radius is that of a cylinder with the tissue's ratio of volume to surface.
    """
    joined, body = _joined(tissue, fluid), _filled(dilated(tissue))
    around = dilated(body) & ~body
    if np.count_nonzero(fluid & around) <= _WETTED * (surface := np.count_nonzero(around)):
        return joined
    half_radius = min(round(np.count_nonzero(body) / surface), max(tissue.shape) // 4)
    far = joined & ~_swollen(body, half_radius - 1)  # `body` is one voxel wider than the tissue
    if np.count_nonzero(far) > _DEEP * np.count_nonzero(tissue):
        return tissue
    hollows = joined & _closed(tissue, half_radius) & ~tissue
    return joined if np.count_nonzero(hollows) > _HOLLOWED * np.count_nonzero(tissue) else tissue


def _chambers(holes: Array, silent: Array, tissue: int) -> Array:
    """Return the large `silent` components of the holes, with any stray bright voxels that they enclose.

    `tissue` is the number of voxels of tissue.
    """
    large = large_components(holes & silent, _CHAMBER * tissue)
    return _filled(large) & holes if large.any() else large


def _has_background(values: Array, bright: Array) -> bool:
    """Return whether the `bright` voxels have a background that is clearly darker."""
    return bool(bright.any() and not bright.all() and values[~bright].mean() <= 0.6 * values[bright].mean())


def _median_filtered(image: Array, shares: tuple[float, float]) -> Array:
    """Return the median filter of side 3. Sorting each neighbourhood is several times as fast as SciPy."""
    cubes = sliding_window_view(np.pad(image, 1, mode="edge"), (3,) * image.ndim)
    medians, count = np.empty(image.shape), 3**image.ndim

    def work(planes: slice) -> None:
        neighbours = cubes[planes].copy().reshape(-1, count)
        neighbours.sort()
        medians[planes] = neighbours[:, count // 2].reshape(medians[planes].shape)

    in_blocks(work, len(image), max(BLOCK // image[0].size, 1), shares)
    return medians


def unweighted_image(scan: Scan, bvals: Array) -> Array:
    """Return the mean of the unweighted volumes, or of the least weighted volumes if there are none."""
    return scan.mean(unweighted(bvals) | (bvals == bvals.min()))


def brain_mask(dwi: Scan | Array, bvals: Array) -> Mask:
    """Return the mask of the tissue in DWI, by the steps in the module's docstring."""
    scan = dwi if isinstance(dwi, Scan) else Scan.of(dwi)
    mean = scan.mean(~unweighted(bvals), shares=(0, 0.2))
    core = _median_filtered(mean, shares=(0.2, 0.4))
    bright = core > 0.75 * _tissue_threshold(core)  # fluid is dim too, and belongs to the brain
    reached(0.5)
    # The median filter removes tissue that is only a voxel or two thick. In a brain it changes little.
    raw = mean > _tissue_threshold(mean)
    thin = _has_background(mean, raw) and (raw & ~dilated(bright)).sum() > 0.3 * raw.sum()
    if thin or not _has_background(core, bright):
        bright = raw
        if not _has_background(mean, raw):
            return Mask(mean > 0)
    reached(0.6)
    least_weighted = unweighted_image(scan, bvals)
    air, parts = _ABOVE_AIR * np.percentile(least_weighted[~bright], 25), _main_components(bright)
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
    """Return where tensors resemble their neighbours. Their components, `(*grid, k)`, may be in any order.

    A fit to air gives noise about zero, whereas tissue has much the same trace everywhere. So the tensors are
    normalised, and the norm of their mean over a neighbourhood must exceed `least`.
    """
    parts = np.moveaxis(np.nan_to_num(components, posinf=0, neginf=0), -1, 0)
    largest = np.abs(parts).max(0)
    parts = (parts / np.where(largest > 0, largest, 1)).astype(np.float32)
    parts /= np.maximum(np.sqrt((parts**2).sum(0)), 1)
    means = ndimage.uniform_filter(parts, 3, axes=tuple(range(1, parts.ndim)))
    present = ndimage.uniform_filter((largest > 0).astype(np.float32), 3)
    return (largest > 0) & (np.sqrt((means**2).sum(0)) > least * present)


def tissue_among_air(tensors: Array, valid: Array) -> Mask:
    """Return the tissue in tensors fitted without a mask: where they are mostly `valid` and coherent."""
    share = ndimage.uniform_filter(valid.astype(np.float32), 3)
    flat, likely = tensors.reshape(*valid.shape, -1), valid & (share > 0.85)
    candidates = likely & coherent(flat, _TISSUE)
    if not 0.3 < candidates.sum() / max(np.count_nonzero(looser := likely & coherent(flat)), 1) < 0.8:
        candidates = looser  # there is no scalp to remove, or the tissue is as noisy as scalp
    if not candidates.any():
        return Mask(valid)
    parts = _main_components(candidates)
    filled = _filled(tissue := _grown(parts.tissue, valid))
    # In noise, about half of the tensors are valid by chance, but hardly any has mostly valid neighbours.
    hollow = _chambers(filled & ~tissue, ~likely, int(tissue.sum()))
    return Mask(filled & ~hollow, parts.dropped, int(hollow.sum()))
