"""NIfTI files: tensor conventions, scaling, units and affines."""

import gzip
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.dwi import TENSORS
from helpers.files import load_with_warnings
from helpers.formulas import fractional_anisotropy
from helpers.tensors import (
    DIAG,
    LAS,
    LOWER,
    OBLIQUE,
    UPPER,
    assert_close_tensors,
    assert_same_tensors,
    components,
    small_brain,
    write_fsl,
    write_nifti,
)

import mdrgui

ALL = np.ones((7, 6, 5))
WORLD = small_brain()
MIRRORED = OBLIQUE @ np.diag([-1, 1, 1, 1])


@pytest.mark.parametrize("kind", [nib.Nifti1Pair, nib.Nifti2Pair, nib.AnalyzeImage])
def test_header_and_image_pairs(cli, kind):
    kind(components(TENSORS, UPPER).astype(">f4"), LAS).to_filename("a.img")
    for name in ("a.hdr", "a.img"):
        image, said = load_with_warnings(name)
        assert_close_tensors(image.values, TENSORS)
        assert len(said) == (kind is nib.AnalyzeImage)
    mdrgui.save(image, "b.hdr")
    assert_close_tensors(nib.load("b.img").get_fdata(), components(TENSORS, UPPER))
    Path("a.img.gz").write_bytes(gzip.compress(Path("a.img").read_bytes()))
    Path("a.img").unlink()
    assert_close_tensors(load_with_warnings("a.hdr")[0].values, TENSORS)
    Path("a.img.gz").unlink()
    assert "its paired file a.img: no such file" in cli.refused("info", "a.hdr")


@pytest.mark.parametrize(("unit", "size", "mm"), [("micron", 100, 0.1), ("meter", 0.002, 2), ("meter", 2, 2)])
def test_niftis_spatial_units(unit, size, mm):
    affine = np.diag([-size, size, size, 1])
    image = nib.Nifti1Image(components(TENSORS, UPPER), affine)
    image.header.set_xyzt_units(unit)
    image.to_filename("a.nii")
    loaded = mdrgui.load("a.nii")
    assert np.diag(loaded.affine) == pytest.approx([-mm, mm, mm, 1])
    mdrgui.save(mdrgui.restore(loaded, 0.1, mask=write_nifti(Path("m.nii"), ALL, affine)).image, "b.nii")
    assert (nib.load("b.nii").header.get_xyzt_units()[0], nib.load("b.nii").affine) == (
        unit,
        pytest.approx(affine),
    )


def unit_columns(affine):
    return affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)


@pytest.mark.sampled(4)
@pytest.mark.parametrize("affine", [OBLIQUE, MIRRORED], ids=["negative", "positive"])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize(
    ("name", "order", "axes", "detected"),
    [
        ("fsl", UPPER, "bvec", True),
        ("mrtrix", DIAG, "scanner", True),
        ("ants", LOWER, "voxel", True),
        ("dipy", LOWER, "bvec", True),
        ("dtitk", LOWER, "voxel", True),
        ("tortoise", DIAG, "voxel", False),
    ],
)
def test_nifti_conventions(affine, kind, name, order, axes, detected):
    q = np.eye(3) if axes == "scanner" else unit_columns(affine)
    if axes == "bvec" and np.linalg.det(q) > 0:
        q = q @ np.diag([-1, 1, 1])
    data, five_d = components(q.T @ WORLD @ q, order), name in ("ants", "dtitk")
    path = write_nifti(
        Path("in.nii.gz"), data[:, :, :, None] if five_d else data, affine, kind=kind, intent=1005 * five_d
    )
    image = mdrgui.load(path, convention=None if detected else name)
    assert_same_tensors(image.world_values(), WORLD)
    mdrgui.save(image, "same.nii.gz")
    before, after = nib.load(path), nib.load("same.nii.gz")
    assert type(after) is kind
    assert np.array_equal(after.dataobj, before.dataobj)
    assert np.array_equal(after.affine, before.affine)
    assert (after.get_data_dtype(), after.header["intent_code"]) == (np.float32, 1005 * five_d)
    assert_same_tensors(mdrgui.load("same.nii.gz").world_values(), WORLD)
    mdrgui.save(
        mdrgui.load(write_nifti(Path("m.nii"), components(WORLD, DIAG), affine)),
        "converted.nii",
        convention=name,
    )
    assert_same_tensors(np.squeeze(nib.load("converted.nii").dataobj), data)


@pytest.mark.parametrize("dtype", [np.int16, np.uint16])
def test_scaled_integers_keep_their_type_and_background(dtype):
    before = nib.load(write_fsl(Path("a.nii"), dtype=dtype))
    assert before.dataobj.slope != 1
    result = mdrgui.restore(mdrgui.load("a.nii"), 0.1)
    assert result.counts["outside"] == 30
    mdrgui.save(result.image, "b.nii")
    after = nib.load("b.nii")
    assert after.get_data_dtype() == dtype
    assert np.array_equal(after.get_fdata()[0], before.get_fdata()[0])
    np.testing.assert_allclose(after.get_fdata(), components(result.values, UPPER), atol=before.dataobj.slope)


def test_an_fsl_file_reshaped_to_5d_is_told_apart():
    write_nifti(Path("a.nii"), components(WORLD, UPPER)[:, :, :, None], intent=1005)
    with pytest.warns(UserWarning, match="contradict the header"):
        assert np.array_equal(mdrgui.load("a.nii").values, WORLD)


def test_the_sform_wins_over_a_different_qform():
    image = nib.Nifti1Image(components(WORLD, UPPER), OBLIQUE)
    image.header.set_qform(np.eye(4), 1)
    image.to_filename("a.nii")
    with pytest.warns(UserWarning, match="qform and sform disagree"):
        np.testing.assert_allclose(mdrgui.load("a.nii").affine, OBLIQUE, atol=1e-5)


def test_a_gzipped_file_is_known_by_its_contents():
    shutil.copy(write_fsl(Path("a.nii.gz")), "b.nii")
    assert fractional_anisotropy(mdrgui.load("b.nii").values) == pytest.approx(fractional_anisotropy(WORLD))
