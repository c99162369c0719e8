"""Telling tissue from air in unmasked tensor files."""

import numpy as np
import pytest
from helpers.environment import shared
from helpers.files import load_with_warnings
from helpers.tensors import random_spd, unmasked
from scipy import ndimage

import mdrgui


def test_unmasked_tensors_open_and_their_air_can_be_left_out(cli):
    path, mask, tissue = unmasked()
    image, (warning,) = load_with_warnings(path)
    assert (image.convention, "--mask auto" in warning) == ("mrtrix", True)
    for given, sure in ((mask, tissue), ("auto", ndimage.binary_erosion(tissue, border_value=1))):
        cli.ok("restore", path, "out.nii", "--mask", given, "--alpha", 0.1, "--force")
        changed = (mdrgui.load("out.nii", mask=mask).values != image.values).any((3, 4))
        assert changed[sure].all()
        assert changed[~tissue].mean() < 0.02
        assert mdrgui.restore(mdrgui.load(path, mask=given), 0.1).counts["known"] == changed.sum()


def test_the_automatic_mask_of_a_real_unmasked_fit_is_its_tissue():
    image = mdrgui.load(shared("cases/tensors/unmasked_tensor.nii.gz"), mask="auto")
    assert mdrgui.restore(image, 0).counts["known"] == 1928


@pytest.mark.parametrize(("background", "missing"), [(np.nan, 2), (0, 2 + 112)])
def test_a_chamber_of_nan_is_outside_where_nan_is_the_background(background, missing):
    radius, tensors = np.hypot(*(np.indices((24, 24)) - 11.5)), random_spd((24, 24))
    tensors[radius > 10], tensors[radius < 6], tensors[3, 11:13] = background, np.nan, np.nan
    np.save("heart.npy", tensors)
    image = mdrgui.load("heart.npy")
    assert any("112 NaN voxels inside" in note for note in image.notes) == (missing == 2)
    with pytest.warns(UserWarning) if missing > 2 else np.errstate():
        assert mdrgui.restore(image, 0.1).counts["missing"] == missing
