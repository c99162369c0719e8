"""Known, missing and outside voxels."""

from unittest import mock

import numpy as np
import pytest
from helpers.environment import shared
from helpers.formulas import spd_distance, tv_energy
from helpers.tensors import random_spd
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import mdrgui
from mdrgui.formats.common import files
from mdrgui_engine.grid import parts
from mdrgui_engine.grid.states import State, mark_stranded

PAPERS = ["pdra", "cppa", "hqma"]
ALL = [*PAPERS, "primal-dual"]
MODELS = ["tv", "isotropic", "huber", "tgv", "tv-l1", "quadratic", "nlmmse"]
TISSUE = 1e-3 * random_spd((6, 5))


def framed(background):
    image = np.empty((12, 11, 3, 3))
    image[:] = background
    image[3:9, 3:8] = TISSUE
    return image


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    "background",
    [0, np.nan, 1e-10 * np.eye(3), 1e-10, 1e-11 * random_spd((12, 11))],
    ids=["zero", "nan", "itk", "flat", "noise"],
)
@pytest.mark.parametrize("solver", ALL)
def test_the_background_does_not_leak_into_the_rim(background, solver):
    image = framed(background)
    result = mdrgui.restore(image, 0.2, solver=solver, max_iter=20)
    assert result.counts == {"known": 30, "missing": 0, "outside": 102, "stranded": 0}
    image[3:9, 3:8] = mdrgui.restore(TISSUE, 0.2, solver=solver, max_iter=20).values
    # The parity of the frame changes the order of CPPA's proxes.
    np.testing.assert_allclose(result.values, image, atol=2e-5 if solver == "cppa" else 1e-7)
    assert np.array_equal(result.values[:3], image[:3], equal_nan=True)


@pytest.mark.parametrize(
    "damage",
    [
        np.nan,
        np.inf,
        -np.eye(3),
        np.diag([1e-3, 1e-3, -1e-4]),
        np.diag([1e-3, 1e-3, 1e-9]),
        5e-10 * random_spd((), spread=0.01),
    ],
)
def test_invalid_voxels_are_filled_like_painted_ones(damage):
    image, painted = framed(0), np.zeros((12, 11), bool)
    painted[5, 5] = True
    expected = mdrgui.restore(image, 0.2, inpaint=painted)
    image[5, 5] = damage
    result = mdrgui.restore(image, 0.2)
    assert result.counts["missing"] == 1
    assert np.array_equal(result.values, expected.values)
    domain = framed(0).any((2, 3))
    assert result.energy == pytest.approx(tv_energy(result.values, image, 0.2, domain & ~painted, domain))


def test_a_single_slice_is_not_all_border():
    image = TISSUE[:, :, None].copy()
    image[2, 2] = np.nan
    assert mdrgui.restore(image, 0.1).counts["missing"] == 1


@pytest.mark.sampled(4)
@pytest.mark.parametrize("model", MODELS)
def test_masks_and_missing_voxels_with_no_known_neighbour(model):
    image, painted, mask = framed(0), np.zeros((12, 11), bool), np.ones((12, 11), np.int16)
    painted[0, 0] = painted[2, 4] = painted[6, 6] = True
    mask[8] = 0
    with pytest.warns(UserWarning, match="1 missing voxels have no known neighbour"):
        result = mdrgui.restore(image, 0.1, mask=mask, inpaint=painted, model=model)
    assert result.counts == {"known": 24, "missing": 2, "outside": 105, "stranded": 1}
    assert not result.values[0, 0].any()
    assert np.array_equal(result.values[8], image[8])
    assert np.linalg.eigvalsh(result.values[2, 4])[0] > 1e-4
    image[6, 6] *= 50
    with pytest.warns(UserWarning):
        again = mdrgui.restore(image, 0.1, mask=mask, inpaint=painted, model=model)
    assert np.array_equal(again.values, result.values)


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_image_comes_back_as_it_is(model):
    result = mdrgui.restore(np.zeros((4, 4, 3, 3)), model=model)
    assert (result.values.any(), result.energy, result.iterations, result.counts["outside"]) == (
        False,
        0,
        0,
        16,
    )


@pytest.mark.sampled(6)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_scaling_a_brain_scales_the_result(model, scale):
    image = mdrgui.load(shared("brain/fsl_ortho_tensor.nii.gz")).values[10:34, 20:44, 18]
    plain, scaled = (mdrgui.restore(image * factor, model=model) for factor in (1, scale))
    assert (scaled.counts, scaled.alpha) == (plain.counts, plain.alpha)
    np.testing.assert_allclose(scaled.values / scale, plain.values, atol=1e-7)


@pytest.mark.parametrize("model", ["tv", "isotropic", "huber", "quadratic", "tgv"])
def test_the_result_does_not_depend_on_the_axes(model):
    change = np.array([[1, 0.5, 0], [0, 2, 0.3], [-1, 0, 1]])
    plain, changed = (
        mdrgui.restore(f, 0.1, model=model, tol=1e-6).values for f in (TISSUE, change @ TISSUE @ change.T)
    )
    assert spd_distance(change @ plain @ change.T, changed).max() < 1e-4


def test_dipys_clipped_tensors_are_missing():
    result = mdrgui.restore(mdrgui.load(shared("brain/dipy_cli_default_axis.nii.gz")), 0.05, max_iter=1)
    assert result.counts["known"] + result.counts["missing"] == 60782
    assert np.linalg.eigvalsh(result.values[result.values.any((3, 4))])[:, 0].min() > 1e-8


def test_pixels_with_no_variance_are_missing():
    values = np.tile([5.0, 1.0], (4, 4, 1))
    values[0, 0], values[2, 2] = (0, 0), (9, 0)
    result = mdrgui.restore(values, 0.1, manifold="gaussian")
    assert result.counts["missing"] == 2
    assert result.values == pytest.approx(np.tile([5.0, 1.0], (4, 4, 1)))


def test_the_arguments_are_not_changed():
    image, painted = framed(0), np.zeros((12, 11), bool)
    painted[5, 5] = True
    image.flags.writeable = painted.flags.writeable = False
    assert not np.shares_memory(mdrgui.restore(image, 0.1, inpaint=painted, mask=~painted).values, image)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": -1}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"alpha": "big"}, "alpha"),
        ({"alpha": None}, "alpha"),
        ({"eta": 0}, "eta"),
        ({"lam": 1.5}, "lambda"),
        ({"delta": 0}, "delta"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"solver": "adam"}, "pdra"),
        ({"model": "bm3d"}, "nlmmse"),
        ({"manifold": "torus"}, "gaussian"),
        ({"manifold": "spd1"}, "3×3"),
        ({"mask": np.ones((2, 2))}, "2×2.*6×5"),
        ({"inpaint": [["a"]]}, "real numbers"),
        ({"callback": 3}, "callback"),
        ({"image": np.ones((4, 3, 2))}, "shape"),
        ({"image": np.eye(3)}, "grid"),
        ({"image": TISSUE[:0]}, "non-empty"),
        ({"image": TISSUE + 0j}, "real numbers"),
        ({"image": np.triu(TISSUE)}, "not symmetric"),
        ({"image": "a.nii"}, "real numbers"),
        ({"image": random_spd((3,), 2) * 9, "manifold": "spd1"}, "determinant 1"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(mdrgui.InputError, match=cause):
        mdrgui.restore(**{"image": TISSUE, "alpha": 0.1} | options)


def test_a_job_that_will_not_fit_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setattr(files, "available_memory", lambda: 2e8)
    with pytest.raises(mdrgui.InputError, match=r"about \d\.\d GB of memory, but 0.2 GB is free"):
        mdrgui.restore(np.broadcast_to(np.eye(3), (50, 50, 50, 3, 3)), 0.1, solver="hqma")


@pytest.mark.parametrize("few", [0, 1])
@given(st.lists(st.integers(1, 7), min_size=1, max_size=3), st.integers(0, 999))
def test_stranded_voxels_are_those_of_parts_with_nothing_known(few, shape, seed):
    states = np.random.default_rng(seed).choice(np.uint8([0, 1, 2]), shape[::-1], p=[0.5, 0.1, 0.4]).T
    labels = ndimage.label(states)[0]
    expected = np.where((states == 2) & ~np.isin(labels, labels[states == 1]), State.STRANDED, states)
    with mock.patch.object(parts, "_FEW", few):
        mark_stranded(states)
    assert np.array_equal(states, expected)
