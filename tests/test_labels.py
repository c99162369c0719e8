"""Labels and masks as other tools write them, on any grid, and the names of regions."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
import tifffile
from driver import wait
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from PIL import Image
from support import OBLIQUE, shared, small_brain, tool, write_fsl, write_nifti
from test_batch import summary

import mdrgui
from mdrgui.document.storing.project import load_project
from mdrgui.formats.label_tables import read_names
from mdrgui.reading.grids import on_grid
from mdrgui.window.controls.regions_dialog import RegionsDialog

GRID = (7, 6, 5)
HALVED = from_matvec(np.eye(3) / 2, np.full(3, -0.25))
LABELS = 1 + 2 * (np.indices(GRID)[0] > 3)


def case(name):
    return shared(f"cases/{name}")


def column(name):
    return summary(name, "a.csv")


def write_fine(name, data):
    return write_nifti(
        Path(name),
        data.repeat(2, 0).repeat(2, 1).repeat(2, 2)[::-1],
        OBLIQUE @ HALVED @ from_matvec(np.diag([-1, 1, 1]), [13, 0, 0]),
    )


@pytest.fixture
def tensors():
    return write_fsl(Path("dt.nii"), samples.smooth_tensors(GRID, rough=0.04))


@pytest.mark.parametrize(
    ("image", "labels", "voxels"),
    [
        ("tensor.nii.gz", "same_grid.mgz", [24, 24]),
        ("tensor.nii.gz", "fine_1mm.nii.gz", [24, 24]),
        *(("pic.png", f"{name}.png", [64, 64, 104]) for name in ("grey", "palette", "rgb")),
    ],
)
def test_real_label_files(cli, image, labels, voxels):
    said = cli.ok("stats", case(f"labels/{image}"), "a.csv", "--labels", case(f"labels/{labels}"))
    assert (sorted(map(int, column("voxels"))), "resampled" in said) == (voxels, "fine" in labels)


def test_a_slope_in_the_header_moves_no_label(cli):
    cli("stats", case("studies/stale_b/dwi.nii.gz"), "a.csv", "--labels", case("labels/scaled_int16.nii.gz"))
    assert column("label") == ["3", "7", "1002"]


def test_interpolated_labels_are_still_refused(cli, tensors):
    blurred = nib.Nifti1Image(LABELS * 333.3, OBLIQUE, dtype=np.int16)
    blurred.to_filename("blurred.nii")
    assert "whole numbers" in cli.refused("stats", tensors, "a.csv", "--labels", "blurred.nii")


@pytest.mark.parametrize("flag", ["--labels", "--mask"])
def test_a_header_scaled_by_ten_is_not_resampled(cli, flag):
    words = {"--labels": case("labels/same_grid.mgz"), flag: case("labels/times_ten.nii.gz")}
    said = cli.refused(
        "stats", case("labels/tensor.nii.gz"), "a.csv", *(word for pair in words.items() for word in pair)
    )
    assert ("ten times the size" in said, "resample" in said) == (True, False)


def test_a_palette_tiff_gives_its_numbers(cli):
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (8, 9), np.uint8)).save("a.png")
    palette = np.zeros((3, 256), np.uint16)
    palette[0, 5] = palette[1, 9] = 65535
    tifffile.imwrite("labels.tif", np.uint8(5 + 4 * (np.indices((8, 9))[0] > 2)), colormap=palette)
    cli.ok("stats", "a.png", "a.csv", "--labels", "labels.tif")
    assert (column("label"), column("voxels")) == (["5", "9"], ["27", "45"])


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 4]))
def test_each_voxel_gets_its_commonest_label(seed, side):
    rng = np.random.default_rng(seed)
    fine = np.where(
        rng.random((3 * side,) * 3) < 0.2,
        9,
        rng.integers(0, 3, (3, 3, 3)).repeat(side, 0).repeat(side, 1).repeat(side, 2),
    )
    own = OBLIQUE @ from_matvec(np.eye(3) / side, np.full(3, (1 / side - 1) / 2))
    found = on_grid(fine, (3, 3, 3), own, OBLIQUE)[0]
    cubes = fine.reshape(3, side, 3, side, 3, side).transpose(0, 2, 4, 1, 3, 5).reshape(27, -1)
    assert all(
        np.bincount(cube)[label] == np.bincount(cube).max()
        for cube, label in zip(cubes, found.ravel(), strict=True)
    )


def test_an_oblique_grid_gets_the_mask_that_mrtrix_gives():
    ball = np.linalg.norm(np.moveaxis(np.indices((60, 60, 60)), 0, -1) - 30, axis=-1) < 12
    own = from_matvec(np.eye(3), OBLIQUE[:3] @ [8, 8, 8, 1] - 30)
    write_nifti(Path("ball.nii"), 1 * ball, own)
    write_nifti(Path("grid.nii"), np.zeros((16, 16, 16)))
    tool(
        "mrtransform",
        "ball.nii",
        "-template",
        "grid.nii",
        "-interp",
        "linear",
        "-oversample",
        6,
        "-datatype",
        "float32",
        "-strides",
        "grid.nii",
        "theirs.nii",
    )
    share, ours = nib.load("theirs.nii").get_fdata(), on_grid(ball, (16, 16, 16), own, OBLIQUE)[0]
    assert ours.sum() > 200
    assert np.array_equal(ours[abs(share - 0.5) > 0.1], share[abs(share - 0.5) > 0.1] > 0.5)


def test_a_resampled_mask_warns_once_by_every_route(cli, in_process, user, answers, tensors):
    path, mask = write_fine("mask.nii", LABELS - 1), LABELS > 1
    expected = mdrgui.restore(mdrgui.load(tensors), 0.1, mask=mask).values
    for route in (
        lambda: mdrgui.restore(mdrgui.load(tensors), 0.1, mask=path),
        lambda: mdrgui.restore(mdrgui.load(tensors, mask=path), 0.1, mask=path),
    ):
        with pytest.warns(UserWarning, match="check that it is this subject's") as caught:
            assert np.array_equal(route().values, expected)
        assert len(caught) == 1
    for flag in ("--mask", "--region"):
        for words, output in (
            (("restore", tensors, "a.nii"), "a.nii"),
            (("batch", tensors, "--out-dir", "out"), "out/dt.nii"),
        ):
            status, _, err = cli(*words, "--alpha", 0.1, flag, path, "--force")
            assert (status, err.count("was resampled")) == (0, 1)
            np.testing.assert_allclose(mdrgui.load(output).values, expected, atol=1e-9)
    user.open(tensors)
    answers.append(path)
    user.do("import_mask")
    user.finish_jobs()
    assert (np.array_equal(user.document.masks.inpaint, mask), "was resampled" in user.messages()[0]) == (
        True,
        True,
    )


def test_another_part_of_space_is_refused(cli, tensors):
    write_nifti(Path("far.nii"), LABELS, OBLIQUE @ from_matvec(np.eye(3), [6.2, 0, 0]))
    assert "hardly overlaps" in cli.refused("stats", tensors, "a.csv", "--labels", "far.nii")


@pytest.mark.parametrize(
    "text",
    [
        "#No. Label Name: R G B A\n\n0 Unknown 0 0 0 0\n"
        "  1   Left-Thalamus*   0 118 14 0\n3 Area_17 1 2 3 0 # a remark\n",
        "index\tname\tabbreviation\r\n0\tUnknown\tU\r\n1\tLeft-Thalamus*\tT\r\n3\tArea_17\tA\r\n",
        'My atlas\nName;Index\nUnknown;0\n"Left-Thalamus*";1\n;\nArea_17;3.0\n',
        "0,Unknown\n1,Left-Thalamus*\n3,Area_17",
        '0 0 0 0 0 0 0 "Unknown"\n1 255 0 0 1 1 1 "Left-Thalamus*"\n3 0 9 0 0.5 1 1 "Area_17"',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_of_names(text, encoding):
    Path("names.txt").write_bytes(text.encode(encoding))
    assert read_names(Path("names.txt")) == {0: "Unknown", 1: "Left-Thalamus*", 3: "Area_17"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1 a\nb 2", "line 2 has 'b'"), ("1 a\n1 b", "a second name"), ("# none", "names no region")],
)
def test_a_bad_table_is_refused_if_it_was_named_and_warned_of_if_it_was_found(cli, tensors, text, cause):
    write_nifti(Path("labels.nii"), LABELS)
    Path("dseg.tsv").write_text(text)
    words = ("stats", tensors, "a.csv", "--labels", "labels.nii")
    assert cause in cli.refused(*words, "--lut", "dseg.tsv")
    status, _, err = cli(*words)
    assert (status, cause in err, column("label")) == (0, True, ["1", "3"])


def test_regions_have_their_names_by_every_route(cli, in_process, user, answers, tensors):
    Path("raw/sub-01").mkdir(parents=True)
    labels = write_fine("raw/sub-01/sub-01_atlas-x_dseg.nii", LABELS)
    Path("raw/atlas-x_dseg.tsv").write_text("index\tname\n1\t=Tête\n", "utf-8")
    Path("other.txt").write_text("3 Pons")
    cli.ok("stats", tensors, "a.csv", "--labels", labels)
    assert (column("name"), column("voxels")) == (["'=Tête", ""], ["120", "90"])
    for more, names in (((), ["'=Tête", ""]), (("--lut", "other.txt"), ["", "Pons"])):
        cli("batch", tensors, "--out-dir", "out", "--alpha", 0.1, "--labels", labels, *more)
        assert (summary("name", "out/regions.csv"), summary("message")[0].count("by majority")) == (names, 1)
    user.open(tensors)
    user.do("regions")
    dialog = user.window.findChild(RegionsDialog)
    answers += [labels, "other.txt", "b.csv", "a.mdrgui"]
    dialog.labels.click()
    wait(lambda: dialog.rows and dialog.rows[0].get("name") == "=Tête")
    user.do("names")
    wait(lambda: dialog.rows[1]["name"] == "Pons")
    dialog.save.click()
    user.finish_jobs()
    user.do("save")
    user.finish_jobs()
    assert (summary("name", "b.csv"), load_project(Path("a.mdrgui")).names) == (["", "Pons"], {3: "Pons"})


def test_stats_keep_within_a_mask(cli):
    path, mask = write_fsl(Path("dt.nii"), small_brain()), np.indices(GRID)[1] < 3
    write_nifti(Path("labels.nii"), LABELS)
    write_nifti(Path("mask.nii"), 1 * mask)
    write_nifti(Path("both.nii"), LABELS * mask)
    cli.ok("restore", path, "clean.nii", "--alpha", 0.1)
    cli.ok("stats", path, "a.csv", "--labels", "labels.nii", "--restored", "clean.nii", "--mask", "mask.nii")
    cli.ok("stats", path, "b.csv", "--labels", "both.nii", "--restored", "clean.nii")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


@pytest.mark.parametrize(
    ("shape", "scale", "cause"),
    [
        ((9, 9, 9), 6, "ten times"),
        ((20, 20, 20), 0.04, "a tenth of"),
        (GRID, 0.4, "lost its header"),
        ((40, 40, 1), 0.15, "half of no voxel"),
    ],
)
def test_a_grid_that_would_give_a_wrong_table_is_refused(shape, scale, cause):
    with pytest.raises(mdrgui.InputError, match=cause):
        on_grid(np.ones(shape, int), GRID, OBLIQUE @ np.diag([scale, scale, scale, 1]), OBLIQUE)


def test_a_colour_is_no_part_of_a_name():
    Path("names.txt").write_text("1 Area 1 255 0 0 0\n2,Left,255,0,0")
    assert read_names(Path("names.txt")) == {1: "Area 1", 2: "Left"}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1 Area #1\n2 Brodmann 4 6 8\n3 CA1, left", ["Area #1", "Brodmann 4 6 8", "CA1, left"]),
        ("1 Area #1 9 9 9 0 #remark\n2 Area 4 6 9 9 9 0", ["Area #1", "Area 4 6"]),
        ("1 CC 255 0 0 0\n2 CST 0 255 0", ["CC", "CST"]),
        ("1 CC 255 0 0 0\n2 CST", ["CC", "CST"]),
        ("1 Left-Thal #left side", ["Left-Thal"]),
        ("1 Area 1 255 0 0\n2 Pons 0 255 0", ["Area 1", "Pons"]),
        ('1 Pons # a remark 1 2 3\n2 Area "X"\n3 "V 1"', ["Pons", 'Area "X"', "V 1"]),
        ('index\tname\n1\t"Broca\n2\tB\n3\tC', ['"Broca', "B", "C"]),
        ('index\tname\n1\t"Broca\n2\tB\n3\tC"\n4\t"D', ['"Broca', "B", 'C"', '"D']),
        ('index,name,size\n1,"Left\nside, top",5\n2,Area #2 4 6 8,7', ["Left side, top", "Area #2 4 6 8"]),
    ],
)
def test_names_stay_whole(text, names):
    Path("names.txt").write_text(text)
    assert read_names(Path("names.txt")) == dict(enumerate(names, 1))
