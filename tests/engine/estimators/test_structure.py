"""Structure tensors against their definition and scikit-image."""

import nibabel as nib
import numpy as np
import pytest
import tifffile
from helpers.pictures import (
    RNG,
    degrees_off,
    diagonal_edge,
    fibres,
    load_picture,
    random_bytes,
    stripes,
    write_imagej,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from skimage.feature import structure_tensor

import mdrgui
from mdrgui_engine.estimators import structure


def test_structure_tensors_against_their_definition():
    picture = np.random.default_rng(0).random((9, 8))
    tifffile.imwrite("a.tif", picture)
    gradient = np.stack([picture[1:, :-1] - picture[:-1, :-1], picture[:-1, 1:] - picture[:-1, :-1]], -1)
    weights = np.exp(-(np.arange(-1, 2) ** 2) / (2 * 0.35**2))
    tensor = np.einsum("r,c,rci,rcj->ij", weights, weights, gradient[3:6, 2:5], gradient[3:6, 2:5])
    assert mdrgui.load("a.tif", sigma=0).values[4, 3] == pytest.approx(
        tensor / np.sqrt(np.linalg.det(tensor))
    )


def test_flat_parts_of_a_picture_are_outside():
    picture = diagonal_edge()
    picture[:12, :12] = 90
    Image.fromarray(picture).save("a.png")
    result = mdrgui.restore(mdrgui.load("a.png"), 0.5)
    assert result.counts["outside"] > 100
    assert not result.values[:8, :8].any()
    assert np.linalg.det(result.values[result.values.any((2, 3))]) == pytest.approx(1)
    mdrgui.save(result.image, "out.npz")
    assert (mdrgui.load("out.npz").manifold, mdrgui.load("out.npz").affine.tolist()) == (
        "spd1",
        result.image.affine.tolist(),
    )


@settings(max_examples=8)
@given(st.tuples(*[st.floats(-1, 1)] * 3).filter(lambda d: np.linalg.norm(d) > 0.3), st.sampled_from([1, 2]))
def test_fibres_of_known_direction(direction, depth):
    volume = fibres(direction, (24, 24, 20), (1, 1, depth))
    image = mdrgui.load(write_imagej(np.moveaxis(volume, -1, 0), "ZYX", spacing=depth))
    assert degrees_off(image.map("fibre"), direction) < 2 * depth**2
    assert np.median(image.map("coherence")) > 0.9


def test_a_volume_agrees_with_scikit_image():
    volume = ndimage.gaussian_filter(RNG.normal(size=(30, 30, 30)), (1.5, 2.5, 5))
    nib.Nifti1Image(volume, np.eye(4)).to_filename("ct.nii")
    np.save("theirs.npy", structure_tensor(ndimage.gaussian_filter(volume, 1), 2, mode="reflect"))
    ours, theirs = (
        mdrgui.load(name, manifold="spd").map("fibre")[5:-5, 5:-5, 5:-5] for name in ("ct.nii", "theirs.npy")
    )
    assert np.degrees(np.arccos(np.abs((ours * theirs).sum(-1)).clip(max=1))).mean() < 0.5
    with pytest.raises(mdrgui.InputError, match="--manifold spd"):
        mdrgui.load("ct.nii")


def test_a_flat_background_is_outside():
    radius = np.linalg.norm(np.indices((60, 60)) - 30, axis=0)
    result = mdrgui.restore(load_picture(stripes((60, 60), 30, 5) * (radius < 18)))
    assert not result.image.map("coherence")[radius > 24].any()
    assert not result.image.map("filled")[radius > 20].any()
    assert result.image.map("coherence")[radius < 18].all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.tuples(*[st.integers(2, 20)] * 3), st.floats(0, 2), st.floats(0, 2), st.integers(1, 3))
def test_blocks_give_the_tensors_of_the_whole(shape, sigma, rho, coarsen):
    volume, spacing = random_bytes(*shape), (1, 1.5, 2)
    whole = structure.structure_tensors(volume, sigma, rho, spacing, coarsen)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(structure._BLOCK, 3, 7)
        assert np.array_equal(structure.structure_tensors(volume, sigma, rho, spacing, coarsen), whole)
