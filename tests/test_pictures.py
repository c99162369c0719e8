"""Stacks, volumes and structure tensors, as Fiji, CT scanners and scikit-image save them."""

import csv
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import rgb_to_hsv
from scipy import ndimage
from skimage.feature import structure_tensor
from support import shared

import mdrgui
from mdrgui.document.analysis.orientations import save_orientations
from mdrgui.document.document import Document
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Task
from mdrgui.document.storing.project import load_project, save_project
from mdrgui.image import image_from_array
from mdrgui.render.canvas import Canvas
from mdrgui.render.context import PaneRole
from mdrgui.render.scene import Scene
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.grid.tiling import PreviewObserver
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import tiles
from mdrgui_engine.tensors.measures import Measures, adjugates

RNG = np.random.default_rng(0)
TC = (RNG.normal(0, 2, (10, 2, 12, 14)) + np.array([100, 1000])[:, None, None]).astype(np.float32)
GREY = RNG.integers(90, 110, (10, 12, 14), np.uint8)


def imagej(data, axes, name="a.tif", resolution=None, colormap=None, **metadata):
    options = {"truncate": True} if metadata.pop("truncate", False) else {}
    tifffile.imwrite(
        name,
        data,
        imagej=True,
        metadata={"axes": axes, **metadata},
        resolution=resolution,
        colormap=colormap,
        **options,
    )
    return name


def stripes(shape, degrees, noise=0.0):
    rows, columns = np.indices(shape)
    angle = np.radians(degrees)
    waves = np.sin((columns * np.sin(angle) + rows * np.cos(angle)) / 2.5)
    return (100 + 50 * waves + np.random.default_rng(1).normal(0, noise, shape)).astype(np.float32)


def picture(data, **options):
    tifffile.imwrite("p.tif", data)
    return mdrgui.load("p.tif", **options)


def fibres(direction, shape=(28, 28, 28), spacing=(1, 1, 1), noise=0.0):
    """Constant along `direction`, which is in the axes of the array."""
    across = np.linalg.svd([direction])[2][1:]
    u, v = np.tensordot(across * spacing, np.indices(shape), 1)
    return (np.sin(u / 2) + np.sin(v / 2.3) + np.random.default_rng(2).normal(0, noise, shape)).astype(
        np.float32
    )


def degrees_off(found, direction):
    cosines = np.abs(found[(slice(5, -5),) * 3] @ direction) / np.linalg.norm(direction)
    return np.degrees(np.arccos(cosines.clip(max=1))).mean()


@pytest.mark.parametrize("axes", ["imagej", "TCYX", "CTYX"])
def test_channels_are_never_pooled_as_time(axes, cli):
    if axes == "imagej":
        imagej(TC, "TCYX")
    else:
        tifffile.imwrite(
            "a.tif", TC if axes == "TCYX" else TC.swapaxes(0, 1), ome=True, metadata={"axes": axes}
        )
    with pytest.raises(mdrgui.InputError, match="2 channels; choose one with --channel"):
        mdrgui.load("a.tif")
    for channel in (0, 1):
        cli.ok("convert", "a.tif", "b.npy", "--channel", channel, "--force")
        wanted = np.stack([TC[:, channel].mean(0), TC[:, channel].std(0)], -1)
        np.testing.assert_allclose(mdrgui.load("b.npy").values, wanted, rtol=1e-4)
    for channel in (2, -1, 0.5, True):
        with pytest.raises(mdrgui.InputError, match="no channel"):
            mdrgui.load("a.tif", channel=channel)
    with pytest.raises(mdrgui.InputError, match="only pictures"):
        mdrgui.load("b.npy", channel=0)


def test_a_composite_is_one_picture():
    both = mdrgui.load(imagej(np.array([stripes((20, 20), 30, 5), np.zeros((20, 20), "f4")]), "CYX"))
    np.testing.assert_allclose(both.values, picture(stripes((20, 20), 30, 5)).values)
    with pytest.warns(UserWarning, match="flat everywhere"):
        assert not mdrgui.load("a.tif", channel=1).values.any()


def test_slices_are_a_volume_if_they_have_a_spacing():
    image = mdrgui.load(imagej(GREY, "ZYX", resolution=(2, 4), spacing=2, unit="um"))
    assert image.values.shape == (12, 14, 10, 3, 3)
    np.testing.assert_allclose(nib.affines.voxel_sizes(image.affine), [0.25e-3, 0.5e-3, 2e-3])
    np.testing.assert_allclose(mdrgui.load("a.tif", manifold="gaussian").map("mu"), GREY.mean(0))
    plain = mdrgui.load(imagej(GREY, "ZYX"))
    assert (plain.manifold, "--manifold spd" in plain.notes[-1]) == ("gaussian", True)
    assert mdrgui.load("a.tif", manifold="spd").values.shape == (12, 14, 10, 3, 3)
    assert picture(GREY).manifold == "gaussian"


def test_a_volume_in_time_gives_gaussians_in_3d():
    data = RNG.normal(50, 3, (6, 5, 7, 8)).astype("f4")
    sizes = {"PhysicalSizeX": 2, "PhysicalSizeY": 2, "PhysicalSizeZ": 5000, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite("a.tif", data, ome=True, metadata={"axes": "TZYX"} | sizes)
    image = mdrgui.load("a.tif")
    np.testing.assert_allclose(image.map("mu"), np.moveaxis(data.mean(0), 0, -1), rtol=1e-5)
    np.testing.assert_allclose(nib.affines.voxel_sizes(image.affine), [2e-3, 2e-3, 5e-3])


def test_one_directory_and_a_palette_hide_nothing():
    green = np.outer([0, 1, 0], np.arange(256) * 257).astype(np.uint16)
    for options in ({"colormap": green}, {"truncate": True}):
        np.testing.assert_allclose(mdrgui.load(imagej(GREY, "TYX", **options)).map("mu"), GREY.mean(0))
    Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[:-500])
    with pytest.raises(mdrgui.InputError, match="truncated"):
        mdrgui.load("cut.tif")


@pytest.mark.parametrize(
    ("name", "channel", "mu"),
    [
        ("hyperstack_TC", 0, 99.5),
        ("hyperstack_TC.ome", 1, 999.5),
        ("imagej_one_ifd", None, 99.5),
        ("imagej_green_lut", None, 99.6),
    ],
)
def test_the_shared_stacks(name, channel, mu):
    assert mdrgui.load(shared(f"cases/pictures/{name}.tif"), channel=channel).map(
        "mu"
    ).mean() == pytest.approx(mu, abs=0.1)


@settings(max_examples=8)
@given(st.tuples(*[st.floats(-1, 1)] * 3).filter(lambda d: np.linalg.norm(d) > 0.3), st.sampled_from([1, 2]))
def test_fibres_of_known_direction(direction, depth):
    volume = fibres(direction, (24, 24, 20), (1, 1, depth))
    image = mdrgui.load(imagej(np.moveaxis(volume, -1, 0), "ZYX", spacing=depth))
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


def test_a_volume_is_restored_painted_and_exported_in_scanner_axes(cli):
    direction, affine = np.array([1, 2, 2]) / 3, np.diag([-0.1, 0.1, 0.1, 1])
    nib.Nifti1Image(fibres(direction, (22, 22, 22), noise=1.0), affine).to_filename("ct.nii")
    hole = np.linalg.norm(np.indices((22, 22, 22)) - 11, axis=0) < 3
    np.save("hole.npy", hole)
    maps = ("--map", "fibre", "--map", "coherence", "--fill", "guided", "--inpaint", "hole.npy")
    cli.ok("restore", "ct.nii", "out.mif", "--manifold", "spd", "--rho", 1.2, "--alpha", 0.3, *maps)
    before, after = mdrgui.load("ct.nii", manifold="spd", rho=1.2), mdrgui.load("out.mif")
    in_scanner = direction * [-1, 1, 1]
    assert degrees_off(after.map("fibre"), in_scanner) < 0.8 * degrees_off(before.map("fibre"), direction)
    assert np.abs(after.map("fibre")[hole] @ in_scanner).mean() > 0.95
    save_project(Document.of(after).state, Path("a.mdrgui"))
    np.testing.assert_array_equal(
        load_project(Path("a.mdrgui")).image.map("coherence"), after.map("coherence")
    )


@pytest.mark.parametrize("manifold", ["spd", "spd1"])
@pytest.mark.parametrize("first", [True, False])
def test_the_arrays_of_scikit_image(manifold, first):
    parts = np.array(structure_tensor(stripes((30, 34), 30, 3), 2, mode="reflect"))
    np.save("a.npy", stored := parts if first else np.moveaxis(parts, 0, -1))
    image = mdrgui.load("a.npy", manifold=manifold)
    assert np.median(image.map("orientation")) == pytest.approx(30, abs=1.5)
    mdrgui.save(image, "b.npy")
    assert np.load("b.npy").shape == stored.shape
    np.testing.assert_allclose(mdrgui.load("b.npy").values, image.values)
    with pytest.warns(UserWarning, match="looks like structure tensors; give --manifold spd"):
        mdrgui.load("a.npy")


def test_a_flat_background_is_outside():
    radius = np.linalg.norm(np.indices((60, 60)) - 30, axis=0)
    result = mdrgui.restore(picture(stripes((60, 60), 30, 5) * (radius < 18)))
    assert not result.image.map("coherence")[radius > 24].any()
    assert not result.image.map("filled")[radius > 20].any()
    assert result.image.map("coherence")[radius < 18].all()


def test_adjugates_are_inverses():
    for n in (2, 3):
        a = RNG.normal(size=(5, n, n))
        a = a @ a.mT
        np.testing.assert_allclose(adjugates(a), np.linalg.inv(a) * np.linalg.det(a)[:, None, None])


def draw_list(image, size=400, **view):
    return Scene(Document.of(image, **view)).draw_list(PaneRole("before"), size, size)


@pytest.mark.parametrize("side", [30, 200, 700])
@pytest.mark.parametrize(("along", "angle"), [(False, 120), (True, 30)])
def test_glyphs_lie_across_or_along_and_pool_when_zoomed_out(side, along, angle):
    glyphs = draw_list(picture(stripes((side, side), 30, 2)), along=along).glyphs
    xx, yy, _, xy, _, _ = glyphs.tensors
    assert np.median(np.degrees(np.arctan2(2 * xy, xx - yy) / 2) % 180) == pytest.approx(angle, abs=3)
    assert 250 < len(xx) <= 900
    assert np.ptp(glyphs.centres[:2], axis=1) == pytest.approx([360, 360], abs=16)


def test_the_thinnest_glyph_keeps_a_width_and_its_colour():
    np.save("a.npy", np.tile(np.diag([1e2, 1e-2]), (40, 40, 1, 1)))
    drawn = draw_list(mdrgui.load("a.npy", manifold="spd1"))
    pixels = Canvas(opengl=False).draw(drawn)[100:300, 100:300]
    inked = pixels[(pixels != drawn.paper).any(-1)]
    assert len(inked) > 0.18 * 200**2
    assert inked.mean() > 0.8 * drawn.glyphs.colours[0].mean()


def test_the_survey_shows_orientation_as_hue_and_the_picture_as_brightness():
    data = stripes((40, 40), 120, 0.2)
    backdrop = draw_list(picture(data, rho=2), background="survey", glyph="none").backdrop[5:-5, 5:-5]
    bright = data[::-1].T[5:-5, 5:-5]
    assert np.corrcoef(backdrop.max(-1).ravel(), bright.ravel())[0, 1] > 0.99
    assert rgb_to_hsv(backdrop[bright > 140].mean(0) / 255)[:2] == pytest.approx([120 / 180, 0.97], abs=0.03)


def test_a_large_slice_is_sampled_where_it_is_seen():
    data = stripes((600, 500), 30, 5)
    data[300:, 250:] += 1000
    drawn = draw_list(picture(data), glyph="line", zoom=20.0, pan=(0.0, 0.0), size=0.1)
    pixels = Canvas(opengl=False).draw(drawn._replace(glyphs=None)).mean(-1) > 70
    assert drawn.backdrop.size < 6000
    assert (pixels[203:, 203:].all(), pixels[:197].any(), pixels[:, :197].any()) == (True, False, False)


def test_the_histogram_is_weighted_by_coherence():
    turn = np.array([[np.cos(a := np.radians(30)), -np.sin(a)], [np.sin(a), np.cos(a)]])
    tensors = np.array([[turn @ np.diag([9.0, 1]) @ turn.T, np.diag([2.0, 3])]])
    assert Measures(tensors).orientation().round().tolist() == [[30, 90]]
    save_orientations(solve(Task(image_from_array(tensors, "spd"), Settings(0))), Path("a.csv"))
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    shares = {int(row["orientation_degrees"]): float(row["result"]) for row in rows if float(row["input"])}
    assert (len(rows), shares) == (180, pytest.approx({30: 0.8, 90: 0.2}))


@pytest.mark.parametrize(("alpha", "shape"), [(0.5, (70, 60)), (20, (44, 36))])
def test_tiles_reach_the_minimiser_of_the_whole(alpha, shape, monkeypatch):
    data = stripes(shape, 30, 25)
    data[:14, :20] = 0
    hole = np.zeros(data.shape, bool)
    hole[33:38, 28:33] = True
    image = picture(data)
    plain = mdrgui.restore(image, alpha, inpaint=hole)
    monkeypatch.setattr(tiles, "is_large", lambda pixels: True)
    monkeypatch.setattr(tiles, "_CELLS", data.size // 3)
    tiled = mdrgui.restore(image, alpha, inpaint=hole)
    assert (tiled.converged, tiled.energy) == (True, pytest.approx(plain.energy, rel=2e-6))
    task = Task(image, Settings(alpha), inpaint=hole)
    problem = task.problem()
    watched = list(
        Run(problem, task.settings, observer=PreviewObserver(lambda piece: None, (np.s_[5:6, 30:31],)))
    )
    assert len(watched) == tiled.iterations
    np.testing.assert_array_equal(problem.image(watched[-1].points), tiled.values)
    assert Energy(alpha).value(problem, watched[-1].points) == pytest.approx(tiled.energy, rel=1e-9)


def test_the_window_asks_for_the_channel(user, monkeypatch):
    from PyQt6.QtWidgets import QInputDialog

    monkeypatch.setattr(QInputDialog, "getItem", lambda *arguments: (arguments[3][1], True))
    user.open(imagej(TC, "TCYX"))
    assert user.document.image.map("mu").mean() == pytest.approx(1000, abs=1)
