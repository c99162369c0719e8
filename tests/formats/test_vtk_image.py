"""VTK image files."""

from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from helpers.tensors import RAS, write_fsl

import mdrgui
from mdrgui.image import meta_of


def test_itk_opens_our_legacy_vtk():
    image = mdrgui.restore(mdrgui.load(write_fsl(Path("a.nii"), affine=RAS)), 0.1).image
    mdrgui.save(image, "fa.vtk", map="fa")
    mdrgui.save(image, "a.vtk")
    np.testing.assert_allclose(sitk.GetArrayFromImage(sitk.ReadImage("fa.vtk")).T, image.map("fa"), atol=1e-6)
    with pytest.raises(
        RuntimeError, match="Unknown PixelType"
    ):  # ITK has read it, but SimpleITK has no tensors
        sitk.ReadImage("a.vtk")
    assert meta_of(mdrgui.load("a.vtk")).record["parameters"]["alpha"] == 0.1


def test_vtks_own_six_component_order():
    rows = "\n".join(f"{4 + k} 5 6 0.1 0.2 0.3" for k in range(6))
    Path("a.vtk").write_text(
        "# vtk DataFile Version 5.1\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 "
        "1\nSPACING 1 2 3\nORIGIN 0 0 0\n"
        f"POINT_DATA 6\nTENSORS6 t double\n{rows}\n"
    )
    image = mdrgui.load("a.vtk")
    assert image.values[2, 1, 0].tolist() == [[9, 0.1, 0.3], [0.1, 5, 0.2], [0.3, 0.2, 6]]
    assert image.values[1, 0, 0, 0, 0] == 5
    mdrgui.save(image, "b.vti")
    assert np.array_equal(mdrgui.load("b.vti").values, image.values)
