"""Kinds of data: naming one, covariance matrices, and a kind that is defined outside the package."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import samples
from hypothesis import given, settings
from hypothesis import strategies as st
from support import spd_distance

import mdrgui
from mdrgui.document.document import Document
from mdrgui.document.state.solver_result import solve
from mdrgui.document.storing.opening import open_document
from mdrgui.document.storing.project import save_project
from mdrgui.image import kind_of, with_meta
from mdrgui.kinds import KINDS
from mdrgui.kinds.base import Kind
from mdrgui.kinds.parts import Display, Map
from mdrgui.legends import Legend


def noisy_covariances(grid=(14, 12), n=3):
    return 1e3 * samples.smooth_tensors(grid, n, rough=0.12)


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


@pytest.mark.parametrize("ending", [".npz", ".mat", ".nii", ".nrrd", ".mif"])
@pytest.mark.parametrize("kind", ["diffusion", "structure", "covariance"])
def test_an_export_opens_as_its_kind(kind, ending, cli):
    np.save("in.npy", values := noisy_covariances((8, 7, 4)))
    cli("restore", "in.npy", f"out{ending}", "--kind", kind.upper())
    image = mdrgui.load(f"out{ending}")
    assert kind_of(image).key == kind
    np.testing.assert_allclose(image.world_values(), mdrgui.restore(values, kind=kind).values, atol=1e-6)
    assert kind_of(mdrgui.load(f"out{ending}", kind="diffusion")).key == "diffusion"


def test_the_default_kind_is_diffusion_and_a_loaded_image_can_take_another():
    np.save("in.npy", values := noisy_covariances())
    assert np.array_equal(mdrgui.restore(values).values, mdrgui.restore(values, kind="diffusion").values)
    image = mdrgui.load("in.npy")
    expected = mdrgui.restore(values, kind="covariance").values
    assert np.array_equal(mdrgui.restore(image, kind="covariance").values, expected)


def test_a_kind_that_does_not_fit_is_refused(cli):
    with pytest.raises(mdrgui.InputError, match="unknown kind 'covariances'; choose one of diffusion, "):
        mdrgui.restore(noisy_covariances(), kind="covariances")
    with pytest.raises(mdrgui.InputError, match="covariance is for spd values, not circle"):
        mdrgui.restore(np.zeros((4, 4)), manifold="circle", kind="covariance")
    scan = samples.dwi((8, 7, 4)).path
    assert "computed from DWI" in cli.refused("info", scan, "--kind", "covariance")


@dataclass(frozen=True, eq=False, kw_only=True)
class Wind(Kind):
    """Horizontal wind velocities, with the quality of each measurement."""

    quality: np.ndarray | None = None

    key, manifolds, name = "wind", ("euclidean",), "wind velocities"
    maps = {"speed": Map("Speed", lambda values: np.linalg.norm(values, axis=-1))}  # noqa: RUF012
    display = Display()

    def data_weights(self, limit):
        return self.quality

    def colours(self, values, how):
        return np.tile(np.uint8([255, 0, 255]), (len(values), 1)), Legend(
            "Wind", key=(("any", (255, 0, 255)),)
        )


@pytest.fixture
def wind(monkeypatch):
    monkeypatch.setitem(KINDS, "wind", Wind)
    truth = samples.smooth((20, 16), 2)
    np.save("wind.npy", truth + 0.4 * samples.noise(truth.shape))
    return truth


def test_a_kind_from_outside_is_loaded_restored_drawn_and_stored(wind, cli, in_process):
    image = mdrgui.load("wind.npy", kind="wind")
    result = mdrgui.restore(image)
    assert np.linalg.norm(result.values - wind) < 0.7 * np.linalg.norm(image.values - wind)
    assert np.array_equal(result.image.map("speed"), np.linalg.norm(result.values, axis=-1))
    mdrgui.save(result.image, "restored.nii")
    assert isinstance(kind_of(mdrgui.load("restored.nii")), Wind)

    quality = np.where(np.indices((20, 16))[0] < 10, 1e3, 1.0)
    document = Document.of(with_meta(image, kind=replace(kind_of(image), quality=quality)))
    document.set_settings(alpha=0.5)
    document.accept(solve(document.task))
    moved = document.result.restored().map("moved")
    assert moved[:10].max() < 0.01 < 0.2 < moved[10:].mean()
    save_project(document.state, Path("wind.mdrgui"))
    again = open_document([Path("wind.mdrgui")])
    assert (type(kind_of(again.image)), again.is_final) == (Wind, True)
    assert np.array_equal(kind_of(again.image).quality, quality)
    assert np.array_equal(again.result.values(), document.result.values())

    cli.ok("render", "wind.mdrgui", "wind.png", "--width", 400)
    assert (np.array(PIL.Image.open("wind.png"))[..., :3] == (255, 0, 255)).all(-1).mean() > 0.3
    assert json.loads(cli.ok("info", "wind.npy", "--kind", "wind", "--json"))["manifold"] == "euclidean"
    assert cli("batch", "wind.npy", "--kind", "wind", "--out-dir", "out", "--map", "speed")[0] == 0


def test_the_window_opens_and_restores_a_kind_from_outside(wind, user):
    user.open("wind.npy", kind="wind")
    assert (kind_of(user.document.image).name, user.document.result.converged) == ("wind velocities", True)


def test_a_project_of_an_unknown_kind_is_refused_by_its_name(wind, monkeypatch):
    save_project(open_document([Path("wind.npy")], kind="wind").state, Path("wind.mdrgui"))
    monkeypatch.delitem(KINDS, "wind")
    with pytest.raises(mdrgui.InputError, match="unknown kind 'wind'"):
        mdrgui.load("wind.mdrgui")
