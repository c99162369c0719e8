"""The tensor fit: blocks, threads, memory order and the noise floor."""

import nibabel as nib
import numpy as np
import pytest
from helpers import samples
from helpers.environment import patient_case, shared, thorough, tool
from helpers.flawed_scan import (
    FLAWED_BVALS,
    FLAWED_BVECS,
    FLAWED_GRID,
    assert_same_fit,
    flawed_signal,
    write_stored_scan,
)
from hypothesis import given
from hypothesis import strategies as st

import mdrgui
from mdrgui.image import kind_of, meta_of
from mdrgui_engine import arrays, phantoms
from mdrgui_engine.estimators import diffusion, scan
from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.tensors.measures import Measures


@pytest.mark.threads
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)])
def test_a_scan_may_lie_in_memory_in_any_order(order, small_blocks):
    stored = flawed_signal().astype(">i2").transpose(order).copy().transpose(np.argsort(order))[..., ::-1]
    volumes, slopes, mask = np.arange(2, 40), np.linspace(1, 2, len(FLAWED_BVALS)), stored[..., 0] > 300
    found, values = scan.Scan(stored, volumes, slopes), (stored * slopes)[..., volumes]
    np.testing.assert_array_equal(found.signals(mask).values(slice(None)), values[mask].T)
    np.testing.assert_allclose(found.mean(volumes % 2 == 0), values[..., ::2].mean(-1))


@pytest.mark.threads
def test_neither_threads_nor_blocks_change_the_fit(request, monkeypatch):
    whole, found = mdrgui.load(write_stored_scan("dwi.nii", flawed_signal()), robust=True), []
    request.getfixturevalue("small_blocks")
    for threads in (1, 3):
        monkeypatch.setattr(arrays, "core_count", lambda threads=threads: threads)
        found.append(mdrgui.load("dwi.nii", robust=True))
    np.testing.assert_array_equal(found[0].values, found[1].values)
    np.testing.assert_array_equal(*(kind_of(image).noise.level for image in found))
    assert_same_fit(found[0], whole)


@pytest.mark.threads
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_an_empty_mask_and_voxels_without_numbers_are_no_trouble(dtype):
    values = flawed_signal().astype(dtype)
    values[5, 5, 5] = 0
    if dtype is np.float32:
        values[6, 6, 1:4, 7] = np.nan, np.inf, -np.inf
        values[7, 7, 1:4, 6:] = np.array([np.nan, np.inf, -np.inf])[:, None]  # too few are left for a tensor
    fit = diffusion.fit_scan(values, FLAWED_BVALS, FLAWED_BVECS, np.ones(FLAWED_GRID, bool), robust=True)
    np.testing.assert_array_equal(np.isnan(fit.tensors[..., 0, 0]), np.isfinite(values).sum(-1) < 7)
    assert not fit.tensors[5, 5, 5].any() and np.isfinite(fit.noise.level).all()
    assert not diffusion.fit_scan(
        values, FLAWED_BVALS, FLAWED_BVECS, np.zeros(FLAWED_GRID, bool), robust=True
    ).tensors.any()


def voxels(path):
    return nib.load(path).get_fdata()


def tissue(image):
    return Measures(image.values[meta_of(image).tissue])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("robust", [False, True])
def test_shells_in_the_noise_floor_do_not_lower_the_md_of_fluid(robust):
    path = patient_case("csf-high-b/dwi.nii.gz")
    image = mdrgui.load(path, mask=np.ones(nib.load(path).shape[:3]), robust=robust)
    assert np.median(tissue(image).md()) == pytest.approx(2.98e-3, rel=0.015)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("md", [0.7e-3, 1.5e-3, 3e-3])
def test_three_shells_give_the_md_of_dwi2tensor(md):
    directions = phantoms.gradient_scheme(30)[1][3:]
    b, bvecs = (
        np.repeat([0, 1000, 2000, 3000], [3, 30, 30, 30]),
        np.vstack([np.zeros((3, 3)), *[directions] * 3]),
    )
    signal = phantoms.rician(np.tile(1000 * np.exp(-b * md), (8, 8, 8, 1)), 30, np.random.default_rng(0))
    tool("dwi2tensor", samples.write_scan(signal, b, bvecs), "theirs.nii", "-fslgrad", "dwi.bvec", "dwi.bval")
    ours = np.median(tissue(mdrgui.load("dwi.nii", mask=np.ones((8, 8, 8)))).md())
    assert abs(ours - md) < abs(np.median(voxels("theirs.nii")[..., :3].mean(-1)) - md) + 0.02 * md


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(0, 10**6), st.floats(0.2e-3, 2e-3))
def test_a_signal_without_noise_is_fitted_exactly_from_any_shells(seed, md):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(5, 3, 6))
    tensors, b = md * root @ root.mT / 8, np.r_[0, 0, 0, rng.choice([500, 1000, 2500], 14)]
    signal = 700 * np.exp(-np.einsum("g,gi,nij,gj->ng", b, samples.BVECS, tensors, samples.BVECS))
    np.testing.assert_allclose(
        fit_tensors(signal, b, samples.BVECS, np.ones(5, bool)), tensors, atol=1e-4 * md
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("robust", [False, True])
def test_fluid_keeps_its_md_when_most_volumes_are_at_the_noise_floor(robust):
    rng, b = np.random.default_rng(0), np.repeat([0, 1000, 3000, 5000], [4, 64, 64, 128])
    directions, md = rng.normal(size=(len(b), 3)), np.full((12, 12, 6), 0.8e-3)
    md[4:8, 4:8] = 3e-3
    signal = phantoms.rician(1000 * np.exp(-md[..., None] * b), 25, rng)
    path = samples.write_scan(signal, b, directions / np.linalg.norm(directions, axis=1, keepdims=True))
    found = mdrgui.load(path, mask=md, robust=robust).map("md")[4:8, 4:8]
    assert np.median(found) == pytest.approx(3e-3, rel=0.03)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("robust", [False, thorough(True)])
def test_flowing_fluid_gets_no_more_impossible_diffusivities_than_from_dwi2tensor(robust):
    largest = mdrgui.load(shared("cases/fits/many-shells.nii.gz"), robust=robust).map("ad")
    assert np.count_nonzero(largest > 6e-3) <= 17 and np.count_nonzero(largest > 4e-3) <= 108


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_limit_on_the_rounds_follows_the_unit_of_b(unit):
    signal = 20 + 900 * np.exp(-FLAWED_BVALS * np.linspace(2e-3, 9e-3, 30)[:, None])
    usual, scaled = (
        fit_tensors(signal, FLAWED_BVALS * k, FLAWED_BVECS, np.ones(30, bool)) for k in (1, unit)
    )
    np.testing.assert_allclose(scaled * unit, usual, atol=1e-10)
