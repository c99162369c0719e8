"""TIFF stacks as ImageJ, OME and tifffile write them."""

from itertools import permutations
from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import pytest
import tifffile
from helpers.environment import shared
from helpers.pictures import GREY, RNG, TC, load_picture, random_bytes, write_imagej
from nibabel.affines import voxel_sizes

import mdrgui
from mdrgui.image import kind_of, warnings_of


@pytest.mark.parametrize("axes", ["imagej", "TCYX", "CTYX"])
def test_channels_are_never_pooled_as_time(axes, cli):
    if axes == "imagej":
        write_imagej(TC, "TCYX")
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


def test_slices_are_a_volume_if_they_have_a_spacing():
    image = mdrgui.load(write_imagej(GREY, "ZYX", resolution=(2, 4), spacing=2, unit="um"))
    assert image.values.shape == (12, 14, 10, 3, 3)
    np.testing.assert_allclose(nib.affines.voxel_sizes(image.affine), [0.25e-3, 0.5e-3, 2e-3])
    np.testing.assert_allclose(mdrgui.load("a.tif", manifold="gaussian").map("mu"), GREY.mean(0))
    plain = mdrgui.load(write_imagej(GREY, "ZYX"))
    assert (plain.manifold, "--manifold spd" in plain.notes[-1]) == ("gaussian", True)
    assert mdrgui.load("a.tif", manifold="spd").values.shape == (12, 14, 10, 3, 3)
    assert load_picture(GREY).manifold == "gaussian"


def test_a_volume_in_time_gives_gaussians_in_3d():
    data = RNG.normal(50, 3, (6, 5, 7, 8)).astype("f4")
    sizes = {"PhysicalSizeX": 2, "PhysicalSizeY": 2, "PhysicalSizeZ": 5000, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite("a.tif", data, ome=True, metadata={"axes": "TZYX"} | sizes)
    image = mdrgui.load("a.tif")
    np.testing.assert_allclose(image.map("mu"), np.moveaxis(data.mean(0), 0, -1), rtol=1e-5)
    np.testing.assert_allclose(nib.affines.voxel_sizes(image.affine), [2e-3, 2e-3, 5e-3])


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


def case(name):
    return shared(f"cases/pictures/{name}")


@pytest.mark.filterwarnings("ignore::UserWarning")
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


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("axes", [*map("".join, permutations("TZC")), "TZ"])
@pytest.mark.parametrize("ending", [".tif", ".ome.tif"])
def test_pages_may_come_in_any_order(axes, ending):
    data = random_bytes(5, 3, 2, 6, 7)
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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_spacing_of_1_that_imagej_leaves_out():
    image = mdrgui.load(case("imagej_z_1um.tif"))
    np.testing.assert_allclose(voxel_sizes(image.affine), [0.25e-3, 0.25e-3, 1e-3])
    rise = np.degrees(np.arcsin(np.abs(image.map("fibre")[8:-8, 8:-8, 4:-4, 2])))
    assert np.median(rise) == pytest.approx(45, abs=4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("said", "slope", "warned"), [({"cf": 0, "c0": -1000, "c1": 2}, 2, False), ({"cf": 3, "c0": 1}, 1, True)]
)
def test_imagejs_calibration_is_applied_or_named(said, slope, warned):
    tifffile.imwrite("a.tif", data := random_bytes(4, 5, 6), imagej=True, metadata={"axes": "TYX", **said})
    image = mdrgui.load("a.tif")
    np.testing.assert_allclose(image.map("mu"), slope * data.mean(0) - 1000 * (not warned), rtol=1e-6)
    assert bool(warnings_of(image)) == warned


@pytest.mark.filterwarnings("ignore::UserWarning")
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
    data, path = random_bytes(6, 7, 8), {"imagej": "a.tif", "mha": "a.mha"}.get(kind, "a.nrrd")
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


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("description", ['{"shape": [6, 20, 24], "axes": "TYX"}', "ImageJ=1.53t\n"])
@pytest.mark.parametrize("pages", [1, 6])
def test_a_description_that_does_not_fit_hides_no_page(description, pages):
    tifffile.imwrite("a.tif", data := random_bytes(pages, 10, 24), description=description, metadata=None)
    image = mdrgui.load("a.tif")
    np.testing.assert_allclose(image.map("mu") if pages > 1 else kind_of(image).picture[..., 0], data.mean(0))
