"""Pictures of any depth, palette and number of channels."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers.pictures import GREY, diagonal_edge, load_picture, stripes, write_imagej
from PIL import Image

import mdrgui


def write_deep_png(path, rgb):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in rgb)
    header = struct.pack(">IIBBBBB", rgb.shape[1], rgb.shape[0], 16, 2, 0, 0, 0)
    Path(path).write_bytes(
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", header)
        + chunk(b"IDAT", zlib.compress(rows))
        + chunk(b"IEND", b"")
    )


def test_every_kind_of_picture_gives_the_same_structure_tensors():
    grey, exif = diagonal_edge(), Image.Exif()
    exif[274] = 6
    for mode in ("L", "LA", "RGB", "RGBA", "P"):
        Image.fromarray(grey).convert(mode).save(f"{mode}.png")
    Image.fromarray(grey.astype(np.uint16) * 7).save("deep.png")
    write_deep_png("deep_colour.png", np.dstack([grey] * 3))
    Image.fromarray(grey).save("lzw.tif", compression="tiff_lzw")
    tifffile.imwrite("planar.tif", np.stack([grey] * 3), photometric="rgb", planarconfig="separate")
    tifffile.imwrite("float.tif", grey / 1e9)
    tifffile.imwrite("turned.tif", np.rot90(grey), extratags=[(274, "H", 1, 6, True)])
    Image.fromarray(np.rot90(grey)).save("turned.png", exif=exif)
    expected = mdrgui.load("L.png", rho=1.0)
    for path in Path().iterdir():
        np.testing.assert_allclose(
            mdrgui.load(path, rho=1.0).values, expected.values, rtol=1e-6, atol=1e-6, err_msg=path.name
        )
    Image.fromarray(np.rot90(grey)).save("turned.jpg", exif=exif, quality=98)
    for image in (expected, mdrgui.load("turned.jpg", rho=1.0)):
        assert image.map("orientation")[11, 11] == pytest.approx(45, abs=3)
        assert image.map("coherence")[11, 11] > 0.95
    assert np.linalg.det(expected.values) == pytest.approx(1)


def test_a_composite_is_one_picture():
    both = mdrgui.load(write_imagej(np.array([stripes((20, 20), 30, 5), np.zeros((20, 20), "f4")]), "CYX"))
    np.testing.assert_allclose(both.values, load_picture(stripes((20, 20), 30, 5)).values)
    with pytest.warns(UserWarning, match="flat everywhere"):
        assert not mdrgui.load("a.tif", channel=1).values.any()


def test_one_directory_and_a_palette_hide_nothing():
    green = np.outer([0, 1, 0], np.arange(256) * 257).astype(np.uint16)
    for options in ({"colormap": green}, {"truncate": True}):
        np.testing.assert_allclose(mdrgui.load(write_imagej(GREY, "TYX", **options)).map("mu"), GREY.mean(0))
    Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[:-500])
    with pytest.raises(mdrgui.InputError, match="truncated"):
        mdrgui.load("cut.tif")
