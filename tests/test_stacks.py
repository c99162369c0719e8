"""Stacks as ImageJ, OME and tifffile write them, folders of slices, units, and volumes that are large."""

from itertools import permutations
from pathlib import Path

import nrrd
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine, voxel_sizes
from PIL import Image
from PyQt6.QtWidgets import QInputDialog
from scipy import ndimage
from support import shared

import mdrgui
from mdrgui.formats.common import files
from mdrgui.image import kind_of, warnings_of
from mdrgui.reading import estimates
from mdrgui.reading.file_order import in_order
from mdrgui_engine.estimators import structure

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def case(name):
    return shared(f"cases/pictures/{name}")


def noise(*shape):
    return np.random.default_rng(0).integers(0, 250, shape).astype(np.uint8)


@pytest.mark.parametrize(
    ("name", "channel", "mu"),
    [
        ("ome_tiffdata.ome.tif", 0, 1006),
        ("ome_tiffdata.ome.tif", 1, 4009),
        ("shaped_TCYX.tif", 0, 1006),
        ("shaped_TCYX.tif", 1, 4009),
        ("ij_signed.tif", None, -506),
    ],
)
def test_the_means_of_real_stacks(name, channel, mu):
    assert mdrgui.load(case(name), channel=channel).map("mu").mean() == pytest.approx(mu, abs=1)


@pytest.mark.parametrize("axes", [*map("".join, permutations("TZC")), "TZ"])
@pytest.mark.parametrize("ending", [".tif", ".ome.tif"])
def test_pages_may_come_in_any_order(axes, ending):
    data = noise(5, 3, 2, 6, 7)
    stored, names = (
        (data.transpose([*map("TZC".index, axes), 3, 4]), f"{axes}YX")
        if "C" in axes
        else (np.moveaxis(data, 2, -1), "TZYXC")
    )
    if ending == ".ome.tif" and "C" not in axes:
        stored, names = data[:, :, 1], "TZYX"
    tifffile.imwrite(f"a{ending}", stored, photometric="minisblack", metadata={"axes": names})
    found = mdrgui.load(f"a{ending}", channel=1 if "C" in names else None).map("mu")
    np.testing.assert_allclose(found, np.moveaxis(data[:, :, 1].mean(0), 0, -1), rtol=1e-6)


def test_a_spacing_of_1_that_imagej_leaves_out():
    image = mdrgui.load(case("imagej_z_1um.tif"))
    np.testing.assert_allclose(voxel_sizes(image.affine), [0.25e-3, 0.25e-3, 1e-3])
    rise = np.degrees(np.arcsin(np.abs(image.map("fibre")[8:-8, 8:-8, 4:-4, 2])))
    assert np.median(rise) == pytest.approx(45, abs=4)


@pytest.mark.parametrize(
    ("said", "slope", "warned"), [({"cf": 0, "c0": -1000, "c1": 2}, 2, False), ({"cf": 3, "c0": 1}, 1, True)]
)
def test_imagejs_calibration_is_applied_or_named(said, slope, warned):
    tifffile.imwrite("a.tif", data := noise(4, 5, 6), imagej=True, metadata={"axes": "TYX", **said})
    image = mdrgui.load("a.tif")
    np.testing.assert_allclose(image.map("mu"), slope * data.mean(0) - 1000 * (not warned), rtol=1e-6)
    assert bool(warnings_of(image)) == warned


@pytest.mark.parametrize(
    ("unit", "mm"),
    [
        ("um", 1e-3),
        ("micrometers", 1e-3),
        ("Microns", 1e-3),
        ("nm", 1e-6),
        ("angstrom", 1e-7),
        ("cm", 10),
        ("inches", 25.4),
        ("furlong", 1),
    ],
)
@pytest.mark.parametrize("kind", ["imagej", "nrrd", "spacings", "mha"])
def test_units_of_length(kind, unit, mm):
    data, path = noise(6, 7, 8), {"imagej": "a.tif", "mha": "a.mha"}.get(kind, "a.nrrd")
    if kind == "imagej":
        tifffile.imwrite(
            path,
            data,
            imagej=True,
            resolution=(0.5, 0.5),
            metadata={"axes": "ZYX", "spacing": 2, "unit": unit},
        )
    elif kind == "mha":
        header = f"NDims = 3\nDimSize = 6 7 8\nElementSpacing = 2 2 2\nDistanceUnits = {unit}\n"
        header += "ElementType = MET_UCHAR\n"
        Path(path).write_bytes(f"{header}ElementDataFile = LOCAL\n".encode() + data.tobytes())
    elif kind == "spacings":
        nrrd.write(path, data, {"spacings": [2, 2, 2], "units": [unit] * 3})
    else:
        nrrd.write(path, data, {"space": "RAS", "space directions": 2 * np.eye(3), "space units": [unit] * 3})
    image = mdrgui.load(path, manifold="spd")
    np.testing.assert_allclose(voxel_sizes(image.affine), 2 * mm, rtol=1e-6)
    assert len(warnings_of(image)) == (unit == "furlong")


def slices(numbers):
    Path("scan").mkdir()
    data = noise(len(numbers), 6, 7)
    for number, page in zip(numbers, data, strict=True):
        Image.fromarray(page).save(f"scan/{'sS'[number % 2]}{number}.png")
    return np.moveaxis(data, 0, -1)


def test_slices_are_sorted_as_a_person_would():
    volume = slices(range(1, 13))
    for source in (
        "scan",
        sorted(Path("scan").iterdir()),
        sorted(Path("scan").iterdir(), key=lambda path: path.name.lower()),
    ):
        image = mdrgui.load(source, manifold="spd")
        assert (np.array_equal(kind_of(image).picture, volume), warnings_of(image)) == (True, [])
    backwards = [f"scan/{'sS'[k % 2]}{k}.png" for k in range(12, 0, -1)]
    assert np.array_equal(kind_of(mdrgui.load(backwards, manifold="spd")).picture, volume[..., ::-1])


@pytest.mark.parametrize(
    ("numbers", "gap"), [([8, 9, 11, 12], "between S9.png and S11.png"), ([0, 10, 20, 30], None)]
)
def test_a_gap_in_the_numbers_gives_a_warning(numbers, gap):
    slices(numbers)
    assert [gap in text for text in warnings_of(mdrgui.load("scan", manifold="spd"))] == [True] * bool(gap)


@given(st.tuples(*[st.integers(2, 20)] * 3), st.floats(0, 2), st.floats(0, 2), st.integers(1, 3))
def test_blocks_give_the_tensors_of_the_whole(shape, sigma, rho, coarsen):
    volume, spacing = noise(*shape), (1, 1.5, 2)
    whole = structure.structure_tensors(volume, sigma, rho, spacing, coarsen)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(structure._BLOCK, 3, 7)
        assert np.array_equal(structure.structure_tensors(volume, sigma, rho, spacing, coarsen), whole)


def fibres():
    """They run along (0, 1, 1) on the axes (row, column, slice)."""
    across = ndimage.gaussian_filter(noise(40, 80).astype(float), 1)
    row, column, page = np.indices((40, 38, 36))
    np.save("volume.npy", across[row, 40 + column - page])


def test_a_coarser_grid_covers_the_same_space_and_shows_the_same_fibres(cli):
    fibres()
    image = mdrgui.load("volume.npy", manifold="spd", coarsen=4)
    assert (image.values.shape[:3], apply_affine(image.affine, [0, 0, 1]).tolist()) == (
        (10, 10, 9),
        [1.5, 1.5, 5.5],
    )
    np.testing.assert_allclose(
        np.abs(image.map("fibre")[2:-2, 2:-2, 2:-2] @ [0, 1, 1]), np.sqrt(2), rtol=1e-3
    )
    cli.ok("convert", "volume.npy", "a.npz", "--manifold", "spd", "--coarsen", 4)
    assert np.array_equal(mdrgui.load("a.npz").values.astype("f4"), image.values.astype("f4"))
    assert "coarsen is for a volume" in cli.refused("info", "volume.npy", "--coarsen", 2)
    assert "coarsen must be" in cli.refused("info", "volume.npy", "--manifold", "spd", "--coarsen", 0)


def test_a_volume_that_will_not_fit_is_offered_a_coarser_grid(cli, user, monkeypatch):
    fibres()
    monkeypatch.setattr(estimates, "_BYTES_TO_OPEN", {3: 30_000})
    monkeypatch.setattr(estimates, "_BYTES_TO_RESTORE", 100_000)
    for module in (files, estimates):
        monkeypatch.setattr(module, "available_memory", lambda: 1e9)
    assert "needs about 1.7 GB of memory, but 1.0 GB is free; give --coarsen 3" in cli.refused(
        "info", "volume.npy", "--manifold", "spd"
    )
    monkeypatch.setattr(QInputDialog, "getItem", lambda *given: (given[3][0], True))
    user.open("volume.npy", manifold="spd")
    user.document.edit_load_options(rho=3.0)
    user.finish_jobs()
    assert np.array_equal(
        user.document.image.values, mdrgui.load("volume.npy", manifold="spd", coarsen=3, rho=3).values
    )


@pytest.mark.parametrize(
    "names",
    [
        ["z0.25", "z0.5", "z0.75", "z1", "z1.25"],
        ["z-2", "z-1", "z0", "z1"],
        ["s-1", "s-2", "s-10"],
        ["s-0", "s-1", "s-2"],
        ["a1.1", "a1.2", "a1.10"],
    ],
)
def test_points_and_dashes_in_names(names):
    assert in_order(sorted(paths := [Path(f"{name}.tif") for name in names]))[0] == paths


def test_a_preview_among_the_slices_gives_a_warning():
    paths = [Path(f"rec{name}.tif") for name in ("001", "002", "003", "004", "_spr")]
    assert "rec_spr.tif is named unlike" in in_order(paths)[1][-1].text


@pytest.mark.parametrize("description", ['{"shape": [6, 20, 24], "axes": "TYX"}', "ImageJ=1.53t\n"])
@pytest.mark.parametrize("pages", [1, 6])
def test_a_description_that_does_not_fit_hides_no_page(description, pages):
    tifffile.imwrite("a.tif", data := noise(pages, 10, 24), description=description, metadata=None)
    image = mdrgui.load("a.tif")
    np.testing.assert_allclose(image.map("mu") if pages > 1 else kind_of(image).picture[..., 0], data.mean(0))


def test_a_coarsened_volume_takes_its_own_mask_and_a_batch_names_the_flag_for_a_format(cli, in_process):
    tifffile.imwrite("a.tif", noise(9, 10, 11))
    tifffile.imwrite("mask.tif", np.uint8(np.indices((9, 10, 11))[1] < 4))
    image = mdrgui.load("a.tif", manifold="spd", coarsen=2)
    assert mdrgui.restore(image, 0.1, mask="mask.tif").counts["known"] == 2 * 6 * 5
    assert "give --out-format .npz" in cli.refused("batch", "a.tif", "--manifold", "spd", "--out-dir", "out")
