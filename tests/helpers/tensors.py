"""Small fields of diffusion tensors, and writers of NIfTI files that hold them."""

from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import linalg

from helpers.formulas import matrix_function
from mdrgui_engine import phantoms

OBLIQUE = np.array(
    [[-2.775, 0, 1.14, 80], [-0.387, 2.822, -0.942, -48], [1.073, 1.018, 2.61, -124], [0, 0, 0, 1]]
)
OBLIQUE[:3, :3] = linalg.polar(OBLIQUE[:3, :3])[0] * [2, 2.5, 3]
UPPER, LOWER, DIAG = [0, 1, 2, 4, 5, 8], [0, 1, 4, 2, 5, 8], [0, 4, 8, 1, 2, 5]
RAS, LAS = np.diag([2.0, 2, 2, 1]), np.diag([-2.0, 2, 2, 1])
ENDINGS = [
    ".nii",
    ".nii.gz",
    ".mif",
    ".mif.gz",
    ".nrrd",
    ".nhdr",
    ".vti",
    ".vtk",
    ".Bdouble",
    ".Bfloat",
    ".mat",
    ".npy",
    ".npz",
]


def random_spd(grid, n=3, spread=0.2, seed=0):
    a = np.random.default_rng(seed).normal(size=(*grid, n, n)) * spread
    spd = matrix_function(a + a.mT, np.exp)
    return (spd + spd.mT) / 2


def small_brain(grid=(7, 6, 5), seed=0):
    """Tensors in mm²/s that float32 holds exactly, with a zero background."""
    tensors = (1e-3 * random_spd(grid, seed=seed)).astype(np.float32).astype(float)
    tensors[0] = 0
    return tensors


def components(tensors, order):
    return tensors.reshape(*tensors.shape[:-2], 9)[..., order]


def write_nifti(path, data, affine=OBLIQUE, dtype=np.float32, kind=nib.Nifti1Image, intent=None):
    image = kind(data, affine, dtype=dtype)
    if intent:
        image.header.set_intent(intent, (3,))
    with (
        path.open("wb") if path.suffix.lower() != ".gz" else nib.openers.Opener(str(path), "wb").fobj as file
    ):
        file.write(image.to_bytes())
    return path


def write_fsl(path, tensors=None, affine=OBLIQUE, **options):
    return write_nifti(
        path, components(small_brain() if tensors is None else tensors, UPPER), affine, **options
    )


@cache
def bundles():
    """In voxel axes: noisy tubes that run in many directions through round tissue."""
    rng, place = np.random.default_rng(0), np.moveaxis(np.indices((24, 24, 24)), 0, -1)
    tensors = np.tile(8e-4 * np.eye(3), (24, 24, 24, 1, 1))
    for direction, point in zip(rng.normal(size=(40, 3)), rng.uniform(2, 22, (40, 3)), strict=True):
        direction /= np.linalg.norm(direction)
        tube = np.linalg.norm(np.cross(place - point, direction), axis=-1) < 1.3
        tensors[tube] = 4e-4 * np.eye(3) + 1.2e-3 * np.outer(direction, direction)
    return phantoms.scanned(tensors, 0.03)


def assert_close_tensors(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-9)


def unmasked():
    tissue = np.linalg.norm(np.indices((24, 24, 8))[:2] - 11.5, axis=0) < 6.5
    air = np.random.default_rng(0).normal(0, 6e-4, (24, 24, 8, 6))
    data = np.where(tissue[..., None], components(1e-3 * random_spd((24, 24, 8), spread=0.1), DIAG), air)
    return write_nifti(Path("dt.nii"), data, LAS), write_nifti(Path("mask.nii"), 1.0 * tissue, LAS), tissue


def assert_same_tensors(a, b):
    np.testing.assert_allclose(a, b, atol=3e-9)
