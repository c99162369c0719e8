"""Fitting tensors to each half of a scan's volumes, so that one half can judge a restoration of the other.

1. Split the volumes so that both halves measure every tensor component about equally well. A scan's only
   unweighted volume goes into both. Its noise changes a tensor's size, but hardly the trace-free part, by
   which a restoration is judged.
2. Take tiles that span the scan's range of noise levels (`grid/sampling.py`), and fit each half there.
3. From the fits' normal matrices, work out how much noisier a half is than the whole scan.

The split depends on the angles between the gradients and on the volumes' brightness. So it depends neither on
the order of the volumes, nor on the frame of the gradients, nor on the units.
"""

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.estimators.least_squares import LogFitter
from mdrgui_engine.estimators.unusable import kept_by
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK, Box, bounding_box, thinned
from mdrgui_engine.grid.sampling import evenly, stacked, typical_tiles
from mdrgui_engine.noise import fields
from mdrgui_engine.noise.halves import Halves
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.tensors.components import COMPONENT_WEIGHTS

# Derived: a half needs six directions for a tensor, and a seventh so that no single measurement decides it.
_LEAST_WEIGHTED = 7
# Chosen by hand:
_NOISIEST = 2.0  # a half that is noisier than this, over the whole scan, says too little about the whole
_TILE_CELLS = 1400  # so that a tile is over two patches wide
_GAP = 3  # voxels between tiles, so that no patch or blur reaches across
_VOXELS = 12_000  # in the sample
_FEW, _FEW_SHARE = (
    (2000, 3500),
    0.25,
)  # voxels on which α is chosen: their range, and their share of a small scan
_FLUID = 1.3  # times the median MD, above which a voxel holds some fluid; free water has about 4
_AIR, _SOME_AIR = (
    0.3,
    0.02,
)  # an MD below this share of tissue's is air's, if this share of the voxels have one


def split_volumes(design: Array, brightness: Array, weighted: Array) -> Array:
    """Return which volumes each half has, `(2, volumes)`, given the fit's design matrix.

    The halves' normal matrices should be equal. With the rows z of the weighted design made orthonormal, the
    squared norm of their difference is sᵀKs, where K = (zᵢ·zⱼ)² and s is +1 for one half and −1 for the
    other. Starting from alternate volumes in order of brightness, swap the best pair until no swap lowers
    that norm.
    """
    order = np.argsort(brightness, kind="stable")
    rows = np.linalg.qr((design / np.abs(design).max(0) * brightness[:, None])[order])[0]
    shared = ~weighted[order] & (np.count_nonzero(~weighted) == 1)
    products, signs = (rows @ rows.T) ** 2, np.zeros(len(order))
    signs[~shared] = (-1.0) ** np.arange(np.count_nonzero(~shared))
    alike = weighted[order][:, None] == weighted[order]  # so that each half keeps an unweighted volume
    for _ in range(len(order)):
        alone = products.diagonal() - signs * (products @ signs)
        change = np.where(alike & (np.outer(signs, signs) < 0), alone[:, None] + alone - 2 * products, 0)
        if change.min() > -1e-9:
            break
        signs[list(np.unravel_index(change.argmin(), change.shape))] *= -1
    return np.array([signs >= 0, signs <= 0])[:, np.argsort(order)]


def _without_air(sound: Array, level: Array, mask: Array, md: Array) -> Array:
    """Return the `sound` voxels without any air that the mask holds. Air would seem to gain at any α.

    The signal of air does not decay with b, so its MD is about 0. Tissue's MD is that of the least noisy
    voxels.
    """
    md, levels = md[sound[mask]], level[sound]
    sample = thinned(np.arange(len(md)))
    usual = np.quantile(
        md[sample], 0.5, weights=(levels[sample].min() / levels[sample]) ** 2, method="inverted_cdf"
    )
    if not usual > 0 or np.mean(md[sample] < _AIR * usual) < _SOME_AIR:
        return sound
    tissue = sound & (fields.local_mean(fields.on_grid(md[None] / usual, sound)[0], 1.0, 0.0) > _AIR)
    return tissue if tissue.any() else sound


def _interior(mask: Array) -> Array:
    """Return the mask without its outer two layers, which motion affects most. A thin mask keeps more."""
    box, interior = bounding_box(mask), mask.copy()
    for _ in range(2):
        eroded = ndimage.binary_erosion(interior[box], border_value=1)
        if 3 * np.count_nonzero(eroded) >= np.count_nonzero(mask):
            interior[box] = eroded
    return interior


def _tiles(mask: Array, level: Array) -> tuple[list[Box], Array]:
    """Return the tiles of the sample, or one for a small scan, and a mask of the few that choose α."""
    count, few, key = np.count_nonzero(mask), np.zeros_like(mask), np.log(level.clip(min=1e-300))
    tiles = typical_tiles(mask, key, _TILE_CELLS, _VOXELS)
    for tile in evenly(tiles, mask, float(np.clip(_FEW_SHARE * count, *_FEW))):
        few[tile] = True
    return tiles if count > _VOXELS else [bounding_box(mask)], few


def _fit(fitter: LogFitter, rows: Array, kept: Array) -> tuple[Array, Array]:
    """Return components `(6, n)` and covariances `(6, 6, n)`, fitted to the `kept` measurements."""

    def work(block: slice) -> tuple[Array, Array]:
        fit = fitter.fit(rows[block], kept[block])
        scale = np.outer(COMPONENT_WEIGHTS, COMPONENT_WEIGHTS)[..., None]
        return fit.unknowns[:6] * COMPONENT_WEIGHTS, fitter.covariance(fit)[:6, :6] * scale

    components, covariances = zip(*in_blocks(work, len(rows), VOXELS_A_BLOCK), strict=True)
    return np.concatenate(components, -1), np.concatenate(covariances, -1)


def _trace_free_variance(covariances: Array) -> Array:
    return np.trace(covariances) - covariances[:3, :3].sum((0, 1)) / 3


def fit_halves(
    fitter: LogFitter, design: Array, weighted: Array, mask: Array, noise: Noise, left_out: Array, md: Array
) -> Halves | None:
    """Return the halves of a scan, or None if it has too few directions for two tensors.

    weighted: `(volumes,)`, false for the unweighted volumes.
    mask: the voxels of `fitter` on the grid, of which `noise` is the noise from the residuals of the whole
        fit.
    left_out: the measurements that the whole fit has left out, as in `Fit.left_out`.
    md: `(n,)`, the mean diffusivity by the whole fit.
    """
    sound = noise.level > 0
    present = fitter.brightness > 0  # false for a volume that is 0 or NaN throughout
    if np.count_nonzero(weighted & present) < 2 * _LEAST_WEIGHTED or not sound.any():
        return None
    sound, split = _without_air(sound, noise.level, mask, md), np.zeros((2, len(present)), bool)
    split[:, present] = split_volumes(design[present], fitter.brightness[present], weighted[present])
    (tiles, few), interior, box = _tiles(sound, noise.level), _interior(sound), bounding_box(sound)

    def laid_out(parts: list[Array]) -> Array:
        return stacked(parts, int(np.argmax(sound[box].shape)), _GAP)

    def inside(tile: Box) -> Array:
        """Return the tile's interior voxels, but for those on a face at which the tile was cut out."""
        cuts = [
            (int(own.start > all.start), int(own.stop < all.stop)) for own, all in zip(tile, box, strict=True)
        ]
        return interior[tile] & np.pad(np.ones(interior[tile].shape - np.sum(cuts, 1), bool), cuts)

    flat = [np.ravel_multi_index(tuple(np.mgrid[tile]), mask.shape) for tile in tiles]
    voxels = laid_out([(index + 1) * sound[tile] for index, tile in zip(flat, tiles, strict=True)]) - 1
    rows = np.flatnonzero(mask).searchsorted(voxels[voxels >= 0])
    counted = kept_by(left_out[rows], len(weighted))
    determined = fitter.is_determined(counted & split[0]) & fitter.is_determined(counted & split[1])
    if determined.mean() < 0.5:
        return None
    voxels[voxels >= 0] = np.where(determined, voxels[voxels >= 0], -1)
    rows, counted, where = rows[determined], counted[determined], voxels >= 0
    components, covariances = zip(
        *(_fit(fitter, rows, counted & part) for part in (*split, True)), strict=True
    )
    first, second, whole = map(_trace_free_variance, covariances)
    if not np.median(np.maximum(first, second) / whole) <= _NOISIEST**2:
        return None
    md, sizes = components[2][:3].mean(0), np.array([np.trace(covariance) for covariance in covariances])
    judged = laid_out([inside(tile) for tile in tiles])[where] & (md < _FLUID * np.median(md))
    gains = np.sqrt(sizes[:2].mean(0) / sizes[2])
    noisier = float(np.median(gains))
    return Halves(
        mask.shape,
        voxels,
        np.array(components[:2], np.float32),
        (noise.level.flat[voxels[where]] * gains / (noise.typical * noisier)).astype(np.float32),
        np.array([(covariances[k] * (6 / sizes[k])).mean(-1) for k in (0, 1)]),
        judged,
        few.flat[voxels[where]],
        noisier,
        len(weighted),
    )
