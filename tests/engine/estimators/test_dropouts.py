"""The robust fit of scans with signal dropouts and spikes."""

import numpy as np
import pytest
from helpers.environment import patient_case
from helpers.flawed_scan import FLAWED_BVALS, FLAWED_BVECS, flawed_signal

import mdrgui
from mdrgui.image import meta_of
from mdrgui_engine import phantoms
from mdrgui_engine.estimators import diffusion, dropouts, scan
from mdrgui_engine.tensors.measures import Measures


@pytest.mark.threads
def test_the_rounds_keep_their_sums_true_and_find_each_kind_of_loss(small_blocks):
    mask = flawed_signal()[..., 0] > 300
    fitter = diffusion._fitter(scan.Scan.of(flawed_signal()).signals(mask), FLAWED_BVALS, FLAWED_BVECS)
    usable = np.ones((fitter.size, fitter.volumes), bool)
    search, position = dropouts._Search(fitter, usable, lambda voxels, fit: None), np.array(np.nonzero(mask))
    tiles = search.first_fit(position)
    while search.drop_worst(tiles):
        pass
    np.testing.assert_allclose(
        tiles.sums, dropouts._summed(search._refit(np.arange(fitter.size)), tiles.of_voxel)[1], atol=1e-4
    )
    lost = np.zeros(flawed_signal().shape, bool)
    lost[mask] = ~search.kept
    assert lost[3:, :, 3, 5].all() and lost[6:12, :6, 5, 9].all() and lost[8, 8, 1, 12]
    lost[:, :, 3, 5] = lost[:, :, 5, 9] = lost[8, 8, 1, 12] = False
    assert not lost.any()


@pytest.mark.threads
def test_a_spike_in_one_unweighted_volume_does_not_cost_them_all():
    bvals, bvecs = phantoms.gradient_scheme(105)
    dwi = phantoms.rician(np.tile(900 * np.exp(-8e-4 * bvals), (6, 6, 6, 1)), 12, np.random.default_rng(0))
    dwi[2, 2, 2, 1] *= 6
    tensors = diffusion.fit_scan(dwi, bvals, bvecs, np.ones((6, 6, 6), bool), robust=True).tensors
    np.testing.assert_allclose(tensors[2, 2, 2], 8e-4 * np.eye(3), atol=5e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_slice_may_lose_many_volumes():
    image = mdrgui.load(patient_case("many-dropouts/dwi.nii.gz"), robust=True)
    lost = image.values[:, :, 3][meta_of(image).tissue[:, :, 3]]
    assert np.median(Measures(lost).md()) == pytest.approx(0.766e-3, rel=0.005)
