"""Images that are estimated from grey values: structure tensors of a picture, and Gaussians of frames."""

import math
from dataclasses import replace

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from mdrgui.formats.common.base import ChoiceNeeded
from mdrgui.formats.common.files import available_memory, require_memory
from mdrgui.image import RASTER, Image, Meta, grid_of, kind_of, meta_of, rotation_of, with_notes
from mdrgui.kinds.structure import PictureTensors
from mdrgui.notes import Note, Topic, warning
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, shape_text
from mdrgui_engine.estimators.gaussians import fit_gaussians
from mdrgui_engine.estimators.structure import BLURS, block_means, structure_tensors
from mdrgui_engine.settings import checked_number

# Bytes for each tensor, with a margin: to open an image of 2 or 3 axes, and to restore it too.
_BYTES_TO_OPEN, _BYTES_TO_RESTORE = {2: 80, 3: 170}, 2000
_WORKSPACE = 5e8  # the most bytes that temporary arrays take


def _check_room(grid: tuple[int, ...], side: int) -> None:
    """Refuse structure tensors that would not fit in memory, with one for each block of `side` voxels a side.

    For a volume, the error proposes a `coarsen` with which the result could also be restored.
    """

    def tensors(side: int) -> int:
        return math.prod(-(-length // side) for length in grid)

    needed = tensors(side) * _BYTES_TO_OPEN[len(grid)] + min(_WORKSPACE, 200 * math.prod(grid))
    job = f"finding the structure tensors of {shape_text(grid)} voxels"
    if len(grid) < 3:
        return require_memory(needed, job, "crop it or scale it down")
    free = available_memory() - _WORKSPACE
    fitting = next((k for k in range(side + 1, 33) if tensors(k) * _BYTES_TO_RESTORE < free), None)
    fix = f"give --coarsen {fitting} for a coarser grid, or crop it" if fitting else "crop it"
    try:
        require_memory(needed, job, fix)
    except InputError as error:
        if fitting:
            raise ChoiceNeeded(str(error), "coarsen", tuple(map(str, range(fitting, fitting + 4)))) from error
        raise


def from_picture(
    picture: Array,
    sigma: float | None = None,
    rho: float | None = None,
    affine: Array = RASTER,
    axes: int = 2,
    coarsen: int | None = None,
) -> Image:
    """Return the structure tensors of a picture, `(rows, columns[, channels])`, or of a volume (`axes=3`).

    `sigma` is the blur before the gradient is taken, and `rho` the blur of its outer products. `coarsen`
    averages the tensors over blocks of that many voxels a side.
    """
    if axes == 3 and min(picture.shape) < 2:
        raise InputError(f"it is {shape_text(picture.shape)}, too thin for a volume; save it as a picture")
    sigma, rho = BLURS[axes][0] if sigma is None else sigma, BLURS[axes][1] if rho is None else rho
    if (side := checked_number("coarsen", 1 if coarsen is None else coarsen, 1, max(picture.shape))) % 1:
        raise InputError(f"coarsen must be a whole number, not {coarsen!r}")
    _check_room(picture.shape[:axes], side := int(side))
    tensors = structure_tensors(picture, sigma, rho, voxel_sizes(affine)[:axes].tolist(), side)
    picture = np.ascontiguousarray(block_means(picture, side, axes))
    affine = affine @ from_matvec(side * np.eye(3), np.full(3, (side - 1) / 2))
    text = f"Structure tensors with σ = {sigma:g} and ρ = {rho:g}, scaled to determinant 1."
    notes = [Note(Topic.BLUR, text)]
    notes += [] if tensors.any() else [warning(Topic.BLUR, "It is flat everywhere, so it has no structure.")]
    notes += [Note(Topic.BLUR, f"Each tensor is the mean over {side}×{side}×{side} voxels.")] * (side > 1)
    meta = Meta(rotation_of(affine), kind=PictureTensors(length=axes, picture=picture))
    return with_notes(Image(tensors, "spd1" if axes == 2 else "spd", affine, "", meta), *notes)


def with_blurs(image: Image, sigma: float | None, rho: float | None) -> Image:
    """Return the image with its structure tensors computed again, with another `sigma` and `rho`."""
    picture = kind_of(image).anatomy
    assert picture is not None
    other = from_picture(picture, sigma, rho, image.affine, len(grid_of(image)))
    return with_notes(replace(image, values=other.values), *meta_of(other).notes, replacing=Topic.BLUR)


def from_frames(frames: Array, affine: Array | None = None) -> Image:
    """Return an image of the Gaussian (μ, σ) that fits each pixel of `frames`, `(frames, *grid)`."""
    affine = (RASTER if frames.ndim == 3 else np.eye(4)) if affine is None else affine
    note = Note(Topic.FILE, f"Gaussians estimated from {len(frames)} frames.")
    return with_notes(Image(fit_gaussians(frames), "gaussian", affine), note)
