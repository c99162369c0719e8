"""AFNI's datasets and tensor buckets."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.dwi import TENSORS
from helpers.environment import shared
from helpers.formulas import turn_of
from helpers.tensors import LOWER, OBLIQUE, assert_close_tensors, components, write_nifti

import mdrgui
from mdrgui.formats.registry import read_file

WORLD = turn_of(OBLIQUE) @ TENSORS @ turn_of(OBLIQUE).T


@pytest.mark.parametrize("name", ["example4d+orig.HEAD", "scaled+tlrc.HEAD"])
def test_afnis_own_files_are_read_as_nibabel_reads_them(name):
    theirs = nib.load(path := Path(nib.__file__).parent / "tests" / "data" / name)
    ours = read_file(path)
    np.testing.assert_allclose(ours.data, theirs.get_fdata().squeeze(), rtol=1e-6)
    assert np.array_equal(ours.affine, theirs.affine)


def test_afnis_tensors_open_from_either_half_and_are_written_as_nifti(cli, in_process):
    bucket = nib.load(path := shared("cases/tensors/afni_bucket_DT.nii.gz"))
    fields = {
        "integer": {"DATASET_RANK": [3, 6], "DATASET_DIMENSIONS": bucket.shape[:3], "BRICK_TYPES": [3] * 6},
        "float": {"DELTA": [3, 3, 3], "IJK_TO_DICOM_REAL": (bucket.affine[:3] * [[-1], [-1], [1]]).ravel()},
    }
    blocks = [
        f"type = {kind}-attribute\nname = {name}\ncount = {len(numbers)}\n{' '.join(map(str, numbers))}"
        for kind, some in fields.items()
        for name, numbers in some.items()
    ]
    blocks.append("type = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'LSB_FIRST~")
    Path("dt+orig.HEAD").write_text("\n" + "\n\n".join(blocks) + "\n")
    Path("dt+orig.BRIK").write_bytes(contents := bucket.get_fdata().astype("<f4").tobytes("F"))
    assert cli("batch", "dt+orig.HEAD", "--out-dir", "out", "--alpha", 0)[0] == 0
    expected = mdrgui.load(path)
    valid = np.linalg.eigvalsh(expected.values)[..., 0] > 1e-6
    for name in ("dt+orig.HEAD", "dt+orig.BRIK", "out/dt+orig.nii.gz"):
        np.testing.assert_allclose(
            mdrgui.load(name).world_values()[valid], expected.world_values()[valid], atol=1e-8
        )
    assert "cannot hold" in cli.refused("convert", "dt+orig.HEAD", "b.HEAD")
    Path("dt+orig.BRIK").write_bytes(contents[:99])
    assert "truncated" in cli.refused("info", "dt+orig.HEAD")


@pytest.mark.parametrize("extra", [0, 14])
def test_an_afni_bucket_is_in_axes_that_point_left_back_and_up(cli, extra):
    data = np.concatenate(
        [components(TENSORS * np.outer([1, -1, 1], [1, -1, 1]), LOWER), np.ones((7, 6, 5, extra))], -1
    )
    write_nifti(Path("DT.nii"), data[:, :, :, None])
    cli.ok("convert", "DT.nii", "out.nii")
    assert nib.load("out.nii").shape == (7, 6, 5, 1, 6)
    for name in ("DT.nii", "out.nii"):
        assert_close_tensors(mdrgui.load(name).world_values(), WORLD)


def test_afni_tensors_that_release_1_wrote_keep_their_axes():
    image = nib.Nifti1Image(components(TENSORS, LOWER), OBLIQUE)
    image.header.extensions.append(
        nib.nifti1.Nifti1Extension(6, b'{"mdrgui": "1.0.0", "convention": "afni"}')
    )
    image.to_filename("old.nii")
    assert_close_tensors(mdrgui.load("old.nii").world_values(), WORLD)


def test_the_bucket_with_eigenvalues_holds_a_crop_of_the_oblique_scan():
    image = mdrgui.load(shared("cases/tensors/afni_eigs_DT.nii.gz"))
    whole = mdrgui.load(shared("brain/fsl_axis_tensor.nii.gz"))
    assert image.convention == "afni"
    np.testing.assert_allclose(image.values, whole.values[28:40, 30:40, 16:22], atol=1e-8)
