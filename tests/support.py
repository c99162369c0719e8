"""Data and plain reference formulas that share no code with the product."""

import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import linalg

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
OBLIQUE = np.array(
    [[-2.775, 0, 1.14, 80], [-0.387, 2.822, -0.942, -48], [1.073, 1.018, 2.61, -124], [0, 0, 0, 1]]
)
OBLIQUE[:3, :3] = linalg.polar(OBLIQUE[:3, :3])[0] * [2, 2.5, 3]
UPPER, LOWER, DIAG = [0, 1, 2, 4, 5, 8], [0, 1, 4, 2, 5, 8], [0, 4, 8, 1, 2, 5]


def shared(name):
    if not (DATA / name).exists():
        pytest.skip(f"the real data in ../shared/data are absent ({name})")
    return DATA / name


def tool(name, *arguments):
    """Run a program of MRtrix or teem."""
    path = shutil.which(name) or (name.startswith("teem-") and shutil.which(name.removeprefix("teem-")))
    if not path:
        pytest.skip(f"{name} is not installed")
    subprocess.run([path, *map(str, arguments)], check=True, capture_output=True)


def matrix_function(a, f):
    values, vectors = np.linalg.eigh(a)
    return (vectors * f(values)[..., None, :]) @ vectors.mT


def random_spd(grid, n=3, spread=0.2, seed=0):
    a = np.random.default_rng(seed).normal(size=(*grid, n, n)) * spread
    spd = matrix_function(a + a.mT, np.exp)
    return (spd + spd.mT) / 2


def small_brain(grid=(7, 6, 5), seed=0):
    """Tensors in mm²/s that float32 holds exactly, with a zero background."""
    tensors = (1e-3 * random_spd(grid, seed=seed)).astype(np.float32).astype(float)
    tensors[0] = 0
    return tensors


def spd_distance(x, y):
    root = matrix_function(x, lambda values: values**-0.5)
    return np.linalg.norm(np.log(np.linalg.eigvalsh(root @ y @ root)), axis=-1)


def tv_energy(u, f, alpha, known=None, domain=None, weights=(1, 1, 1)):
    grid = u.shape[:-2]
    domain = np.ones(grid, bool) if domain is None else domain
    known = domain if known is None else known
    energy = 0.5 * (spd_distance(u[known], f[known]) ** 2).sum()
    for axis in range(len(grid)):
        v, inside = np.moveaxis(u, axis, 0), np.moveaxis(domain, axis, 0)
        both = inside[:-1] & inside[1:]
        energy += alpha * weights[axis] * spd_distance(v[:-1][both], v[1:][both]).sum()
    return energy


def fractional_anisotropy(tensors):
    values = np.linalg.eigvalsh(tensors)
    spread = ((values - values.mean(-1, keepdims=True)) ** 2).sum(-1)
    return np.sqrt(1.5 * spread / np.maximum((values**2).sum(-1), 1e-300))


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


def thorough(*values):
    """A case that is left out of the usual run, which has to stay within ten minutes."""
    return pytest.param(*values, marks=pytest.mark.thorough)
