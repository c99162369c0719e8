"""Every format keeps tensors and their geometry."""

from pathlib import Path

import numpy as np
import pytest
from helpers.tensors import ENDINGS, OBLIQUE, assert_same_tensors, random_spd, small_brain, write_fsl

import mdrgui

WORLD = small_brain()
MIRRORED = OBLIQUE @ np.diag([-1, 1, 1, 1])


@pytest.mark.sampled(6)
@pytest.mark.parametrize("affine", [OBLIQUE, MIRRORED], ids=["negative", "positive"])
@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_keeps_tensors_and_geometry(affine, ending):
    image = mdrgui.load(write_fsl(Path("in.nii"), affine=affine))
    folder = Path("mes données #2")
    folder.mkdir()
    for name in (f"été 1{ending}", f"SECOND{ending.upper()}"):
        mdrgui.save(image, folder / name)
        again = mdrgui.load(folder / name)
        assert_same_tensors(again.world_values(), image.world_values())
        np.testing.assert_allclose(again.affine, affine, atol=1e-4)
        assert not again.values[0].any()
        image = mdrgui.load(folder / name)
    assert not list(folder.glob(".*"))


@pytest.mark.sampled(4)
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("grid", [(5,), (5, 4), (5, 4, 1), (1, 4, 3), (3, 3, 3)])
def test_small_and_flat_grids(ending, grid):
    values = random_spd(grid)
    mdrgui.save(values, f"a{ending}")
    np.testing.assert_allclose(
        mdrgui.load(f"a{ending}").world_values().reshape(values.shape), values, atol=1e-6
    )


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mat", ".npz"])
def test_two_by_two_tensors(ending):
    values = random_spd((5, 4), 2)
    mdrgui.save(values, f"a{ending}")
    np.testing.assert_allclose(mdrgui.load(f"a{ending}").values.reshape(values.shape), values)


def test_several_variables_need_a_choice():
    np.savez("a.npz", clean=WORLD, noisy=2 * WORLD)
    with pytest.raises(mdrgui.InputError, match=r"clean.*noisy.*--variable"):
        mdrgui.load("a.npz")
    assert np.array_equal(mdrgui.load("a.npz", variable="noisy").values, 2 * WORLD)
