"""Loading diffusion-weighted scans: stored types, shells and memory."""

import gzip
import tracemalloc
import weakref
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.dwi import BVALS, BVECS, TENSORS, signal
from helpers.environment import shared
from helpers.flawed_scan import FLAWED_BVALS, FLAWED_GRID, assert_same_fit, flawed_signal, write_stored_scan
from helpers.tensors import assert_close_tensors, write_nifti

import mdrgui
from mdrgui.formats.common import files
from mdrgui.reading import dwi
from mdrgui_engine import arrays
from mdrgui_engine.estimators import diffusion, halves

ALL = np.ones((7, 6, 5))


@pytest.mark.threads
@pytest.mark.parametrize(("slope", "intercept"), [(0.375, 0), (-0.25, 1000.0625)])
def test_a_scaled_scan_and_its_lower_shells_fit_as_their_values_do(slope, intercept, small_blocks):
    stored = np.rint((flawed_signal() - intercept) / slope).astype(np.int16)
    values = stored * slope + intercept
    stored[0], values[0] = round(-intercept / slope), 0  # the nearest integer stands for the background
    options = {"robust": True, "mask": np.ones(FLAWED_GRID) if intercept else None}
    assert_same_fit(
        mdrgui.load(write_stored_scan("scaled.nii.gz", stored, slope, intercept), b_max=1000, **options),
        mdrgui.load(write_stored_scan("plain.nii", values, volumes=FLAWED_BVALS <= 1000), **options),
    )


@pytest.mark.threads
def test_a_fit_takes_little_more_than_the_stored_scan_and_frees_it(small_blocks, monkeypatch):
    stored, scans, fit = np.tile(flawed_signal(), (3, 3, 3, 1)), [], diffusion.fit_signals
    mask = np.zeros(stored.shape[:3], bool)
    mask[:, :, :10] = stored[:, :, :10, 0] > 300
    write_stored_scan("dwi.nii.gz", stored, 0.5, 3)

    def take(*arguments, take=dwi._take_scan):
        found = take(*arguments)
        scans.append(weakref.ref(found.stored.base))
        return found

    def fit_alone(*arguments):
        assert scans[0]() is None
        return fit(*arguments)

    monkeypatch.setattr(dwi, "_take_scan", take)
    monkeypatch.setattr(diffusion, "fit_signals", fit_alone)
    monkeypatch.setattr(dwi.axes, "checked", lambda image, *_: image)  # its sample has a fixed size
    monkeypatch.setattr(halves, "_VOXELS", 500)  # and so has this one
    monkeypatch.setattr(halves, "VOXELS_A_BLOCK", 300)
    monkeypatch.setattr(arrays, "core_count", lambda: 1)
    tracemalloc.start()
    try:
        mdrgui.load("dwi.nii.gz", mask=mask, robust=True, b_max=1000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * stored.nbytes  # its values in double precision alone would be 4


@pytest.mark.threads
def test_a_scan_is_refused_by_its_stored_size(monkeypatch, cli):
    header = nib.Nifti1Image(flawed_signal(), np.eye(4)).header
    header.set_data_shape((200, 200, 100, 48))
    Path("dwi.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    monkeypatch.setattr(files, "available_memory", lambda: 3e8)
    assert "needs about 0.4 GB" in cli.refused("fit", "dwi.nii.gz", "out.nii")
    monkeypatch.setattr(files, "available_memory", lambda: 5e8)
    assert "truncated" in cli.refused("fit", "dwi.nii.gz", "out.nii")


def test_shells_are_stated_and_can_be_left_out(cli):
    bvals, bvecs = np.r_[BVALS + 5 * (np.arange(15) == 7), [3000] * 12], np.vstack([BVECS, BVECS[3:]])
    write_nifti(Path("a.nii"), signal(TENSORS, bvals, bvecs) * np.where(bvals > 2000, 2, 1))
    np.savetxt("a.bval", bvals)
    np.savetxt("a.bvec", bvecs)
    assert "b = 0 (3), 1000 (12), 3000 (12). High b-values" in cli.ok("info", "a.nii")
    assert_close_tensors(mdrgui.load("a.nii", mask=ALL, b_max=1000).values, TENSORS)
    assert "its shells are" in cli.refused("info", "a.nii", "--b-max", 500)


@pytest.mark.parametrize(("name", "md"), [("b200_b10000", 5e-4), ("b15_b600", 1.5e-3)])
def test_the_cases_with_low_shells(name, md):
    assert np.median(mdrgui.load(shared(f"cases/dwi/{name}.nii.gz")).map("md")) == pytest.approx(md, rel=2e-3)
