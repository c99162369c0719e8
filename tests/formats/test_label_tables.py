"""Tables of the names of regions."""

from pathlib import Path

import numpy as np
import pytest
from helpers.batches import summary
from helpers.driver import wait
from helpers.labels import GRID, column, write_fine
from helpers.tensors import write_nifti

from mdrgui.document.storing.project import load_project
from mdrgui.formats.label_tables import read_names
from mdrgui.window.controls.regions_dialog import RegionsDialog

LABELS = 1 + 2 * (np.indices(GRID)[0] > 3)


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
def test_a_bad_table_is_refused_if_it_was_named_and_warned_of_if_it_was_found(cli, tensor_file, text, cause):
    write_nifti(Path("labels.nii"), LABELS)
    Path("dseg.tsv").write_text(text)
    words = ("stats", tensor_file, "a.csv", "--labels", "labels.nii")
    assert cause in cli.refused(*words, "--lut", "dseg.tsv")
    status, _, err = cli(*words)
    assert (status, cause in err, column("label")) == (0, True, ["1", "3"])


@pytest.mark.thorough
def test_regions_have_their_names_by_every_route(cli, in_process, user, answers, tensor_file):
    Path("raw/sub-01").mkdir(parents=True)
    labels = write_fine("raw/sub-01/sub-01_atlas-x_dseg.nii", LABELS)
    Path("raw/atlas-x_dseg.tsv").write_text("index\tname\n1\t=Tête\n", "utf-8")
    Path("other.txt").write_text("3 Pons")
    cli.ok("stats", tensor_file, "a.csv", "--labels", labels)
    assert (column("name"), column("voxels")) == (["'=Tête", ""], ["120", "90"])
    for more, names in (((), ["'=Tête", ""]), (("--lut", "other.txt"), ["", "Pons"])):
        cli("batch", tensor_file, "--out-dir", "out", "--alpha", 0.1, "--labels", labels, *more)
        assert (summary("name", "out/regions.csv"), summary("message")[0].count("by majority")) == (names, 1)
    user.open(tensor_file)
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
