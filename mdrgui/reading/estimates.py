"""Images whose values are estimated from grey ones: structure tensors, and Gaussians from frames."""

from dataclasses import replace

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.image import RASTER, Image, Meta, grid_of, meta_of, rotation_of, with_notes
from mdrgui.notes import Note, Topic, warning
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, shape_text
from mdrgui_engine.estimators.gaussians import fit_gaussians
from mdrgui_engine.estimators.structure import BLURS, structure_tensors


def from_picture(
    picture: Array,
    sigma: float | None = None,
    rho: float | None = None,
    affine: Array = RASTER,
    axes: int = 2,
) -> Image:
    """With three `axes`, the picture is a volume."""
    if axes == 3 and min(picture.shape) < 2:
        raise InputError(f"it is {shape_text(picture.shape)}, too thin for a volume; save it as a picture")
    sigma, rho = BLURS[axes][0] if sigma is None else sigma, BLURS[axes][1] if rho is None else rho
    tensors = structure_tensors(picture, sigma, rho, voxel_sizes(affine)[:axes].tolist())
    notes = [
        Note(Topic.BLUR, f"Structure tensors with σ = {sigma:g} and ρ = {rho:g}, scaled to determinant 1.")
    ]
    notes += [] if tensors.any() else [warning(Topic.BLUR, "It is flat everywhere, so it has no structure.")]
    meta = Meta(rotation_of(affine), picture=picture, structure=True)
    return with_notes(Image(tensors, "spd1" if axes == 2 else "spd", affine, "", meta), *notes)


def with_blurs(image: Image, sigma: float | None, rho: float | None) -> Image:
    """The structure tensors of the same picture."""
    meta = meta_of(image)
    assert meta.picture is not None
    other = from_picture(meta.picture, sigma, rho, image.affine, len(grid_of(image)))
    return with_notes(replace(image, values=other.values), *meta_of(other).notes, replacing=Topic.BLUR)


def from_frames(frames: Array, affine: Array | None = None) -> Image:
    affine = (RASTER if frames.ndim == 3 else np.eye(4)) if affine is None else affine
    note = Note(Topic.FILE, f"Gaussians estimated from {len(frames)} frames.")
    return with_notes(Image(fit_gaussians(frames), "gaussian", affine), note)
