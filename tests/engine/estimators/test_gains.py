"""Steps and drift of a scan's gain, and a gradient table that misplaces the b = 0 volume."""

import nibabel as nib
import numpy as np
import pytest
from helpers.environment import shared

import mdrgui
from mdrgui.reading.measurements import measurements_of
from mdrgui_engine.estimators import gains
from mdrgui_engine.estimators.scan import Scan

TWO_SHELLS = "halves/two-shells/dwi.nii.gz", "halves/two-shells/dwi.bval", "halves/two-shells/dwi.bvec"
CORD = "cord/dmri.nii.gz", "cord/bvals.txt", "cord/bvecs.txt"
VOLUME = np.arange(103)


def read(dwi, bval, bvec):
    bvecs = np.loadtxt(shared(bvec))
    return nib.load(shared(dwi)).get_fdata(), np.loadtxt(shared(bval)), bvecs.T if len(bvecs) == 3 else bvecs


def estimated(dwi, bvals, bvecs):
    levels = gains.levels_of(Scan.of(dwi), bvals, bvecs)
    assert not gains.misplaced_unweighted(levels, bvals, bvecs)[0].size
    return gains.estimate_gains(levels, bvals, bvecs, np.arange(len(bvals)), len(bvals))


@pytest.mark.parametrize(
    ("factors", "steps"),
    [
        (np.where(VOLUME >= 36, 0.97, 1), [36]),
        (np.where(VOLUME >= 36, 5, 1), [36]),
        (np.where(VOLUME >= 20, 0.8, 1), [20]),
        (np.where((VOLUME >= 36) & (VOLUME < 76), 0.85, 1), [36, 76]),
        (1 - 0.05 * VOLUME / 103, []),
        (1 - 0.08 * (VOLUME / 103) ** 2, []),
        ((1 - 0.05 * VOLUME / 103) * np.where(VOLUME >= 36, 1.3, 1), [36]),
    ],
)
def test_steps_and_drifts_in_a_real_scan_are_found(factors, steps):
    dwi, *table = read(*TWO_SHELLS)
    found = estimated(dwi * factors, *table)
    np.testing.assert_allclose(found.factors, factors, rtol=0.004)
    assert [volume for volume, _ in found.steps] == steps


@pytest.mark.parametrize("files", [TWO_SHELLS, CORD])
def test_a_steady_scan_is_left_alone_in_any_order(files):
    dwi, bvals, bvecs = read(*files)
    rng = np.random.default_rng(0)
    for order in (slice(None), *(rng.permutation(len(bvals)) for _ in range(4))):
        assert (estimated(dwi[..., order], bvals[order], bvecs[order]).factors == 1).all()


@pytest.mark.parametrize("dark", [[50], [40, 41, 42, 43, 44]])
def test_dropouts_are_not_taken_for_a_change_of_gain(dark):
    dwi, *table = read(*TWO_SHELLS)
    dwi[..., dark] *= 0.7
    assert (estimated(dwi, *table).factors == 1).all()


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"b_max": 1000}])
def test_two_runs_with_different_gains_give_the_true_md(options):
    image = mdrgui.load(shared("cases/fits/two-runs-gain.nii.gz"), **options)
    mask = nib.load(shared("cases/fits/mask.nii.gz")).get_fdata() > 0
    assert np.median(image.map("md")[mask]) == pytest.approx(0.664e-3, rel=0.015)
    assert "at volume 21. The fit has corrected this." in " ".join(image.notes)
    np.testing.assert_allclose(measurements_of(image).gains, np.repeat([1, 0.8], 21), rtol=0.005)


def test_a_misplaced_b0_is_named(cli):
    path = shared("cases/fits/b0-misplaced.nii.gz")
    with pytest.warns(UserWarning, match=r"b > 0 for volume 10 .* b = 0 for volume 0,"):
        mdrgui.load(path, exclude=3)
    status, _, err = cli("fit", path, "out.nii")
    assert status == 0 and "warning" in err and "volume 10" in err


def test_one_shell_without_b0_is_refused(cli):
    assert "b is 995 to 1005" in cli.refused("fit", shared("cases/fits/no-b0.nii.gz"), "out.nii")
