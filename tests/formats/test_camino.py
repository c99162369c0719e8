"""Camino's raw files."""

from pathlib import Path

import numpy as np
import pytest
from helpers.tensors import OBLIQUE, UPPER, components, small_brain, write_fsl

import mdrgui

WORLD = small_brain()


def test_camino_needs_a_grid_and_keeps_its_other_values():
    rows = np.concatenate([np.zeros((7, 6, 5, 1)), np.full((7, 6, 5, 1), 6.5), components(WORLD, UPPER)], -1)
    rows[1, ..., 0] = -1
    rows.transpose(2, 1, 0, 3).astype(">f8").tofile("dt.Bdouble")
    with pytest.raises(mdrgui.InputError, match=r"no grid for its 210 voxels"):
        mdrgui.load("dt.Bdouble")
    with pytest.raises(mdrgui.InputError, match="7×6×4"):
        mdrgui.load("dt.Bdouble", grid="7x6x4")
    assert np.array_equal(mdrgui.load("dt.Bdouble", grid=(7, 6, 5)).values, WORLD)
    image = mdrgui.load("dt.Bdouble", grid=write_fsl(Path("reference.nii")))
    np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-5)
    assert mdrgui.restore(image, 0.1).counts["known"] == 150
    mdrgui.save(image, "out.Bdouble")
    assert Path("out.Bdouble").read_bytes() == Path("dt.Bdouble").read_bytes()
