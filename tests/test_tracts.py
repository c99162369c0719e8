"""Streamlines and regions, against known curves and MRtrix, and in the window."""

import csv
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import shared, small_brain, tool, write_fsl

import mdrgui
from mdrgui.document.storing.project import load_project, save_project
from mdrgui.window.controls.regions_dialog import RegionsDialog

PITCH = 4.0  # mm for each radian


def rows_in(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def write_helix(mirrored):
    """Fibres wind around the scanner's z axis, on an oblique grid of unequal spacings."""
    turn = nib.eulerangles.euler2mat(0.4, 0.2, -0.3) * [-1.5 if mirrored else 1.5, 1.5, 2]
    affine = nib.affines.from_matvec(turn, -turn @ [15, 15, 11])
    x, y, z = nib.affines.apply_affine(affine, np.moveaxis(np.indices((31, 31, 23)), 0, -1)).transpose(
        3, 0, 1, 2
    )
    way = np.stack([-y, x, PITCH + 0 * z], -1)
    way /= np.linalg.norm(way, axis=-1, keepdims=True)
    tensors = 3e-4 * np.eye(3) + 1.4e-3 * way[..., None] * way[..., None, :]
    nib.Nifti1Image(tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], affine).to_filename("helix.nii")
    seeds = (np.abs(np.hypot(x, y) - 10) < 1) & (np.abs(z) < 1)
    nib.Nifti1Image(seeds.astype("u1"), affine).to_filename("seeds.nii")
    mdrgui.save(mdrgui.load("helix.nii", convention="mrtrix"), "fsl.nii", convention="fsl")
    return seeds.sum()


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("name", ["a.tck", "a.trk"])
def test_streamlines_follow_a_helix(mirrored, name, cli):
    count = write_helix(mirrored)
    cli.ok("tracts", "fsl.nii", name, "--seeds", "seeds.nii", "--max-length", 60, "--step", 0.5)
    lines = nib.streamlines.load(name).streamlines
    assert (len(lines), {len(line) for line in lines}) == (count, {121})
    for x, y, z in (line.T for line in lines):
        assert np.ptp(np.hypot(x, y)) < 0.05
        assert np.ptp(z - PITCH * np.unwrap(np.arctan2(y, x))) < 0.2
    np.testing.assert_allclose(np.linalg.norm(np.diff(lines[0], axis=0), axis=1), 0.5, atol=1e-3)


@pytest.mark.parametrize("flags", [("--min-fa", 0.9), ("--max-angle", 1), ("--min-length", 500)])
def test_limits_end_streamlines(flags, cli):
    write_helix(False)
    status, _, err = cli("tracts", "fsl.nii", "a.tck", "--seeds", "seeds.nii", *flags)
    assert (status, "no streamline" in err, len(nib.streamlines.load("a.tck").streamlines)) == (0, True, 0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("example:retina", "a.tck"), "3×3 tensors"),
        (("example:slice", "a.nii"), "use .tck or .trk"),
        (("example:slice", "a.tck", "--step", 1e-9), "longer step"),
        (("example:slice", "a.tck", "--min-fa", "nan"), "min_fa"),
    ],
)
def test_bad_requests_are_refused(words, cause, cli):
    assert cause in cli.refused("tracts", *words)


@pytest.mark.parametrize("source", ["fsl_axis_tensor.nii.gz", "fsl_axis_tensor_posdet.nii.gz"])
def test_streamlines_lie_on_those_of_mrtrix(source, cli):
    cli.ok("convert", shared(f"brain/{source}"), "t.mif")
    tool("tensor2metric", "t.mif", "-fa", "fa.nii", "-vector", "v.nii")
    fa = nib.load("fa.nii")
    x, y, z = nib.affines.apply_affine(fa.affine, np.moveaxis(np.indices(fa.shape), 0, -1)).transpose(
        3, 0, 1, 2
    )
    strong = (fa.get_fdata() > 0.55) & (fa.get_fdata() < 0.9)
    nib.Nifti1Image((strong & (np.rint(x + y + z) % 5 == 0)).astype("u1"), fa.affine).to_filename("s.nii")
    flags = (
        "-seed_grid_per_voxel",
        "s.nii",
        "1",
        "-cutoff",
        "0.15",
        "-angle",
        "45",
        "-select",
        "0",
        "-maxlength",
        "30",
    )
    tool("tckgen", "-algorithm", "FACT", "v.nii", "theirs.tck", *flags)
    cli.ok("tracts", shared(f"brain/{source}"), "ours.tck", "--seeds", "s.nii")
    ours, theirs = (nib.streamlines.load(name).streamlines.get_data() for name in ("ours.tck", "theirs.tck"))
    assert len(theirs) > 2000
    assert np.median(cKDTree(ours).query(theirs)[0]) < 0.75  # mm: half of our step, in voxels of 3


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


def open_bundle(user):
    np.save("a.npy", np.tile(np.diag([1.7e-3, 3e-4, 3e-4]), (30, 14, 9, 1, 1)))
    user.open("a.npy")


def test_a_tract_runs_through_a_filled_hole_and_is_kept(user, answers):
    open_bundle(user)
    user.do("seed")
    user.drag((3, 3), (5, 7))
    user.do("rectangle")
    user.document.set_whole_volume(True)
    user.document.set_mask("inpaint", np.abs(np.indices((30, 14, 9))[0] - 15) < 2)
    user.settle()
    for pane, passes in zip(user.panes, (False, True), strict=True):
        for column, reached in ((8, True), (24, passes)):
            at = pane.to_position((column, 7))
            near = pane.pixels[int(at.y()) - 3 : int(at.y()) + 4, int(at.x())].astype(int)
            assert ((near[:, 0] > 170) & (near[:, 1] < 60)).any() == reached
    answers += ["a.trk", "a.svg"]
    for command in ("tracts", "figure"):
        user.do(command)
        user.finish_jobs()
    lines = nib.streamlines.load("a.trk").streamlines
    assert (len(lines), min(np.ptp(line[:, 0]) for line in lines) > 28) == (500, True)
    assert Path("a.svg").read_text().count("stroke-linecap: round") > 20_000
    save_project(user.document.state, Path("a.mdrgui"))
    np.testing.assert_array_equal(load_project(Path("a.mdrgui")).seeds, user.document.state.seeds)


def test_three_planes_share_a_crosshair(user):
    write_fsl(Path("a.nii"), small_brain((9, 10, 8)))
    user.open("a.nii")
    user.do("orthogonal")
    user.settle()
    assert [pane.role.plane for pane in user.panes] == ["sagittal", "coronal", "axial"] * 2
    user.drag((2, 3), (6, 1), pane=0)
    user.settle()
    assert (user.document.view.cursor, user.document.task.only) == ((4, 6, 1), None)
    assert [pane.camera.plane.slice.position for pane in user.panes[3:]] == [4, 6, 1]
    user.do("brush")
    user.window.tool.choose(width=1)
    user.drag((4, 5), pane=1)
    assert np.argwhere(user.document.masks.inpaint).tolist() == [[4, 6, 5]]


def test_the_wipe_shows_the_input_on_its_left(user):
    from driver import pixels_of
    from PyQt6.QtCore import QPointF

    user.open("example:slice")
    shots = {}
    for layout in ("before", "after", "wipe"):
        user.document.set_view(layout=layout)
        user.drawn()
        shots[layout] = pixels_of(user.panes[0])[40:]
    width = user.panes[0].width()
    user.drag_through([QPointF(width / 2, 50), QPointF(0.4 * width, 50)])
    wiped, split = pixels_of(user.panes[0])[80:], int(0.4 * width)
    assert np.array_equal(wiped[:, : split - 20], shots["before"][40:, : split - 20])
    assert np.array_equal(wiped[:, split + 20 :], shots["after"][40:, split + 20 :])
    assert not np.array_equal(shots["before"], shots["after"])


def test_the_table_of_regions_follows_the_work(user, answers):
    from driver import wait

    open_bundle(user)
    user.do("rectangle")
    user.drag((2, 2), (4, 5))
    user.settle()
    user.do("regions")
    dialog = user.window.findChild(RegionsDialog)
    wait(lambda: dialog.rows)
    assert (dialog.rows[0]["voxels"], dialog.rows[0]["filled"]) == (12, 1)
    np.save("labels.npy", np.indices((30, 14, 9))[0] // 10)
    answers += ["labels.npy", "a.csv"]
    dialog.labels.click()
    wait(lambda: len(dialog.rows) == 2)
    dialog.save.click()
    user.finish_jobs()
    assert [float(row["ad_mean_after"]) for row in rows_in("a.csv")] == pytest.approx([1.7e-3] * 2)


def test_the_version_needs_no_numpy():
    code = "import sys; from mdrgui.cli import main; main(['--version']); print('numpy' in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", code], encoding="utf-8")
        == f"mdrgui {mdrgui.__version__}\nFalse\n"
    )
