"""MetaImage files, against ITK."""

from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from helpers.dwi import TENSORS
from helpers.formulas import turn_of
from helpers.tensors import OBLIQUE, UPPER, assert_close_tensors, components, write_fsl

import mdrgui

WORLD = turn_of(OBLIQUE) @ TENSORS @ turn_of(OBLIQUE).T


@pytest.mark.parametrize(("ending", "compressed"), [("mha", False), ("mha", True), ("mhd", True)])
def test_metaimage_is_read_and_written_as_itk_does(ending, compressed):
    lps = np.diag([-1.0, -1, 1])
    data = components(lps @ WORLD @ lps, UPPER).swapaxes(0, 2)
    theirs = sitk.GetImageFromArray(data, isVector=True)
    theirs.SetSpacing((2, 2.5, 3))
    theirs.SetOrigin(lps @ OBLIQUE[:3, 3])
    theirs.SetDirection((lps @ turn_of(OBLIQUE)).ravel())
    sitk.WriteImage(theirs, f"a.{ending}", compressed)
    image = mdrgui.load(f"a.{ending}")
    assert_close_tensors(image.world_values(), WORLD)
    np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-4)
    mdrgui.save(mdrgui.load(write_fsl(Path("a.nii"))), f"b.{ending}")
    ours = sitk.ReadImage(f"b.{ending}")
    assert_close_tensors(sitk.GetArrayFromImage(ours), data)
    np.testing.assert_allclose(
        ours.GetDirection() + ours.GetOrigin(), theirs.GetDirection() + theirs.GetOrigin(), atol=1e-4
    )
