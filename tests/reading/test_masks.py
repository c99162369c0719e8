"""Mask files in any format, type and axis order."""

from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import pytest
from helpers.tensors import OBLIQUE, write_fsl, write_nifti
from PIL import Image

import mdrgui


def test_masks_in_any_format_type_and_axis_order():
    image, mask = mdrgui.load(write_fsl(Path("t.nii"))), np.random.default_rng(0).random((7, 6, 5)) < 0.2
    mask[0] = False
    nib.Nifti1Image(0.5 * mask, OBLIQUE).as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename("turned.nii")
    lps = np.diag([-1, -1, 1]) @ OBLIQUE[:3]
    nrrd.write(
        "m.nrrd",
        mask.astype(np.int8),
        {"space": "LPS", "space directions": lps[:, :3].T, "space origin": lps[:, 3]},
    )
    np.save("m.npy", np.where(mask, 7, np.nan))
    expected = mdrgui.restore(image, 0.1, inpaint=mask, max_iter=1).values
    for name in ("turned.nii", "m.nrrd", "m.npy"):
        assert np.array_equal(mdrgui.restore(image, 0.1, inpaint=name, max_iter=1).values, expected)
    Image.fromarray(mask[:, :, 2]).save("m.png")
    assert (
        mdrgui.restore(image.values[:, :, 2], 0.1, inpaint="m.png").counts["missing"] == mask[:, :, 2].sum()
    )


@pytest.mark.parametrize(("shape", "shift"), [((7, 6, 4), -30), ((7, 6, 5), 150)])
def test_a_mask_elsewhere_in_space_is_refused_with_both_grids(cli, shape, shift):
    write_nifti(Path("m.nii"), np.ones(shape), OBLIQUE + shift * np.eye(4, k=3))
    message = cli.refused("restore", write_fsl(Path("t.nii")), "out.nii", "--mask", "m.nii")
    assert "m.nii" in message
    assert f"{'×'.join(map(str, shape))} with the affine" in message
    assert "image's is 7×6×5 with the affine" in message
