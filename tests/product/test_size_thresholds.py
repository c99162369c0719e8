"""An image just large enough to be solved in tiles gives the result of one just below that size."""

import numpy as np
import pytest
from helpers import samples
from helpers.environment import thorough

import mdrgui
from mdrgui.image import grid_of
from mdrgui_engine.fill import tiled
from mdrgui_engine.grid import parts
from mdrgui_engine.nlmmse import patches
from mdrgui_engine.solvers import primal_dual, tiles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def under_and_over(monkeypatch):
    """Restores one image twice, with the threshold above its size and then below it."""

    def restore(image, tile_cells, alpha="auto", **options):
        for module, name in ((tiles, "TILE_CELLS"), (tiled, "TILE_CELLS"), (patches, "_TILE_CELLS")):
            monkeypatch.setattr(module, name, tile_cells)
        monkeypatch.setattr(parts, "_LARGE", 10**9)
        under = mdrgui.restore(image, alpha, **options)
        monkeypatch.setattr(parts, "_LARGE", 1000)
        return under, mdrgui.restore(image, under.alpha, **options)

    return restore


@pytest.fixture
def work(monkeypatch):
    """The number of voxels in each iteration of the primal-dual solver, on a tile or on the whole."""
    sizes, step = [], primal_dual.Descent.step

    def counted(descent, *arguments, **keywords):
        sizes.append(len(descent.moves))
        return step(descent, *arguments, **keywords)

    monkeypatch.setattr(primal_dual.Descent, "step", counted)
    return sizes


def ramp(shape, slope, side, column=None):
    """A noisy phase ramp, its truth, and a square hole on the middle column."""
    truth = slope * np.indices(shape)[1] + 0.07 * np.indices(shape)[0]
    hole, column = np.zeros(shape, bool), column or shape[1] // 2
    hole[5 : 5 + side, column - side // 2 : column + side // 2] = True
    return np.angle(np.exp(1j * (truth + 0.5 * samples.noise(shape)))), truth, hole


def phase_error(result, truth, where):
    return np.abs(np.angle(np.exp(1j * (result.values - truth))))[where].mean()


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    ("model", "fill"), [("tv", "model"), thorough("tv", "guided"), thorough("tgv", "model")]
)
@pytest.mark.parametrize("kind", samples.KINDS, ids=lambda kind: kind.__name__)
def test_a_hole_on_a_seam_is_filled_alike(kind, model, fill, under_and_over):
    volume = kind in samples.VOLUMES
    sample = kind((28, 12, 8) if volume else (64, 36, 1))
    image = mdrgui.load(sample.path, **sample.options)
    hole = np.zeros(grid_of(image), bool)
    hole[np.s_[10:18, 3:9, 2:6] if volume else np.s_[28:36, 12:22]] = True
    under, over = under_and_over(image, 2000 if volume else 1500, model=model, fill=fill, inpaint=hole)
    assert under.converged and over.converged
    assert over.energy == pytest.approx(under.energy, rel=1e-3)
    start, first, second = (samples.embedded(one.values, image.manifold) for one in (image, under, over))
    # Total variation has many minimisers in a hole, and compact manifolds have a looser tol.
    for where, most in ((hole, 0.15), (~hole, 0.005)):
        assert np.linalg.norm((second - first)[where]) < most * np.linalg.norm((first - start)[where])


@pytest.mark.parametrize("kind", [thorough(kind) for kind in samples.KINDS], ids=lambda kind: kind.__name__)
def test_the_patch_filter_differs_by_little_of_what_it_removes(kind, under_and_over):
    """A large image has its noise calibrated on a sample, and each pass filters every other group."""
    sample = kind((32, 32, 16) if kind in samples.VOLUMES else (96, 96, 1))
    image = mdrgui.load(sample.path, **sample.options)
    hole = np.zeros(grid_of(image), bool)
    hole[np.s_[13:19, 13:19, 6:10] if hole.ndim == 3 else np.s_[44:52, 44:52]] = True
    under, over = under_and_over(image, 5000, model="nlmmse", inpaint=hole)
    start, first, second = (samples.embedded(one.values, image.manifold) for one in (image, under, over))
    for where in (hole, ~hole):
        assert np.linalg.norm((second - first)[where]) < 0.2 * np.linalg.norm((first - start)[where])


@pytest.mark.parametrize(
    ("shape", "slope", "alpha", "side"),
    [((96, 96), 0.15, 0.3, 20), ((96, 96), 1.0, 2.0, 8), ((40, 40, 8), 0.25, 0.3, 12)],
)
def test_fringes_run_on_through_a_seam(shape, slope, alpha, side, under_and_over):
    noisy, truth, hole = ramp(shape, slope, side)
    under, over = under_and_over(
        noisy, 48**2 if len(shape) == 2 else 3300, alpha, manifold="circle", inpaint=hole
    )
    assert phase_error(over, truth, hole) < 1.25 * phase_error(under, truth, hole)
    assert phase_error(over, truth, ~hole) == pytest.approx(phase_error(under, truth, ~hole), rel=0.01)


@pytest.mark.thorough
def test_a_ramp_at_the_real_threshold_has_its_hole_filled_alike():
    noisy, truth, hole = ramp((452, 452), 0.15, 20, column=226)
    errors = []
    for part in (np.s_[:440, :440], np.s_[:, :]):
        result = mdrgui.restore(noisy[part], 0.3, manifold="circle", inpaint=hole[part])
        errors.append(phase_error(result, truth[part], hole[part]))
    assert errors[1] < 1.1 * errors[0]


@pytest.mark.sampled(4)
@pytest.mark.parametrize("max_iter", [4, 20, 31])
@pytest.mark.parametrize("shape", [(64, 64), (24, 24, 6)])
def test_max_iter_bounds_the_computation(shape, max_iter, under_and_over, work):
    noisy, _, hole = ramp(shape, 0.15, shape[0] // 2)
    options = {"manifold": "circle", "inpaint": hole, "max_iter": max_iter, "tol": 1e-4}
    under, over = under_and_over(noisy, 1100, 0.3, **options)
    assert over.iterations <= max_iter
    in_tiles = sum(size for size in work if size < noisy.size)
    assert in_tiles <= (max_iter // 2 if max_iter >= 20 else 0) * noisy.size
    if max_iter == 4:
        assert np.abs(over.values - under.values)[~hole].max() < 0.01
