"""A small noisy file of each kind of value, for the tests that cross features."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from helpers.formulas import matrix_function
from helpers.tensors import DIAG, OBLIQUE, UPPER, components, write_nifti
from mdrgui.formats.ebsd import ctf
from mdrgui_engine import phantoms

BVALS, BVECS = phantoms.gradient_scheme(14)


class Sample(NamedTuple):
    path: Path
    options: dict = {}  # noqa: RUF012 - never written to


def smooth(grid, count, seed=0):
    field = np.random.default_rng(seed).normal(size=(*grid, count))
    field = ndimage.gaussian_filter(field, 2.5, axes=range(len(grid)))
    return field / field.std()


def noise(shape, seed=1):
    return np.random.default_rng(seed).normal(size=shape)


def embedded(values, manifold):
    """Numbers that are alike where the values are, whatever their wrap or sign."""
    if manifold == "circle":
        return np.exp(1j * values)
    return values[..., None] * values[..., None, :] if manifold in ("line", "rotation") else values


def smooth_tensors(grid, n=3, rough=0.0):
    a = (0.15 * smooth(grid, n * n) + rough * noise((*grid, n * n))).reshape(*grid, n, n)
    tensors = 8e-4 * matrix_function(a + a.mT, np.exp)
    return (tensors + tensors.mT) / 2


def noisy_covariances(grid=(14, 12), n=3):
    return 1e3 * smooth_tensors(grid, n, rough=0.12)


def write_scan(signal, bvals=BVALS, bvecs=BVECS, name="dwi", affine=OBLIQUE):
    np.savetxt(f"{name}.bval", bvals[None])
    np.savetxt(f"{name}.bvec", bvecs.T)
    return write_nifti(Path(f"{name}.nii"), signal, affine)


def scan_signal(tensors, sigma=12):
    signal = 900 * np.exp(-np.einsum("g,gi,...ij,gj->...g", BVALS, BVECS, tensors, BVECS))
    signal *= tensors.any((-1, -2))[..., None]
    return phantoms.rician(signal, sigma, np.random.default_rng(2))


def dwi(grid):
    tensors = smooth_tensors(grid)
    tensors[0] = 0
    signal = scan_signal(tensors)
    signal[:, :, grid[2] // 2, 5] *= 0.4  # a dropout, so that a robust fit differs
    return Sample(write_scan(signal))


def diffusion(grid):
    tensors = smooth_tensors(grid, rough=0.04)
    tensors[0], tensors[3, 3, 1] = 0, np.diag([1e-3, 1e-3, -1e-4])
    return Sample(write_nifti(Path("tensors.nii"), components(tensors, UPPER), dtype=float))


def with_air(grid):
    tissue = np.zeros(grid, bool)
    tissue[grid[0] // 4 : -grid[0] // 4, 2:-2] = True
    data = components(smooth_tensors(grid, rough=0.04), DIAG)
    return Sample(write_nifti(Path("air.nii"), np.where(tissue[..., None], data, 6e-4 * noise(data.shape))))


def _array(name, values, **options):
    np.save(name, values)
    return Sample(Path(name), options)


def flat_tensors(grid):
    return _array("flat.npy", smooth_tensors(grid[:2], 2, rough=0.05))


def covariances(grid):
    units = np.diag([30, 1, 0.02])
    return _array("covariances.npy", units @ smooth_tensors(grid[:2], rough=0.05) @ units, kind="covariance")


def picture(grid):
    return _array("picture.npy", smooth(grid[:2], 1)[..., 0] + 0.2 * noise(grid[:2]), manifold="spd1")


def structure_volume(grid):
    volume = smooth(grid, 1)[..., 0] + 0.3 * noise(grid)
    return Sample(write_nifti(Path("volume.nii"), volume), {"manifold": "spd", "rho": 1.0})


def gaussians(grid):
    return _array("frames.npy", 50 + 4 * smooth(grid[:2], 1)[..., 0] + 2 * noise((8, *grid[:2])))


def vectors(grid):
    return _array("vectors.npy", smooth(grid[:2], 4) + 0.3 * noise((*grid[:2], 4)), manifold="euclidean")


def phase(grid):
    signal = (40 + 6 * smooth(grid, 1, 3)[..., 0]) * np.exp(1j * (smooth(grid, 1)[..., 0] / 2 + 3))
    signal += 5 * (noise(grid) + 1j * noise(grid, 2))
    magnitude = write_nifti(Path("magnitude.nii"), np.abs(signal))
    return Sample(write_nifti(Path("angles.nii"), np.angle(signal)), {"magnitude": magnitude})


def _directions(grid):
    found = 0.3 * smooth(grid, 3) + 0.12 * noise((*grid, 3)) + [1, 0, 0]
    return found / np.linalg.norm(found, axis=-1, keepdims=True)


def arrows(grid):
    return _array("arrows.npy", _directions(grid[:2]), manifold="sphere")


def lines(grid):
    return Sample(
        write_nifti(Path("fit_V1.nii"), _directions(grid) * np.sign(noise((*grid, 1), 3)), dtype=float)
    )


def write_ctf(name, values, contrast=None):
    """Of two cubic phases. A value is a quaternion and its phase."""
    contrast = np.full(values.shape[:2], 100) if contrast is None else contrast
    Path(name).write_bytes(ctf.text_for(values, contrast, [("Fcc", 3.6, 225), ("Bcc", 2.9, 229)], 0.5))
    return Path(name)


def crystals(grid):
    rows, columns = np.indices(grid[:2])
    grain = (rows // 9 + (columns > 0.6 * grid[1])) % 3
    turns = Rotation.from_rotvec((0.01 * smooth(grid[:2], 3) + 0.006 * noise((*grid[:2], 3))).reshape(-1, 3))
    found = (turns * Rotation.random(3, random_state=0)[grain.ravel()]).as_quat(scalar_first=True)
    return Sample(write_ctf("map.ctf", np.dstack([found.reshape(*grid[:2], 4), 1 + grain // 2])))


def rotations(grid):
    found = 0.1 * smooth(grid[:2], 4) + 0.04 * noise((*grid[:2], 4)) + [0, 1, 0, 0]
    return _array("turns.npy", found / np.linalg.norm(found, axis=-1, keepdims=True), manifold="rotation")


SIZED = (dwi, diffusion, flat_tensors, picture, structure_volume, gaussians, vectors)
KINDS = (*SIZED, phase, arrows, lines, crystals, rotations, covariances)
VOLUMES = (dwi, diffusion, with_air, structure_volume, phase, lines)
