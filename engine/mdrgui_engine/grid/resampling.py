"""What resampling leaves around diffusion tensors: a filled background, and a rim of wrong size.

ANTs replaces empty voxels by a multiple of the identity, and interpolates the tensors' logarithms. Without a
fill value it takes the logarithm of an empty voxel as 0, which stands for 1 mm²/s. The tensors at the rim of
the tissue are then up to 1,000 times too large. Splines and windowed sincs make the background ripple, but
leave it isotropic, which measured tensors never are.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.parts import dilated, grown, in_components_with, intersection, thinned

# All were chosen by hand, on a brain that ANTs resampled with five interpolators and five fill values.
_EQUAL = 1e-5  # relative difference up to which two values are one constant, rounded in single precision
_ISOTROPIC = 2e-3  # relative difference from a multiple of the identity; noise alone gives fluid over 1e-2
_LEAST_BACKGROUND = 0.02  # share of the voxels that have values
_LEAST_DISTINCT = 200  # different traces that measured tissue has, and a piecewise constant phantom has not
_ROUGH = 0.2  # third over first differences of the trace: 5 for white noise, 0.15 for a wave of 16 voxels
_SCATTERED = 0.05  # relative change of anisotropy at equal trace: a brain has 0.5, teem's helix under 1e-4
_RIM_DEPTH = 3  # voxels
# Multiples of the tissue's median trace. Fluid has about 4 in a living brain, and 10 or more in a fixed one.
_FLUID, _LARGE, _IMPOSSIBLE = 4.0, 12.0, 50.0
_LEAST_RIM, _LEAST_VOXELS = 0.02, 10  # the share of the surface, and the count, that show an inflated rim
_SHRUNKEN = 0.1  # the share of the surface that shows a shrunken rim; noise shrinks about 0.02 of it


class Artefacts(NamedTuple):
    """Masks of the filled background and of the tensors that it has distorted. None stands for no voxel."""

    background: Array | None = None
    rim: Array | None = None

    def narrowed(self, limit: Array | None) -> Array | None:
        """Return the mask `limit` without the background. None stands for everywhere."""
        return intersection(limit, None if self.background is None else ~self.background)


def _is_near(tensors: Array, others: Array, tolerance: Array | float) -> Array:
    return np.asarray((tolerance >= np.abs(tensors - others).reshape(-1, 9).T).all(0))


def _is_isotropic(tensors: Array, sizes: Array) -> Array:
    return _is_near(tensors, tensors[:, :1, :1] * np.eye(3), _ISOTROPIC * sizes)


def is_measured(values: Array, tissue: Array) -> bool:
    """Return whether the tensors in the mask `tissue` vary irregularly, as those of a clean phantom do not.

    The trace must take many values, must not determine the anisotropy, and must be rough along the grid.
    """
    tensors = values[np.unravel_index(thinned(np.flatnonzero(tissue)), tissue.shape)]
    sample = np.einsum("...ii", tensors)
    if len(np.unique(np.round(np.log(sample[sample > 0]) / _EQUAL))) < _LEAST_DISTINCT:
        return False
    trace_free = tensors - sample[:, None, None] / 3 * np.eye(3)
    anisotropy = np.linalg.norm(trace_free, axis=(1, 2))[np.argsort(sample)]
    if np.mean(np.abs(np.diff(anisotropy)) > _SCATTERED * anisotropy[1:]) < 0.25:
        return False
    runs = []  # of four voxels in a row
    for axis in (axis for axis, length in enumerate(tissue.shape) if length >= 4):
        inside, along = np.moveaxis(tissue, axis, 0), np.moveaxis(values, axis, 0)
        starts = inside[:-3] & inside[1:-2] & inside[2:-1] & inside[3:]
        first, *others = np.unravel_index(thinned(np.flatnonzero(starts)), starts.shape)
        runs.append(np.einsum("...ii", np.stack([along[(first + k, *others)] for k in range(4)])))
    if not sum(run.size for run in runs):
        return False
    a, b, c, d = np.hstack(runs)
    least = np.maximum(_ROUGH * np.abs(d - a) / 3, _EQUAL * np.abs(a))
    return bool(np.mean(np.abs(d - 3 * c + 3 * b - a) > least) > 0.5)


def _background(values: Array, sizes: Array, present: Array) -> Array | None:
    """Return the mask of a constant or isotropic background around measured tissue, or None.

    The background must hold a corner of the grid. Where empty voxels lie beyond it, it may instead be half as
    large as the tissue. A uniform lesion does neither.
    """
    flat, flat_sizes, voxels = values.reshape(-1, 3, 3), sizes.ravel(), np.flatnonzero(present)
    sample = thinned(voxels)
    distinct, first, counts = np.unique(flat_sizes[sample], return_index=True, return_counts=True)
    fill, tolerance = flat[sample[first[counts.argmax()]]], _EQUAL * distinct[counts.argmax()]
    isotropic = np.count_nonzero(_is_isotropic(flat[sample], flat_sizes[sample]))
    if max(counts.max(), isotropic) < _LEAST_BACKGROUND * len(sample):
        return None
    constant, featureless = np.zeros((2, *present.shape), bool)

    def compare(block: slice) -> None:
        tensors = flat[chosen := voxels[block]]
        constant.flat[chosen] = same = _is_near(tensors, fill, tolerance)
        featureless.flat[chosen] = same | _is_isotropic(tensors, flat_sizes[chosen])

    in_blocks(compare, len(voxels))
    corners, border = np.zeros((2, *present.shape), bool)
    for corner in product((0, -1), repeat=present.ndim):
        corners[corner] = True
    for axis in (axis for axis, length in enumerate(present.shape) if length > 1):
        np.moveaxis(border, axis, 0)[[0, -1]] = True
    background = np.zeros(present.shape, bool)
    background.flat[in_components_with(featureless | ~present, border)] = True
    background &= present
    if np.count_nonzero(background) < _LEAST_BACKGROUND * len(voxels):
        return None
    if (background & constant).any():
        background |= constant  # enclosed voxels that were empty have been filled too
    tissue = present & ~background
    is_large = 2 * np.count_nonzero(background) > np.count_nonzero(tissue)
    if not ((background & corners).any() or (is_large and not present.all())):
        return None
    return background if is_measured(values, tissue) else None


def _inflated(ratios: Array, tissue: Array, resampled: bool) -> Array | None:
    """Return the mask of the tensors that are too large for fluid, if the rim has many of them; or None.

    `ratios` are the traces as multiples of their median. Large tensors count as fluid if they also occur deep
    in the tissue, or if most have much the same size. A few are enough if the image is known to be
    `resampled`.
    """
    large = tissue & (ratios > _LARGE)
    if np.count_nonzero(large) < _LEAST_VOXELS:
        return None
    surface = tissue & dilated(~tissue)
    least = max(_LEAST_RIM * np.count_nonzero(surface) * (not resampled), _LEAST_VOXELS)
    if np.count_nonzero(large & surface) < least:
        return None
    if np.count_nonzero(surface & (ratios > _IMPOSSIBLE)) < least:
        middle, top = np.percentile(ratios[surface & (ratios > _FLUID)], [50, 98])
        if middle > 0.7 * top:
            return None
    beyond = ~tissue
    beyond.flat[in_components_with(large, surface)] = True
    deep = ratios[~grown(beyond, _RIM_DEPTH)]
    if deep.size and np.mean(deep > _LARGE) > _LEAST_RIM / 4:
        return None
    limit = max(_FLUID, 1.1 * np.percentile(deep, 99.5)) if deep.size else _FLUID
    return tissue & (ratios > limit) & grown(beyond | large, _RIM_DEPTH)


def resampling_artefacts(values: Array, sizes: Array) -> Artefacts:
    """Return the filled background and the distorted rim of diffusion tensors `(*grid, 3, 3)`.

    `sizes` has each tensor's largest component. Nothing is found unless the tissue looks measured, so the
    constant regions of a phantom are not taken for background.
    """
    sizes = sizes.reshape(values.shape[:-2])
    present = np.isfinite(sizes) & (sizes > 0)
    if np.count_nonzero(present) < _LEAST_DISTINCT:
        return Artefacts()
    with np.errstate(invalid="ignore", over="ignore"):  # from infinite components, which are not `present`
        traces = values[..., 0, 0] + values[..., 1, 1] + values[..., 2, 2]
    background = _background(values, sizes, present)
    tissue = present if background is None else present & ~background
    if tissue.all() or (usual := np.median(thinned(traces[tissue]))) <= 0:
        return Artefacts(background)
    rim = _inflated(ratios := traces / usual, tissue, resampled=background is not None)
    if rim is not None and not is_measured(values, tissue & ~rim):
        rim = None
    if background is not None and 0 < np.median(thinned(ratios[background])) < 1 / _LARGE:
        near = tissue & grown(background, _RIM_DEPTH)
        shrunken = near & (ratios < 1 / _FLUID)  # by a tiny fill value
        surface = tissue & dilated(background)
        if np.count_nonzero(shrunken & surface) > _SHRUNKEN * np.count_nonzero(surface):
            distorted = shrunken | near & (ratios > _FLUID)  # a spline overshoots beside the step
            rim = distorted if rim is None else rim | distorted
    return Artefacts(background, rim if rim is not None and rim.any() else None)
