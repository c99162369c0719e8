"""Label files as other tools write them."""

import nibabel as nib
import numpy as np
import pytest
import tifffile
from helpers.environment import shared_case
from helpers.labels import GRID, column
from helpers.tensors import OBLIQUE
from PIL import Image

LABELS = 1 + 2 * (np.indices(GRID)[0] > 3)


@pytest.mark.parametrize(
    ("image", "labels", "voxels"),
    [
        ("tensor.nii.gz", "same_grid.mgz", [24, 24]),
        ("tensor.nii.gz", "fine_1mm.nii.gz", [24, 24]),
        *(("pic.png", f"{name}.png", [64, 64, 104]) for name in ("grey", "palette", "rgb")),
    ],
)
def test_real_label_files(cli, image, labels, voxels):
    said = cli.ok(
        "stats", shared_case(f"labels/{image}"), "a.csv", "--labels", shared_case(f"labels/{labels}")
    )
    assert (sorted(map(int, column("voxels"))), "resampled" in said) == (voxels, "fine" in labels)


def test_a_slope_in_the_header_moves_no_label(cli):
    cli(
        "stats",
        shared_case("studies/stale_b/dwi.nii.gz"),
        "a.csv",
        "--labels",
        shared_case("labels/scaled_int16.nii.gz"),
    )
    assert column("label") == ["3", "7", "1002"]


def test_interpolated_labels_are_still_refused(cli, tensor_file):
    blurred = nib.Nifti1Image(LABELS * 333.3, OBLIQUE, dtype=np.int16)
    blurred.to_filename("blurred.nii")
    assert "whole numbers" in cli.refused("stats", tensor_file, "a.csv", "--labels", "blurred.nii")


def test_a_palette_tiff_gives_its_numbers(cli):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (8, 9), np.uint8)).save("a.png")
    palette = np.zeros((3, 256), np.uint16)
    palette[0, 5] = palette[1, 9] = 65535
    tifffile.imwrite("labels.tif", np.uint8(5 + 4 * (np.indices((8, 9))[0] > 2)), colormap=palette)
    cli.ok("stats", "a.png", "a.csv", "--labels", "labels.tif")
    assert (column("label"), column("voxels")) == (["5", "9"], ["27", "45"])
