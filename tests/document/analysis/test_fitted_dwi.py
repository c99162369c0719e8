"""The DWI beside its fit, and the tables that mark the slices which have lost signal."""

import numpy as np
import pytest
from helpers import samples
from helpers.samples import BVALS, BVECS

import mdrgui
from mdrgui.document.analysis import fitted_dwi
from mdrgui.document.analysis.fitted_dwi import FittedDwi
from mdrgui.window.controls.slice_grid import describe_cell
from mdrgui_engine import phantoms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TENSORS = samples.smooth_tensors((12, 11, 10))


def fitted(signal, bvals=BVALS, bvecs=BVECS, **options):
    return FittedDwi(mdrgui.load(samples.write_scan(signal, bvals, bvecs), **options))


def marks(dwi, name):
    return [
        (axis, *cell) for axis, table in enumerate(dwi.tables) for cell in np.argwhere(getattr(table, name))
    ]


@pytest.mark.parametrize(("axis", "robust"), [(2, False), (2, True), (1, False)])
def test_a_lost_slice_is_suspect_until_the_fit_leaves_it_out(axis, robust):
    signal = samples.scan_signal(TENSORS)
    np.moveaxis(signal, axis, 0)[4, ..., 5] *= 0.4
    dwi = fitted(signal, robust=robust)
    assert marks(dwi, "dropouts" if robust else "suspects") == [(axis, 4, 5)]
    assert marks(dwi, "suspects" if robust else "dropouts") == []
    if robust:
        assert dwi.tables[axis].change[4, 5] == pytest.approx(-0.6, abs=0.02)


def test_a_sample_of_the_voxels_finds_the_same_slice(monkeypatch):
    monkeypatch.setattr(fitted_dwi, "_MOST_SAMPLED", 500 * len(BVALS))
    signal = samples.scan_signal(TENSORS)
    signal[:, :, 4, 5] *= 0.4
    dwi = fitted(signal)
    assert (dwi.tables[2].voxels.sum(), marks(dwi, "suspects")) == (500, [(2, 4, 5)])


@pytest.mark.parametrize("b_max", [None, 1500])
def test_shells_that_no_tensor_fits_are_not_marked(b_max):
    bvals, bvecs = np.concatenate([BVALS, 3 * BVALS]), np.vstack([BVECS, BVECS])
    decay = np.einsum("g,gi,...ij,gj->...g", bvals, bvecs, TENSORS, bvecs)
    signal = phantoms.rician(450 * (np.exp(-decay / 3) + np.exp(-2 * decay)), 12, np.random.default_rng(0))
    dwi = fitted(signal, bvals, bvecs, b_max=b_max)
    assert marks(dwi, "suspects") == marks(dwi, "dropouts") == []
    assert np.array_equal(dwi.at((3, 3, 3)).used, bvals <= (b_max or np.inf))
    assert len(set(dwi.white)) == 3 and dwi.white[0] > dwi.white[-1]


def test_a_voxel_has_its_true_signals_predicted_without_its_unusable_measurements():
    tensors = TENSORS.copy()
    tensors[0] = 0
    truth = samples.scan_signal(tensors, sigma=0)
    signal = truth.copy()
    signal[3, 3, 3, 2], signal[3, 3, 3, 7] = np.nan, 1
    dwi = fitted(signal, exclude="7:x=3")
    measured, predicted, used = dwi.at((3, 3, 3))
    np.testing.assert_allclose(measured, signal[3, 3, 3], rtol=1e-6)
    np.testing.assert_allclose(predicted, truth[3, 3, 3], rtol=1e-4)
    assert np.flatnonzero(~used).tolist() == [2, 7]
    assert dwi.at((0, 3, 3)) is None
    assert np.isnan(dwi.tables[0].change[0]).all()


def test_the_only_b0_volume_of_a_slice_is_said_to_be_beyond_checking():
    signal = samples.scan_signal(TENSORS)
    signal[:, :, 4, 2] *= 0.6
    table = fitted(signal, exclude="0,1:z=4").tables[2]
    assert np.argwhere(table.only_b0).tolist() == [[4, 2]]
    assert describe_cell(table, (4, 2), False).startswith("cannot be checked: it is the only b = 0 volume")
    assert describe_cell(table, (5, 2), False) == "signal as fitted"
