"""Covariance matrices, and how they differ from diffusion tensors."""

import numpy as np
import pytest
from helpers import samples
from helpers.formulas import spd_distance
from helpers.samples import noisy_covariances
from hypothesis import given, settings
from hypothesis import strategies as st

import mdrgui
from mdrgui.image import kind_of


@pytest.mark.sampled(6)
@pytest.mark.parametrize("n", [2, 3, 4])
@pytest.mark.parametrize("model", ["tv", "nlmmse"])
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), decades=st.sampled_from([0, 1, 4]))
def test_the_restoration_of_covariances_does_not_depend_on_the_basis(n, model, seed, decades):
    rng, values = np.random.default_rng(seed), noisy_covariances(n=n)
    basis = 10.0 ** rng.uniform(-decades, decades, (n, 1)) * (np.eye(n) + 0.4 * rng.normal(size=(n, n)))
    plain, changed = (
        mdrgui.restore(one, model=model, kind="covariance") for one in (values, basis @ values @ basis.T)
    )
    assert (changed.alpha, changed.counts) == (pytest.approx(plain.alpha, rel=0.01), plain.counts)
    back = np.linalg.solve(basis, np.linalg.solve(basis, changed.values).mT)
    assert spd_distance(back, plain.values).mean() < 0.01 * spd_distance(values, plain.values).mean()


def test_rescaled_covariances_are_denoised():
    """Taken for diffusion tensors, they got an α near 0."""
    units = np.diag([3, 1, 0.5])
    truth, noisy = (units @ samples.smooth_tensors((24, 24), rough=rough) @ units for rough in (0, 0.15))
    restored = mdrgui.restore(noisy, kind="covariance").values
    assert spd_distance(restored, truth).mean() < 0.5 * spd_distance(noisy, truth).mean()


def test_holes_and_background_of_covariances_are_found_in_any_units():
    units = np.diag([1e4, 1, 1e-4])
    values = units @ noisy_covariances() @ units
    values[0], values[5, 5], values[7, 7] = 0, np.nan, -values[7, 7]
    result = mdrgui.restore(values, kind="covariance")
    assert result.counts == {"outside": 12, "known": 154, "missing": 2, "stranded": 0}
    assert not result.values[0].any()


@pytest.mark.sampled(6)
@pytest.mark.parametrize("ending", [".npz", ".mat", ".nii", ".nrrd", ".mif"])
@pytest.mark.parametrize("kind", ["diffusion", "structure", "covariance"])
def test_an_export_opens_as_its_kind(kind, ending, cli):
    np.save("in.npy", values := noisy_covariances((8, 7, 4)))
    cli("restore", "in.npy", f"out{ending}", "--kind", kind.upper())
    image = mdrgui.load(f"out{ending}")
    assert kind_of(image).key == kind
    np.testing.assert_allclose(image.world_values(), mdrgui.restore(values, kind=kind).values, atol=1e-6)
    assert kind_of(mdrgui.load(f"out{ending}", kind="diffusion")).key == "diffusion"


@pytest.mark.thorough
def test_the_default_kind_is_diffusion_and_a_loaded_image_can_take_another():
    np.save("in.npy", values := noisy_covariances())
    assert np.array_equal(mdrgui.restore(values).values, mdrgui.restore(values, kind="diffusion").values)
    image = mdrgui.load("in.npy")
    expected = mdrgui.restore(values, kind="covariance").values
    assert np.array_equal(mdrgui.restore(image, kind="covariance").values, expected)
