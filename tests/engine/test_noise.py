"""The noise model against simulated noise, and denoising against repeat scans."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.environment import shared, thorough
from helpers.formulas import fractional_anisotropy
from helpers.tensors import write_nifti
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import mdrgui
from mdrgui.document.storing.opening import open_document
from mdrgui.document.storing.project import save_project
from mdrgui.image import kind_of, statistics_of
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_scan
from mdrgui_engine.grid.graph import ball
from mdrgui_engine.nlmmse import patch_groups
from mdrgui_engine.noise.model import Noise

BVALS, BVECS = phantoms.gradient_scheme(20)
GRID = (28, 30, 14)
EVERYWHERE = np.ones(GRID, bool)


def noise_of(image, inpaint=None):
    return statistics_of(image).noise(None, inpaint)[()]


def euclidean(values):
    return noise_of(mdrgui.Image(values, "euclidean"))


def filtered(noise, width):
    """Return the blurred noise, rescaled to variance 1, and its correlation between neighbours along x."""
    noise = ndimage.gaussian_filter(noise, width, axes=(0, 1, 2), mode="wrap")
    noise /= noise.std()
    return noise, np.mean(noise[1:] * noise[:-1])


@pytest.mark.parametrize("grid", [(3000,), (60, 60), (16, 16, 16), (2, 40, 40)])
@pytest.mark.parametrize("dim", [1, 6])
def test_the_noise_level_is_found_under_ramps_and_edges(grid, dim):
    ramp = np.indices(grid).sum(0)[..., None] * 0.5 + 9.0 * (np.indices(grid)[-1] > 7)[..., None]
    noise = euclidean(ramp + 0.2 * np.random.default_rng(0).normal(size=(*grid, dim)))
    assert noise.typical == pytest.approx(0.2, rel=0.08)
    assert max(noise.correlation) == 0


@pytest.mark.parametrize("width", [(0.7, 0, 0), (0.7, 0.7, 0), (0.7, 0.7, 0.7), (1.3, 1.3, 1.3)])
def test_filtered_noise_is_seen_whole(width):
    field, correlation = filtered(np.random.default_rng(0).normal(size=(36, 36, 30, 3)), width)
    noise = euclidean(0.2 * field)
    assert noise.typical == pytest.approx(0.2, rel=0.15)
    assert noise.correlation == pytest.approx(correlation * (np.array(width) > 0), abs=0.08)


def test_uneven_noise_and_unequal_components_are_seen():
    level, sizes = np.geomspace(0.1, 0.4, 40)[:, None, None], np.array([0.7, 1, 1.2, 1.2])
    noise = euclidean(level[..., None] * sizes * np.random.default_rng(0).normal(size=(40, 30, 20, 4)))
    found = np.median(noise.level, axis=(1, 2))[4:-4]
    np.testing.assert_allclose(found, level.ravel()[4:-4] * np.sqrt(np.mean(sizes**2)), rtol=0.1)
    np.testing.assert_allclose(noise.covariance, np.diag(sizes**2 / np.mean(sizes**2)), atol=0.1)


def test_a_probe_has_the_models_level_and_correlation():
    covariance = np.array([[1.5, 0.4], [0.4, 0.5]])
    draw = Noise(np.full(GRID, 3.0), covariance, (0.6, 0.0, 0.85)).sample(EVERYWHERE)
    np.testing.assert_allclose(np.cov(draw), 9 * covariance, atol=0.9)
    field = draw[0].reshape(GRID) / draw[0].std()
    found = [np.mean(field * np.roll(field, 1, axis)) for axis in range(3)]
    assert found == pytest.approx((0.6, 0, 0.85), abs=0.05)


def scan_of(truth, noise=0.0):
    return 1000 * (np.exp(-np.einsum("g,gi,xyzij,gj->xyzg", BVALS, BVECS, truth, BVECS)) + noise)


@pytest.fixture(scope="module")
def truth():
    tensors = phantoms.brain((40, 44, 14))[6:34, 7:37]
    return np.where(tensors.any((3, 4), keepdims=True), tensors, 8e-4 * np.eye(3))


def draw(seed=0):
    return np.random.default_rng(seed).normal(size=(*GRID, len(BVALS)))


def test_residuals_predict_the_error_of_the_fit(truth):
    field, correlation = filtered(draw(), (0.7, 0, 0))
    uneven = np.geomspace(0.004, 0.016, GRID[1])[:, None, None]
    tensors, noise, *_ = fit_scan(scan_of(truth, uneven * field), BVALS, BVECS, EVERYWHERE)
    error = np.sqrt(((tensors - truth) ** 2).sum((3, 4)) / 6)
    for voxels in np.array_split(np.argsort(noise.level.ravel()), 5):
        assert np.sqrt(np.mean((error / noise.level).ravel()[voxels] ** 2)) == pytest.approx(1, abs=0.12)
    assert noise.correlation == pytest.approx((correlation, 0, 0), abs=0.04)
    parts = (tensors - truth).reshape(-1, 9)[:, [0, 4, 8, 1, 2, 5]] * np.sqrt([1, 1, 1, 2, 2, 2])
    np.testing.assert_allclose(np.cov(parts.T / noise.level.ravel()), noise.covariance, atol=0.2)


def test_misfit_is_not_taken_for_noise():
    """Two fibres cross everywhere, which no tensor fits."""
    one, other = (np.broadcast_to(np.diag(d) * 1e-3, (*GRID, 3, 3)) for d in ([4, 0.2, 0.2], [0.2, 4, 0.2]))
    clean = (scan_of(one) + scan_of(other)) / 2
    tensors, noise, *_ = fit_scan(clean + 3 * draw(), BVALS, BVECS, EVERYWHERE)
    error = tensors - fit_scan(clean, BVALS, BVECS, EVERYWHERE).tensors
    assert noise.typical == pytest.approx(np.sqrt((error**2).sum((3, 4)).mean() / 6), rel=0.1)


def write_scan(dwi, volumes=slice(None)):
    np.savetxt("dwi.bval", BVALS[None, volumes])
    np.savetxt("dwi.bvec", BVECS[volumes].T)
    np.save("all.npy", EVERYWHERE)
    return write_nifti(Path("dwi.nii"), dwi[..., volumes])


@pytest.mark.thorough
def test_the_model_stays_with_the_image_and_its_project(truth, cli):
    path = write_scan(scan_of(truth, 0.03 * draw()))
    image = mdrgui.load(path, mask="all.npy")
    save_project(open_document([path], mask="all.npy").state, Path("a.mdrgui"))
    facts = json.loads(cli.ok("info", path, "--json"))["noise"]
    assert (facts["source"], facts["level"]) == ("residuals", pytest.approx(noise_of(image).typical, rel=0.1))
    assert "of MD" in cli.ok("info", path)
    cli.ok("restore", path, "out.nii", "--mask", "all.npy", "--alpha", 0, "--map", "noise")
    np.testing.assert_allclose(nib.load("out_noise.nii").get_fdata(), image.map("noise"), rtol=1e-6)
    path.unlink()
    assert np.array_equal(mdrgui.load("a.mdrgui").map("noise"), image.map("noise"))
    once = mdrgui.restore(image, model="nlmmse")
    assert mdrgui.restore(once.image, model="nlmmse").alpha < once.alpha / 2


def test_six_directions_leave_no_residuals(truth):
    image = mdrgui.load(write_scan(scan_of(truth, 0.01 * draw()), [0, 3, 6, 10, 14, 19, 22]), mask="all.npy")
    assert kind_of(image).noise is None
    errors = [np.abs(u - truth).mean() for u in (image.values, mdrgui.restore(image, model="nlmmse").values)]
    assert errors[1] < 0.8 * errors[0]


@pytest.mark.thorough
def test_a_scan_without_noise_is_left_alone(truth):
    image = mdrgui.load(write_scan(scan_of(truth)), mask="all.npy")
    for model in ("tv", "nlmmse"):
        assert np.abs(mdrgui.restore(image, model=model).values - truth).mean() < 1e-3 * truth.max()


@pytest.mark.sampled(3)
@pytest.mark.parametrize("axis", range(3))
def test_a_robust_fit_resists_dropouts(truth, axis):
    clean = scan_of(truth, 0.02 * draw())
    damaged, hit = clean.copy(), np.zeros(GRID, bool)
    for volume, where, factor in (
        (5, (3,), 0.3),
        (9, (3,), 0.6),
        (12, (8, slice(0, 12)), 0.4),
        (0, (10,), 0.5),
    ):
        np.moveaxis(damaged[..., volume], axis, 0)[where] *= factor
        np.moveaxis(hit, axis, 0)[where] = True

    def error(dwi, robust):
        return np.sqrt(np.mean((fit_scan(dwi, BVALS, BVECS, EVERYWHERE, robust).tensors - truth)[hit] ** 2))

    assert error(damaged, True) < 1.25 * error(clean, False) < 0.6 * error(damaged, False)
    assert fit_scan(clean, BVALS, BVECS, EVERYWHERE, robust=True).rejected < 1e-3


def test_robust_is_for_dwi(truth, cli):
    assert "left out as dropouts" in cli.ok(
        "fit", write_scan(scan_of(truth, 0.02 * draw())), "out.nii", "--robust"
    )
    assert "not DWI" in cli.refused("info", "out.nii", "--robust")


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("scan", "from_dwi", "target", "fa_target"),
    [
        thorough("siemens", True, 0.87, 0.92),
        ("canon", True, 0.80, 0.88),
        thorough("siemens", False, 0.87, 0.92),
        ("canon", False, 0.85, 0.9),
    ],
)
def test_real_noise_against_repeat_scans(scan, from_dwi, target, fa_target):
    folder = shared(f"repeats/{scan}")
    image = mdrgui.load(folder / "dwi.nii.gz", mask=folder / "mask.nii.gz")
    reference = nib.load(folder / "reference.nii.gz").get_fdata()
    judged, variance = reference.any(-1), json.loads((folder / "reference.json").read_text())["variance"]
    reference = reference[judged][:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    wanted = fractional_anisotropy(reference)

    def errors(tensors):
        apart, fa = tensors[judged] - reference, fractional_anisotropy(tensors[judged])
        squares = (apart**2).sum((1, 2)) - np.trace(apart, axis1=1, axis2=2) ** 2 / 3
        return np.sqrt([squares.mean() - variance, np.mean((fa - wanted) ** 2)]), fa[wanted > 0.3].mean()

    after, white = errors(mdrgui.restore(image if from_dwi else image.values, model="nlmmse").values)
    assert (after / errors(image.values)[0] <= (target, fa_target)).all()
    assert white == pytest.approx(wanted[wanted > 0.3].mean(), rel=0.04)


@given(
    st.integers(0, 99),
    st.sampled_from([1e-9, 1.0, 1e6]),
    st.sampled_from([(9,), (7, 8), (4, 5, 6), (1, 9, 2)]),
)
def test_the_model_scales_with_the_values_and_never_reads_unknown_ones(seed, scale, grid):
    rng = np.random.default_rng(seed)
    values, known = rng.normal(size=(*grid, 3, 3)), rng.random(grid) < 0.9
    values = 0.05 * (values + values.mT) + np.eye(3)
    other = np.where(known[..., None, None], scale * values, np.nan)
    levels = [noise_of(mdrgui.Image(v), ~known).level for v in (values, other)]
    np.testing.assert_allclose(levels[1], scale * levels[0], rtol=1e-4)


def test_a_search_fits_the_bits_that_rank_it():
    assert all(len(ball((999,) * n, radii.search)) <= 0x200 for n, radii in patch_groups._RADII.items())
