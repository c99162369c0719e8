"""Measurements that are 0 or not finite."""

import nibabel as nib
import numpy as np
import pytest
from helpers import samples
from helpers.environment import shared

import mdrgui
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_scan, fit_tensors

GRID = (14, 12, 6)
ALL = np.ones(GRID, bool)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("name", "lost"), [("zero-signal", 4), ("nan-outlier-slice", 1)])
def test_a_slice_with_missing_measurements_gives_the_true_md(name, lost, robust):
    image = mdrgui.load(shared(f"cases/fits/{name}.nii.gz"), robust=robust)
    inside = nib.load(shared("cases/fits/mask.nii.gz")).get_fdata()[:, :, 1] > 0
    assert np.median(image.map("md")[:, :, 1][inside]) == pytest.approx(0.660e-3, rel=0.015)
    assert np.median(image.map("outliers")[:, :, 1][inside]) == lost / 32
    assert "left out because they are 0 or not finite" in " ".join(image.notes)


@pytest.mark.parametrize("value", [0, np.nan, -np.inf])
def test_missing_measurements_are_in_neither_the_fit_nor_its_halves(value, monkeypatch):
    bvals, bvecs = phantoms.gradient_scheme(30)
    monkeypatch.setattr(samples, "BVALS", bvals)
    monkeypatch.setattr(samples, "BVECS", bvecs)
    signal = samples.scan_signal(samples.smooth_tensors(GRID))
    whole = fit_scan(signal, bvals, bvecs, ALL)
    signal[..., 20] = signal[:, :, 2, 9] = value
    fit, rest = fit_scan(signal, bvals, bvecs, ALL), np.setdiff1d(np.arange(len(bvals)), [9, 20])
    expected = fit_tensors(signal[..., rest], bvals[rest], bvecs[rest], ALL)
    np.testing.assert_allclose(fit.tensors[:, :, 2], expected[:, :, 2], atol=1e-12)
    assert fit.noise.typical == pytest.approx(whole.noise.typical, rel=0.1)
    gaps = [np.abs(np.subtract(*one.noise.halves.components)).max() for one in (fit, whole)]
    assert gaps[0] < 1.5 * gaps[1]


@pytest.mark.parametrize("shells", [[2000], [1000, 3000]])
def test_the_true_zeros_of_fluid_are_kept(shells):
    bvals, bvecs = map(np.concatenate, zip(*(phantoms.gradient_scheme(30, b) for b in shells), strict=True))
    clean = np.tile(500 * np.exp(-3e-3 * bvals), (*GRID, 1))
    signal = np.rint(phantoms.rician(clean, 0.6, np.random.default_rng(0))).astype(np.int16)
    fit = fit_scan(signal, bvals, bvecs, ALL)
    assert (signal == 0).mean() > 0.02 and fit.unusable < 1e-3
    assert np.median(np.einsum("...ii", fit.tensors)) == pytest.approx(9e-3, rel=0.03)
