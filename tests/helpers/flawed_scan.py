"""A diffusion-weighted scan with air, signal dropouts and a spike, stored as integers."""

from functools import cache

import nibabel as nib
import numpy as np
import pytest

from helpers import samples
from mdrgui.formats.common import files
from mdrgui.image import kind_of, meta_of
from mdrgui_engine import phantoms
from mdrgui_engine.estimators import diffusion, dropouts, least_squares, scan

FLAWED_GRID = (14, 13, 8)
FLAWED_BVALS, FLAWED_BVECS = phantoms.gradient_scheme(45)
FLAWED_BVALS[3::3], FLAWED_BVALS[4::3] = 500, 2000


@cache
def flawed_signal(grid=FLAWED_GRID):
    """Whole numbers, with air at one side, a lost slice, a lost part of one and a spike."""
    tensors = samples.smooth_tensors(grid)
    clean = 900 * np.exp(
        -FLAWED_BVALS * np.einsum("gi,...ij,gj->...g", FLAWED_BVECS, tensors, FLAWED_BVECS, optimize=True)
    )
    clean[:3] = 0
    clean[:, :, 3, 5] *= 0.4
    clean[6:12, :6, 5, 9] *= 0.3
    clean[8, 8, 1, 12] *= 3
    return np.rint(phantoms.rician(clean, 12, np.random.default_rng(0))).astype(np.int16)


def write_stored_scan(name, stored, slope=1.0, intercept=0.0, volumes=slice(None)):
    image = nib.Nifti1Image(stored[..., volumes], np.diag([-2.0, 2, 2, 1]))
    image.header.set_slope_inter(slope, intercept)
    image.to_filename(name)
    np.savetxt(name.split(".")[0] + ".bval", FLAWED_BVALS[None, volumes])
    np.savetxt(name.split(".")[0] + ".bvec", FLAWED_BVECS[volumes].T)
    return name


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (diffusion, dropouts, least_squares):
        monkeypatch.setattr(module, "VOXELS_A_BLOCK", 300)
    monkeypatch.setattr(scan, "_NUMBERS_A_SLAB", 20_000)
    monkeypatch.setattr(files, "_CHUNK", 1 << 14)


def assert_same_fit(first, second):
    np.testing.assert_allclose(first.values, second.values, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(meta_of(first).tissue, meta_of(second).tissue)
    first, second = kind_of(first), kind_of(second)
    np.testing.assert_allclose(first.unweighted, second.unweighted, rtol=1e-6)
    np.testing.assert_allclose(first.noise.level, second.noise.level, rtol=1e-4)
