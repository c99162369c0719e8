"""Bringing masks and labels onto an image's grid, by reordering their voxels or else by a majority vote."""

from itertools import product

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from mdrgui.image import three_axes
from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.errors import InputError, shape_text

_LEAST_OVERLAP = 0.25  # a fraction of the labelled voxels or of the image, as either may be far smaller
_MOST_SAMPLES = 8  # the most sample points along each axis of a voxel


def _describe(shape: tuple[int, ...], affine: Array | None) -> str:
    if affine is None:
        return shape_text(shape)
    rows = "; ".join(" ".join(f"{entry + 0:.4g}" for entry in row) for row in affine[:3].round(4))
    return f"{shape_text(shape)} with the affine [{rows}]"


def reoriented(data: Array, data_affine: Array, grid: tuple[int, ...], affine: Array) -> Array | None:
    """Return the data flipped and transposed onto the grid of `affine`, or None if the voxels differ."""
    mapping = np.linalg.solve(affine, data_affine)
    orientation = io_orientation(mapping)
    turned = apply_orientation(data, orientation)
    misfit = np.abs(mapping @ inv_ornt_aff(orientation, data.shape) - np.eye(4)) @ [*(np.array(grid) - 1), 1]
    return turned if turned.shape == grid and misfit.max() <= 0.05 else None  # in voxels, at the far corner


def _check_scale(data: Array, data_affine: Array, grid: tuple[int, ...], affine: Array) -> None:
    """Refuse data whose header seems to have the wrong scale, or to have lost its voxel size.

    Rodent scans are often given voxels ten times too large, to suit tools for human brains. The limits still
    allow a small scan within a large organ, and fine labels of a small part.
    """
    sizes = np.sort(voxel_sizes(data_affine)) / np.sort(voxel_sizes(affine))
    field, coarser = (voxel_sizes(affine) * grid).max(), float(np.cbrt(sizes.prod()))
    marked = [np.ptp(np.flatnonzero(data.any(others))) + 1 for others in ((1, 2), (0, 2), (0, 1))]
    alike = sorted(data.shape) == sorted(grid)
    larger = coarser > 2.5 and (voxel_sizes(data_affine) * marked).max() > 3 * field
    smaller = coarser < 1 / 12 and (voxel_sizes(data_affine) * data.shape).max() < field / 4
    if larger or smaller or (alike and not 0.2 < coarser < 5):
        size = "ten times" if coarser > 1 else "a tenth of"
        fix = "scale the voxel sizes and the origin in one of the headers"
        raise InputError(f"it is about {size} the size of the image, as with rescaled rodent scans; {fix}")
    if alike and not np.allclose(sizes, 1, rtol=0.1):
        cause = f"it has the image's {shape_text(grid)} voxels, but another voxel size"
        raise InputError(f"{cause}, so it seems to have lost its header; copy the image's affine into it")


def _look_up(data: Array, places: Array) -> tuple[Array, Array]:
    """Return the data at the voxels nearest to `places`, `(3, ...)`, and which places lie inside the data.

    Places outside get 0.
    """
    index = np.floor(places + 0.5 + 1e-6).astype(np.intp)
    within = [(along >= 0) & (along < length) for along, length in zip(index, data.shape, strict=True)]
    inside = np.all(within, 0)
    return np.where(inside, data[tuple(index * inside)], 0).astype(data.dtype), inside


def _commonest(votes: Array) -> Array:
    """Return each row's commonest value. The greater wins a tie, so a region gets a half-filled voxel."""
    votes = np.sort(votes, 1)[:, ::-1]
    position = np.arange(votes.shape[1])
    begins_run = np.insert(votes[:, 1:] != votes[:, :-1], 0, True, 1)
    starts = np.maximum.accumulate(np.where(begins_run, position, 0), 1)
    return votes[np.arange(len(votes)), (position - starts).argmax(1)]


def _by_majority(data: Array, mapping: Array, grid: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the data's commonest value in each voxel of the grid, and a flat mask of the voxels covered.

    `mapping` takes the grid's indices to the data's. Along each axis, a voxel is sampled twice for each data
    voxel that it spans. That is skipped for the many voxels whose corners and centre lie in one region.
    """
    counts = np.ceil(2 * voxel_sizes(mapping) - 1e-3).clip(4, _MOST_SAMPLES).astype(int)
    fine = np.array(list(product(*((np.arange(count) + 0.5) / count - 0.5 for count in counts))))
    rough = np.array([(0, 0, 0), *product((-0.4, 0.4), repeat=3)])

    def vote(block: slice) -> tuple[Array, Array]:
        voxels = np.array(np.unravel_index(np.arange(*block.indices(int(np.prod(grid)))), grid))
        centres = (mapping[:3, :3] @ voxels + mapping[:3, 3:])[..., None]
        votes, inside = _look_up(data, centres + (mapping[:3, :3] @ rough.T)[:, None])
        values, mixed = votes[:, 0].copy(), (votes != votes[:, :1]).any(1)
        values[mixed] = _commonest(_look_up(data, centres[:, mixed] + (mapping[:3, :3] @ fine.T)[:, None])[0])
        return values, inside[:, 0]

    values, covered = map(np.concatenate, zip(*in_blocks(vote, int(np.prod(grid)), 8192), strict=True))
    return values.reshape(grid), covered


def _resampled(data: Array, data_affine: Array, grid: tuple[int, ...], affine: Array) -> Array:
    """Resample the data by majority, or raise `InputError` if they do not seem to belong to the image."""
    if not data.any():
        return np.zeros(grid, data.dtype)
    _check_scale(data, data_affine, grid, affine)
    mapping = np.linalg.solve(data_affine, affine)
    values, covered = _by_majority(data, mapping, grid)
    marked = np.flatnonzero(data)
    marked = np.array(np.unravel_index(marked[:: len(marked) // 100_000 + 1], data.shape))
    inside = _look_up(values, np.linalg.solve(mapping[:3, :3], marked - mapping[:3, 3:]))[1]
    fix = "check that it belongs to this subject"
    if max(covered.mean(), inside.mean()) < _LEAST_OVERLAP or not inside.any():
        own, wanted = _describe(data.shape, data_affine), _describe(grid, affine)
        grids = f"its grid is {own}, but the image's is {wanted}"
        raise InputError(f"it hardly overlaps the image: {grids}; {fix}, and register it to the image")
    if not values.any():
        raise InputError(f"it is too thin to fill even half of any voxel of the image; {fix}, or dilate it")
    return values


def on_grid(
    data: Array, grid: tuple[int, ...], data_affine: Array | None = None, affine: Array | None = None
) -> tuple[Array, bool]:
    """Return a mask or labels on the image's `grid`, and whether they had to be resampled.

    `data_affine` is the affine of the data, and `affine` that of the image. If either is None, the voxels are
    matched by their indices.
    """
    if data_affine is not None and affine is not None:
        for unit in (1, 1e-3, 1e3):  # tools copy a header's numbers, and drop its unit of microns or metres
            scaled = data_affine * [[unit], [unit], [unit], [1]]
            if (turned := reoriented(data, scaled, three_axes(grid), affine)) is not None:
                return turned.reshape(grid), False
        return _resampled(data, data_affine, three_axes(grid), affine).reshape(grid), True
    if data.squeeze().shape == tuple(length for length in grid if length != 1):
        return data.reshape(grid), False
    for side in range(2, max(data.shape) if data.ndim == len(grid) == 3 and min(grid) > 1 else 0):
        if tuple(-(-length // side) for length in data.shape) == grid:  # the image was coarsened
            data = np.pad(data, [(0, -length % side) for length in data.shape], mode="edge")
            mapping = from_matvec(side * np.eye(3), np.full(3, (side - 1) / 2))
            return _by_majority(data, mapping, grid)[0], True
    own, wanted = _describe(data.shape, data_affine), _describe(grid, affine)
    raise InputError(f"its grid is {own}, but the image's is {wanted}; resample it to the image")
