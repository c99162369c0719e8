"""`mdrgui stats`: statistics of regions, against MRtrix."""

import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.environment import shared, tool
from helpers.files import rows_in
from helpers.labels import GRID
from helpers.tensors import small_brain, write_fsl, write_nifti

LABELS = 1 + 2 * (np.indices(GRID)[0] > 3)


def test_stats_keep_within_a_mask(cli):
    path, mask = write_fsl(Path("dt.nii"), small_brain()), np.indices(GRID)[1] < 3
    write_nifti(Path("labels.nii"), LABELS)
    write_nifti(Path("mask.nii"), 1 * mask)
    write_nifti(Path("both.nii"), LABELS * mask)
    cli.ok("restore", path, "clean.nii", "--alpha", 0.1)
    cli.ok("stats", path, "a.csv", "--labels", "labels.nii", "--restored", "clean.nii", "--mask", "mask.nii")
    cli.ok("stats", path, "b.csv", "--labels", "both.nii", "--restored", "clean.nii")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_regions_agree_with_mrstats(cli):
    cli.ok("convert", shared("brain/fsl_axis_tensor.nii.gz"), "t.mif")
    tool("tensor2metric", "t.mif", "-fa", "fa.nii", "-adc", "md.nii")
    md = nib.load("md.nii")
    labels = (md.get_fdata() != 0) * (3 + 4 * (np.arange(md.shape[2]) > 17))
    nib.Nifti1Image(labels.astype("i2"), md.affine).to_filename("labels.nii")
    nib.Nifti1Image((labels == 7).astype("u1"), md.affine).to_filename("seven.nii")
    cli.ok("stats", shared("brain/fsl_axis_tensor_posdet.nii.gz"), "a.csv", "--labels", "labels.nii")
    rows = rows_in("a.csv")
    assert [(row["label"], int(row["voxels"])) for row in rows] == [
        (str(k), (labels == k).sum()) for k in (3, 7)
    ]
    for name in ("fa", "md"):
        words = [
            "mrstats",
            "-quiet",
            f"{name}.nii",
            "-mask",
            "seven.nii",
            "-output",
            "mean",
            "-output",
            "std",
        ]
        theirs = list(map(float, subprocess.check_output(words).split()))
        assert [float(rows[1][f"{name}_{what}"]) for what in ("mean", "sd")] == pytest.approx(
            theirs, rel=1e-4
        )


def test_regions_before_and_after(cli):
    tensors = np.tile(np.diag([3e-3, 2e-3, 1e-3]), (5, 5, 4, 1, 1))
    tensors[2, 2, 2] = np.nan
    np.save("a.npy", tensors)
    np.save("labels.npy", labels := np.indices((5, 5, 4))[2] // 2)
    cli.ok("restore", "a.npy", "b.npy", "--alpha", 0.1)
    cli.ok("stats", "a.npy", "a.csv", "--labels", "labels.npy", "--restored", "b.npy")
    (row,) = rows_in("a.csv")
    wanted = {"voxels": 50, "filled": 0.02, "ad_mean_before": 3e-3, "rd_mean_after": 1.5e-3, "md_sd_after": 0}
    assert {name: float(row[name]) for name in wanted} == pytest.approx(wanted, abs=1e-9)
    np.save("labels.npy", labels / 2)
    assert "whole numbers" in cli.refused("stats", "a.npy", "b.csv", "--labels", "labels.npy")
