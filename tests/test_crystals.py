"""Rotations, their quotients, and the grains of a map."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import noise, write_ctf
from scipy import optimize
from scipy.spatial.transform import Rotation as Turn
from support import ROOT, shared

import mdrgui
from mdrgui.crystals import Phase
from mdrgui.image import with_meta
from mdrgui.kinds.orientations import CrystalOrientations
from mdrgui.kinds.pole_figures import colours_along, key_of
from mdrgui.render.scales import crystals_of
from mdrgui_engine.crystals.phantom import polycrystal
from mdrgui_engine.crystals.symmetry import LAUE_GROUPS, Symmetry, rotations_of
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.manifolds import quaternions
from mdrgui_engine.manifolds.rotation import Orientations, Rotation
from mdrgui_engine.models import MODELS

sys.path.append(str(ROOT / "benchmarks"))
import damage

pytestmark = pytest.mark.filterwarnings("ignore:.*(was filled in|stopped early)")
CUBE, TWIN = Turn.random(random_state=0), Turn.from_rotvec(np.radians(60) * np.ones(3) / 3**0.5)


def turns(values):
    return Turn.from_quat(values[..., :4].reshape(-1, 4), scalar_first=True)


def with_phase(turn, phase=1):
    return np.vstack([turn.as_quat(scalar_first=True).T, np.full(len(turn), phase)])


def map_of(regions, others, degrees=0.3, phases=1, **options):
    """The region 0 is one cubic grain, k is `others[k − 1]` of that, and −1 is unindexed."""
    own = Turn.concatenate([CUBE, *(CUBE * other for other in others)])[regions.ravel().clip(min=0)]
    noisy = Turn.from_rotvec(degrees * noise((regions.size, 3)), degrees=True) * own
    values = np.dstack([noisy.as_quat(scalar_first=True).reshape(*regions.shape, 4), phases * (regions >= 0)])
    return mdrgui.load(write_ctf("a.ctf", values), **options), own


def off(result, truth):
    """In degrees from these cubic orientations, and NaN where it is empty."""
    found = np.full(result.values.shape[:2], np.nan)
    there = np.isfinite(result.values[..., 0])
    found[there] = (
        (truth[there.ravel()].inv() * turns(result.values[there]))
        .reduce(right=Turn.create_group("O"))
        .magnitude()
    )
    return np.degrees(found)


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_the_geometry_is_scipys(seed, t):
    a, b = Turn.random(6, random_state=seed), Turn.random(6, random_state=seed + 1)
    space, x, y = Rotation(), with_phase(a)[:4], with_phase(b)[:4]
    way = space.segment(x, y)
    np.testing.assert_allclose(way.log().T, (b * a.inv()).as_rotvec(), atol=1e-12)
    assert (turns(way.point(t).T).inv() * Turn.from_rotvec(t * way.log().T) * a).magnitude().max() < 1e-12
    v = 0.3 * noise((3, 6), seed)
    reflected = space.log(y, space.reflect(way.point(0.5), space.exp(x, -v * 0.1))) / 0.1
    short = way.length < 3
    np.testing.assert_allclose(space.transport(way.turn(), v)[:, short], reflected[:, short], atol=1e-9)
    assert space.distance(space.nearest(2 * space.embedded(x)), x).max() < 1e-7
    angles = quaternions.to_euler(x)
    assert (Turn.from_euler("ZXZ", angles.T).inv() * a).magnitude().max() < 1e-12
    assert space.distance(quaternions.from_euler(angles), x).max() < 1e-12


@pytest.mark.parametrize("laue", LAUE_GROUPS)
def test_misorientations_and_colours_are_orixs(laue):
    from orix.crystal_map import Phase as OrixPhase
    from orix.plot import IPFColorKeyTSL
    from orix.quaternion import Orientation
    from orix.vector import Vector3d

    group, symmetry = OrixPhase(point_group=laue).point_group, Symmetry(laue)
    a, b = (Turn.random(300, random_state=seed) for seed in (0, 1))
    theirs = [Orientation.from_euler(one.as_euler("ZXZ"), group.proper_subgroup) for one in (a, b)]
    space = Orientations([rotations_of(symmetry)])
    expected = theirs[0].angle_with(theirs[1])
    np.testing.assert_allclose(space.distance(with_phase(a), with_phase(b)), expected, atol=1e-6)
    np.testing.assert_allclose(space.closeness(with_phase(a), with_phase(b)), np.cos(expected / 2), atol=1e-6)
    for axis in range(3):
        key = IPFColorKeyTSL(group, Vector3d(np.eye(3)[axis]))
        apart = np.abs(
            colours_along(axis, with_phase(a), [Phase("", symmetry)]) / 255 - key.orientation2color(theirs[0])
        )
        assert np.percentile(apart.max(1), 98) < 0.03  # the keys of some groups have jumps


@pytest.mark.parametrize(
    ("symmetry", "corners"),
    [
        (Symmetry("m-3m"), ["001", "101", "111"]),
        (Symmetry("6/mmm", "x"), ["0001", "2-1-10", "10-10"]),
        (Symmetry("6/mmm", "y"), ["0001", "10-10", "11-20"]),
        (Symmetry("4/mmm"), ["001", "100", "110"]),
    ],
)
def test_a_keys_corners_are_red_green_and_blue(symmetry, corners):
    key = key_of(symmetry)
    assert [name for name, _, _ in key.corners] == corners
    places = np.argwhere(key.pixels[..., 3])
    for channel, (_, across, down) in enumerate(key.corners):
        nearest = places[
            np.linalg.norm(places - np.array([down, across]) * key.pixels.shape[:2], axis=1).argmin()
        ]
        assert key.pixels[(*nearest, slice(3))] == pytest.approx(255 * np.eye(3)[channel], abs=25)


@pytest.mark.parametrize("shifted", [0, 1])
def test_a_hexagonal_lattice_has_six_neighbours_in_any_box(shifted):
    lattice = Lattice((9, 8), shifted).within((slice(1, 8), slice(2, 8)))
    rows, columns = np.indices((9, 8))[:, 1:8, 2:8].reshape(2, -1)
    places = np.column_stack([rows * 3**0.5 / 2, columns + (rows % 2 == shifted) / 2])
    around = lattice.neighbours(np.arange(42), lattice.around(1.5))
    for cell, found in enumerate(around.T):
        assert {*found} - {-1} == {
            *np.flatnonzero(np.isclose(np.linalg.norm(places - places[cell], axis=1), 1))
        }


@pytest.mark.parametrize("solver", ["primal-dual", "pdra", "cppa", "hqma"])
def test_every_solver_reaches_the_minimum_on_a_hexagonal_grid(solver):
    image = map_of(np.zeros((3, 3), int), [], 0.8)[0]
    image = with_meta(image, kind=CrystalOrientations(crystals=replace(crystals_of(image), shifted=1)))
    rows, columns = np.indices((3, 3)).reshape(2, -1)
    places = np.column_stack([rows * 3**0.5 / 2, columns + rows % 2 / 2])
    tails, heads = np.nonzero(np.triu(np.isclose(np.linalg.norm(places[:, None] - places, axis=-1), 1)))

    def energy(moves):
        found = Turn.from_rotvec(moves.reshape(-1, 3) / 100) * turns(image.values)
        return 0.5 * moves @ moves + 10 * (found[tails].inv() * found[heads]).magnitude().sum()

    result = mdrgui.restore(image, 0.001, solver=solver, delta=1e-5, tol=1e-7)
    assert 1e4 * result.energy == pytest.approx(optimize.minimize(energy, np.zeros(27)).fun, rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_no_result_depends_on_the_equivalents_or_crosses_a_boundary(model):
    regions = np.zeros((18, 24), int)
    regions[:, 8:], regions[:, 16:], regions[noise(regions.shape, 5) > 1.5] = 1, 2, -1
    step = Turn.from_rotvec([8, 0, 0], degrees=True)
    image, truth = map_of(regions, [step, step], phases=1 + (np.indices(regions.shape)[1] >= 16))
    result, indexed = mdrgui.restore(image, model=model), regions >= 0
    assert np.nanmean(off(result, truth)[indexed]) < 0.6 * np.nanmean(off(image, truth))

    values, group = image.values.copy(), Turn.create_group("O")
    chosen = group[np.random.default_rng(0).integers(24, size=indexed.sum())]
    values[indexed] = (turns(values[indexed]) * chosen).as_quat(scalar_first=True) * np.sign(
        noise((indexed.sum(), 1))
    )
    scrambled = mdrgui.restore(replace(image, values=values), model=model)
    assert scrambled.alpha == result.alpha
    assert damage.misorientations(result.image, scrambled.image).max() < 2e-3

    if model != "nlmmse":  # which measures the noise of all grains
        values = image.values.copy()
        values[regions == 1] = (
            Turn.from_rotvec([0, 40, 0], degrees=True) * turns(values[regions == 1])
        ).as_quat(scalar_first=True)
        plain, moved = (
            mdrgui.restore(one, 0.05, model=model, tol=1e-5) for one in (image, replace(image, values=values))
        )
        apart = damage.misorientations(plain.image, moved.image).reshape(regions.shape)
        assert apart[(regions == 0) | (regions == 2)].max() < 0.02


def test_the_grain_angle_decides_what_is_smoothed():
    regions = 1 * (np.indices((8, 8))[1] > 3)
    image, truth = map_of(regions, [Turn.from_rotvec([3, 0, 0], degrees=True)], 0)
    assert off(mdrgui.restore(image, 1), truth).min() > 1.4
    assert off(mdrgui.restore(mdrgui.load("a.ctf", grain_angle=2), 1), truth).max() < 1e-3
    assert [len(np.unique(mdrgui.load("a.ctf", grain_angle=angle).map("grains"))) for angle in (2, 4)] == [
        2,
        1,
    ]


def test_thin_twins_survive_and_wild_points_are_mended():
    rows, columns = np.indices((30, 30))
    whole = 1 * ((rows == 5) | (rows == columns + 8) | ((columns == 25) & (rows > 9)))
    regions, phases = whole.copy(), np.ones_like(whole)
    regions[5, 11], regions[18, 10], regions[20, 25] = -1, -1, -1
    regions[12, 18], regions[25, 3], regions[0, 0], phases[2, 20] = 2, 1, 2, 2
    image = map_of(regions, [TWIN, Turn.from_rotvec([0.3, 0.2, 0])], phases=phases)[0]
    result = mdrgui.restore(image)
    assert off(result, Turn.concatenate([CUBE, CUBE * TWIN])[whole.ravel()]).max() < 1
    assert (result.counts["missing"], np.unique(result.image.map("phases")).tolist()) == (7, [1])


def test_a_map_whose_grains_are_single_points_is_left_alone():
    values = with_phase(Turn.random(100, random_state=0)).T.reshape(10, 10, 5)
    result = mdrgui.restore(image := mdrgui.load(write_ctf("a.ctf", values)))
    assert np.percentile(damage.misorientations(image, result.image), 90) < 1e-4


@pytest.mark.parametrize("fill", ["guided", "model"])
def test_pores_and_cracks_stay_empty_unless_they_are_painted(fill):
    rows, columns = np.indices((60, 60))
    pore, crack = np.hypot(rows - 15, columns - 45) <= 6, (rows >= columns) & (rows < columns + 3)
    small = (np.abs(rows - 45) < 2) & (np.abs(columns - 10) < 3)
    image, truth = map_of(-1 * (pore | crack | small), [])
    assert np.array_equal(np.isnan(off(mdrgui.restore(image, 0.003, fill=fill), truth)), pore | crack)
    found = off(mdrgui.restore(image, 0.003, fill=fill, inpaint=pore), truth)
    assert (np.array_equal(np.isnan(found), crack), found[pore].max() < 0.4) == (True, True)


@pytest.mark.parametrize("width", [2, 3])
def test_an_unindexed_boundary_is_filled_but_a_wavy_crack_across_it_is_not(width):
    rows, columns = np.indices((90, 90))
    band, crack = (columns >= 44) & (columns < 44 + width), np.abs(rows - 45 - 8 * np.sin(columns / 8)) < 1.4
    image = map_of(np.where(band | crack, -1, columns > 44), [TWIN])[0]
    empty = np.isnan(mdrgui.restore(image, 0.003).values[..., 0])
    assert (empty[:25].any(), empty[65:].any(), empty[crack].mean() > 0.85) == (False, False, True)


def test_a_grain_that_is_bent_through_a_symmetry_is_restored_as_one():
    bend = Turn.from_rotvec(np.outer(np.indices((8, 100))[1], [0, 0, 1.5]), degrees=True)
    noisy = (Turn.from_rotvec(0.4 * noise((800, 3)), degrees=True) * bend).reduce(
        right=Turn.create_group("O")
    )
    image = mdrgui.load(write_ctf("a.ctf", with_phase(noisy).T.reshape(8, 100, 5)))
    assert image.map("grains").max() == 1
    assert off(mdrgui.restore(image, model="tgv"), bend).mean() < 0.4 * off(image, bend).mean()


def test_the_kernel_average_leaves_out_boundaries():
    columns = np.indices((5, 6))[1]
    own = Turn.from_rotvec(np.outer(columns + 20 * (columns > 2), [0, 1, 0]), degrees=True)
    kam = mdrgui.load(write_ctf("a.ctf", with_phase(own).T.reshape(5, 6, 5))).map("kam")
    assert kam[2] == pytest.approx([1 / 3, 1 / 2, 1 / 3] * 2, abs=1e-3)


@pytest.mark.parametrize(("model", "grid"), [("tv", (200,)), ("tgv", (16, 14)), ("nlmmse", (9, 8, 7))])
def test_plain_rotations_are_restored_whatever_their_signs(model, grid):
    truth = Turn.from_rotvec(np.outer(np.indices(grid)[0], [0.03, 0.04, 0]) + np.array([0, 0, 3]))
    noisy = (
        (Turn.from_rotvec(0.1 * noise((len(truth), 3))) * truth).as_quat(scalar_first=True).reshape(*grid, 4)
    )
    signs, hole = np.sign(noise((*grid, 1), 2)), noise(grid, 3) > 1.6
    one, other = (
        mdrgui.restore(v, manifold="rotation", model=model, inpaint=hole).values
        for v in (noisy, signs * noisy)
    )
    assert (turns(one).inv() * truth).magnitude().mean() < 0.5 * (
        turns(noisy).inv() * truth
    ).magnitude().mean()
    np.testing.assert_allclose((signs * other)[~hole], one[~hole], atol=1e-5)


def test_the_example_has_fewer_errors_and_a_large_map_the_same_result(monkeypatch):
    from mdrgui_engine.grid import parts
    from mdrgui_engine.solvers import tiles

    truth, measured, contrast = polycrystal((50, 60))
    image = mdrgui.load(write_ctf("a.ctf", measured, contrast))
    plain = mdrgui.restore(image, 0.004, tol=1e-4)
    assert np.nanmedian(off(plain, turns(truth))) < 0.3 * np.nanmedian(off(image, turns(truth)))
    monkeypatch.setattr(parts, "_LARGE", 500)
    monkeypatch.setattr(tiles, "_CELLS", 900)
    tiled = mdrgui.restore(image, 0.004, tol=1e-4)
    assert tiled.energy == pytest.approx(plain.energy, rel=1e-5)


def test_damaged_twins_are_restored_within_the_limits():
    truth = mdrgui.load(shared("ebsd/twins.ctf"))
    image, lost = damage.damaged(truth, seed=11)
    assert np.less(damage.errors(truth, mdrgui.restore(image).image, lost), (0.35, 0.41, 5)).all()
