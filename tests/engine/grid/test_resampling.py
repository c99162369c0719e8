"""The filled background and the distorted rim of resampled tensors."""

import nibabel as nib
import numpy as np
import pytest
from helpers.environment import shared
from helpers.tensors import random_spd, write_nifti
from scipy import ndimage

import mdrgui
from mdrgui.document.analysis.regions import region_rows
from mdrgui.formats.common.conventions import to_components
from mdrgui.image import statistics_of
from mdrgui_engine.grid.states import State
from mdrgui_engine.manifolds import manifold_for
from mdrgui_engine.statistics import ImageStatistics

pytestmark = pytest.mark.filterwarnings("ignore:the automatic α")
RADIUS = np.hypot(*(np.indices((32, 32, 3))[:2] - 15.5))


def states_of(values):
    return ImageStatistics(manifold_for("spd", values.shape), values, additive=True).states()


def md_of(values):
    return np.trace(values, axis1=-2, axis2=-1) / 3


def ants_case(name):
    brain = nib.load(shared(f"cases/fits/ants-{name}-brain.nii.gz")).get_fdata() > 0
    return mdrgui.load(shared(f"cases/fits/ants-{name}.nii.gz")), brain


def tissue_in(background, unit=1e-3):
    values = unit * random_spd(RADIUS.shape, spread=0.1)
    values[RADIUS > 12] = background
    return values


@pytest.fixture(scope="module")
def slab():
    values = mdrgui.load(shared("brain/fsl_ortho_tensor.nii.gz")).values[:, :, 18:22]
    return values, np.linalg.eigvalsh(values)[..., 0] > 1e-6


def resampled(values, valid, fill, order):
    """Shift the tensors as ANTs does: fill the empty voxels, and interpolate the logarithms."""
    eigenvalues, axes = np.linalg.eigh(np.where(valid[..., None, None], values, fill * np.eye(3)))
    logs = (axes * np.log(eigenvalues)[..., None, :]) @ axes.mT
    for i, j in np.ndindex(3, 3):
        logs[..., i, j] = ndimage.shift(logs[..., i, j], (0.3, 0.4, 0), order=order, mode="nearest")
    eigenvalues, axes = np.linalg.eigh(logs)
    return ((axes * np.exp(eigenvalues)[..., None, :]) @ axes.mT).astype(np.float32).astype(float)


def test_the_background_that_ants_fills_is_outside():
    image, brain = ants_case("fill")
    constant = (image.values == image.values[0, 0, 0]).all((3, 4))
    states, result = statistics_of(image).states(), mdrgui.restore(image, 0.02, max_iter=2)
    assert not states[constant].any()
    assert np.mean(states[brain] == State.KNOWN) > 0.999
    assert any("constant or isotropic background" in note for note in image.notes)
    assert np.array_equal(result.values[constant], image.values[constant])
    assert np.array_equal(states_of(image.values), states)
    assert not states_of(result.values)[constant].any()


@pytest.mark.thorough
def test_a_filled_background_does_not_change_the_automatic_alpha():
    image, brain = ants_case("fill")
    filled, masked = (mdrgui.restore(image, mask=mask, max_iter=1).alpha for mask in (None, brain))
    assert filled == pytest.approx(masked, rel=0.25)


def test_the_huge_tensors_at_the_rim_are_filled():
    image, brain = ants_case("edge")
    huge, states = md_of(image.values) > 4e-3, statistics_of(image).states()
    assert (huge.sum(), set(states[huge])) == (235, {State.MISSING})
    assert np.count_nonzero(states == State.MISSING) < 320
    assert any("impossible size" in note for note in image.notes)
    md = md_of(mdrgui.restore(image, 0.005, max_iter=20).values)
    assert (md[brain].mean(), md.max() < 3e-3) == (pytest.approx(0.86e-3, rel=0.03), True)
    assert np.array_equal(states_of(1e-6 * image.values * brain[..., None, None]), states * brain)


def test_the_huge_tensors_spoil_neither_the_nonlocal_filter_nor_a_table():
    image, brain = ants_case("edge")
    assert md_of(mdrgui.restore(image, model="nlmmse").values)[brain].mean() == pytest.approx(
        0.86e-3, rel=0.05
    )
    (row,) = region_rows(image, brain.astype(int))
    assert row["md_mean"] == pytest.approx(0.86e-3, rel=0.01)


@pytest.mark.parametrize("order", [1, *(pytest.param(k, marks=pytest.mark.thorough) for k in (0, 3))])
@pytest.mark.parametrize("fill", [1e-6, 7e-4, 3e-3, 1])
def test_any_fill_and_interpolator_leave_the_brain_and_its_md(slab, fill, order):
    values, valid = slab
    moved = resampled(values, valid, fill, order)
    states, brain = states_of(moved), ndimage.binary_fill_holes(values.any((3, 4)))
    assert not states[~ndimage.binary_dilation(brain, iterations=8)].any()
    assert np.mean(states[valid] == State.KNOWN) > 0.9
    assert md_of(moved)[valid & (states == State.KNOWN)].mean() == pytest.approx(
        md_of(values)[valid].mean(), rel=0.06
    )


@pytest.mark.parametrize("unit", [1e-9, 1e3])
@pytest.mark.parametrize("fill", [np.eye(3), np.diag([3, 1, 1]), np.ones((3, 3)), -np.ones((3, 3))])
def test_any_constant_is_background_in_a_file(fill, unit, tmp_path):
    write_nifti(tmp_path / "tensors.nii", to_components(tissue_in(unit * fill, unit), "upper"))
    image = mdrgui.load(tmp_path / "tensors.nii", convention="fsl" if fill[0, 1] == 0 else None)
    assert np.array_equal(statistics_of(image).states(), RADIUS <= 12)


@pytest.mark.parametrize("phantom", ["steps", "smooth", "turning"])
def test_the_constant_surroundings_of_a_clean_phantom_are_known(phantom):
    x, y, z = np.indices(RADIUS.shape)
    values = np.tile(1e-3 * np.eye(3), (*RADIUS.shape, 1, 1))
    if phantom == "turning":
        along = np.stack([np.cos(x / 5 + y / 7), np.sin(x / 5 + y / 7), 0 * z], -1)
        values += 1e-3 * along[..., None] * along[..., None, :]
    else:
        values[..., 0, 0] *= 2 + (x // 4 if phantom == "steps" else np.sin(x / 5 + y / 7.1 + z / 9.3))
    values[RADIUS > 12] = 1e-3 * np.eye(3)
    assert (states_of(values) == State.KNOWN).all()


def test_the_isotropic_surroundings_of_teems_helix_are_known():
    values = mdrgui.load(shared("helix/teem_helix_unmf.nrrd")).values
    assert np.array_equal(states_of(values) == State.KNOWN, values.any((3, 4)))


def test_a_painted_hole_of_noise_is_filled_from_constant_surroundings():
    with pytest.warns(UserWarning, match="was filled in"):
        result = mdrgui.restore(tissue_in(1e-3 * np.eye(3)), 0.1, inpaint=RADIUS <= 12, max_iter=5)
    np.testing.assert_allclose(md_of(result.values), 1e-3, rtol=1e-3)


@pytest.mark.parametrize("fluid", ["uniform lesion", "film", "bath"])
def test_fluid_at_the_surface_is_known(fluid):
    values = tissue_in(0, unit=1.5e-4)  # a fixed specimen, whose fluid has 15 times its MD
    if fluid == "uniform lesion":
        values[:10][RADIUS[:10] <= 12] = 2.2e-3 * np.eye(3)
    else:
        values[(11 if fluid == "film" else 9) < RADIUS] *= 15
    assert np.array_equal(states_of(values), RADIUS <= 12)
