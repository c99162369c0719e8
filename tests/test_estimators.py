"""DWI, pictures, stacks and masks."""

import struct
import zlib
from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image
from support import OBLIQUE, shared, small_brain, write_fsl, write_nifti

import mdrgui
from mdrgui_engine.phantoms import gradient_scheme

TENSORS = small_brain()
BVALS, BVECS = gradient_scheme(12)


def write_dwi():
    signal = 900 * np.exp(-np.einsum("g,gi,xyzij,gj->xyzg", BVALS, BVECS, TENSORS, BVECS))
    write_nifti(Path("dwi.nii.gz"), signal * TENSORS.any((3, 4))[..., None])
    np.savetxt("dwi.bval", BVALS[None])
    np.savetxt("dwi.bvec", BVECS.T)


def table(rows, between=" ", end="\n"):
    return "".join(between.join(map(repr, row)) + end for row in np.atleast_2d(rows).tolist())


@pytest.mark.parametrize(
    ("ending", "contents"),
    [
        ("bvec", table(BVECS).encode()),
        ("bvec", table(BVECS.T, ", ", "\r\n").encode("utf-8-sig")),
        ("bvec", table(BVECS, "\t").encode("utf-16")),
        ("bvec", ("# directions\n\n" + table(np.where(BVALS[:, None] == 0, np.nan, BVECS), ";")).encode()),
        ("bval", table(np.maximum(BVALS, 5)[:, None]).encode()),
    ],
    ids=["columns", "commas", "utf16", "nan", "b5"],
)
def test_gradient_tables_however_they_were_saved(ending, contents):
    write_dwi()
    Path(f"dwi.{ending}").write_bytes(contents)
    np.testing.assert_allclose(mdrgui.load("dwi.nii.gz", mask=np.ones((7, 6, 5))).values, TENSORS, atol=1e-9)


@pytest.mark.parametrize(
    ("ending", "text", "cause"),
    [
        ("bval", table(BVALS[1:]), "needs 15 b-values"),
        ("bval", table(0 * BVALS), "do not determine"),
        ("bval", table(-BVALS), "not negative"),
        ("bvec", "x y z\n" + table(BVECS), "line 1 has 'x'"),
        ("bvec", table(BVECS).replace(".", ","), "decimal commas"),
        ("bvec", table(0 * BVECS), "volume 3 has b = 1000 but no direction"),
        ("bvec", table(0 * BVECS + [1, 0, 0]), "six independent directions"),
    ],
    ids=range(7),
)
def test_bad_gradient_tables(cli, ending, text, cause):
    write_dwi()
    Path(f"dwi.{ending}").write_text(text)
    assert cause in cli.refused("fit", "dwi.nii.gz", "out.nii")


def test_fuzzed_gradient_tables_load_or_are_refused():
    write_dwi()
    rng, original, refused = np.random.default_rng(0), Path("dwi.bvec").read_bytes(), 0
    for _ in range(150):
        at = rng.integers(len(original))
        Path("dwi.bvec").write_bytes(
            original[:at] + rng.choice([b"e999", b"9", b"\n", b"\xff", b"nan", b"-"]) + original[at + 1 :]
        )
        try:
            assert np.isfinite(mdrgui.load("dwi.nii.gz", mask=np.ones((7, 6, 5))).values).all()
        except mdrgui.InputError:
            refused += 1
    assert 20 < refused < 150


def test_fit_is_for_dwi_and_writes_floats(cli):
    write_dwi()
    cli.ok("fit", "dwi.nii.gz", "out.nii")
    assert (nib.load("out.nii").shape, nib.load("out.nii").get_data_dtype()) == ((7, 6, 5, 6), np.float32)
    assert "not DWI" in cli.refused("fit", "out.nii", "again.nii")


@pytest.mark.parametrize("scan", ["ortho", "axis"])
def test_the_automatic_brain_mask(scan):
    ours = mdrgui.load(shared(f"brain/dwi_{scan}.nii.gz")).values.any((3, 4))
    theirs = nib.load(shared(f"brain/{scan}_mask.nii.gz")).get_fdata() > 0
    assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > 0.93


def test_masks_in_any_format_type_and_axis_order():
    image, mask = mdrgui.load(write_fsl(Path("t.nii"))), np.random.default_rng(0).random((7, 6, 5)) < 0.2
    mask[0] = False
    nib.Nifti1Image(0.5 * mask, OBLIQUE).as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename("turned.nii")
    lps = np.diag([-1, -1, 1]) @ OBLIQUE[:3]
    nrrd.write(
        "m.nrrd",
        mask.astype(np.int8),
        {"space": "LPS", "space directions": lps[:, :3].T, "space origin": lps[:, 3]},
    )
    np.save("m.npy", np.where(mask, 7, np.nan))
    expected = mdrgui.restore(image, 0.1, inpaint=mask, max_iter=1).values
    for name in ("turned.nii", "m.nrrd", "m.npy"):
        assert np.array_equal(mdrgui.restore(image, 0.1, inpaint=name, max_iter=1).values, expected)
    Image.fromarray(mask[:, :, 2]).save("m.png")
    assert (
        mdrgui.restore(image.values[:, :, 2], 0.1, inpaint="m.png").counts["missing"] == mask[:, :, 2].sum()
    )


@pytest.mark.parametrize(("shape", "shift"), [((7, 6, 4), -30), ((7, 6, 5), 150)])
def test_a_mask_elsewhere_in_space_is_refused_with_both_grids(cli, shape, shift):
    write_nifti(Path("m.nii"), np.ones(shape), OBLIQUE + shift * np.eye(4, k=3))
    message = cli.refused("restore", write_fsl(Path("t.nii")), "out.nii", "--mask", "m.nii")
    assert "m.nii" in message
    assert f"{'×'.join(map(str, shape))} with the affine" in message
    assert "image's is 7×6×5 with the affine" in message


def diagonal_edge():
    """Bright above the line from the lower left to the upper right."""
    row, column = np.mgrid[:24, :24]
    return (40 + 150 * (row + column < 23) + np.random.default_rng(0).integers(0, 9, (24, 24))).astype(
        np.uint8
    )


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


def test_structure_tensors_against_their_definition():
    picture = np.random.default_rng(0).random((9, 8))
    tifffile.imwrite("a.tif", picture)
    gradient = np.stack([picture[1:, :-1] - picture[:-1, :-1], picture[:-1, 1:] - picture[:-1, :-1]], -1)
    weights = np.exp(-(np.arange(-1, 2) ** 2) / (2 * 0.35**2))
    tensor = np.einsum("r,c,rci,rcj->ij", weights, weights, gradient[3:6, 2:5], gradient[3:6, 2:5])
    assert mdrgui.load("a.tif", sigma=0).values[4, 3] == pytest.approx(
        tensor / np.sqrt(np.linalg.det(tensor))
    )


def test_flat_parts_of_a_picture_are_outside():
    picture = diagonal_edge()
    picture[:12, :12] = 90
    Image.fromarray(picture).save("a.png")
    result = mdrgui.restore(mdrgui.load("a.png"), 0.5)
    assert result.counts["outside"] > 100
    assert not result.values[:8, :8].any()
    assert np.linalg.det(result.values[result.values.any((2, 3))]) == pytest.approx(1)
    mdrgui.save(result.image, "out.npz")
    assert (mdrgui.load("out.npz").manifold, mdrgui.load("out.npz").affine.tolist()) == (
        "spd1",
        result.image.affine.tolist(),
    )


@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_every_kind_of_stack_gives_the_maximum_likelihood_estimates(count):
    frames = np.random.default_rng(0).integers(0, 60000, (count, 8, 7), np.uint16)
    frames[:, 2, 3] = 60001
    tifffile.imwrite("pages.tif", frames, photometric="minisblack")
    np.save("stack.npy", frames)
    Path("folder").mkdir()
    Path("folder/notes.txt").write_text("ignored")
    for k, frame in enumerate(frames):
        Image.fromarray(frame).save(f"folder/{k}.png")
    for source in ("pages.tif", "stack.npy", "folder", sorted(Path("folder").glob("*.png"))):
        image = mdrgui.load(source)
        assert image.values == pytest.approx(np.stack([frames.mean(0), frames.std(0)], -1))
    result = mdrgui.restore(image, 0.1)
    assert result.counts["missing"] == 1
    for name in ("out.tif", "out.npy", "out.npz", "out.mat", "out.nii", "out.nrrd"):
        mdrgui.save(result.image, name)
        assert mdrgui.load(name).manifold == "gaussian"
        assert np.squeeze(mdrgui.load(name).values) == pytest.approx(result.values)
    mdrgui.save(result.image, "sigma.tif", map="sigma")
    assert np.squeeze(tifffile.imread("sigma.tif")) == pytest.approx(result.values[..., 1])


def test_one_frame_or_unequal_frames(cli):
    for name, shape in (("a.png", (5, 6)), ("b.png", (5, 7))):
        Image.fromarray(np.zeros(shape, np.uint8)).save(name)
    np.save("one.npy", np.ones((1, 5, 7)))
    assert "a.png is 5×6, but b.png is 5×7" in cli.refused("info", "a.png", "b.png")
    assert "at least two" in cli.refused("info", "a.png", "--manifold", "gaussian")
    assert "at least two" in cli.refused("info", "one.npy")
