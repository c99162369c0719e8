"""Which gradient table is used, and how its vectors are interpreted."""

import shutil
from pathlib import Path

import nrrd
import numpy as np
import pytest
from helpers import samples
from helpers.dwi import BVALS, BVECS, TENSORS, signal, write_dwi
from helpers.environment import patient_case
from helpers.formulas import turn_of
from helpers.tensors import OBLIQUE, UPPER, assert_close_tensors, components, write_nifti

import mdrgui
from mdrgui.image import meta_of, warnings_of
from mdrgui_engine.tensors.measures import Measures

ALL = np.ones((7, 6, 5))
WORLD = turn_of(OBLIQUE) @ TENSORS @ turn_of(OBLIQUE).T


def tissue(image):
    return Measures(image.values[meta_of(image).tissue])


def degrees_off_x(image):
    return np.degrees(np.arccos(np.median(np.abs(tissue(image).v1()[:, 0])).clip(max=1)))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_eddys_directions_are_preferred_unless_others_are_named():
    image = mdrgui.load(path := patient_case("eddy-rotated/data.nii.gz"))
    assert any("data.eddy_rotated_bvecs is used" in note for note in image.notes)
    assert degrees_off_x(image) < 2
    assert degrees_off_x(mdrgui.load(path, bvec=path.with_name("bvecs"))) > 5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda path: path.write_text("1 0 0"), "because eddy's cannot be read"),
        (lambda path: path.rename("eddy/other.eddy_rotated_bvecs"), "give --bvec other.eddy_rotated_bvecs"),
    ],
)
def test_eddys_directions_are_not_passed_over_in_silence(change, said):
    shutil.copytree(patient_case("eddy-rotated"), "eddy", copy_function=shutil.copyfile)
    Path("eddy").chmod(0o755)
    change(Path("eddy/data.eddy_rotated_bvecs"))
    image = mdrgui.load("eddy/data.nii.gz")
    assert degrees_off_x(image) > 5
    assert [text for text in warnings_of(image) if said in text]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_small_b_with_no_direction_is_unweighted():
    image = mdrgui.load(patient_case("bruker-b0/dwi.nii.gz"))
    found = np.median(image.values[meta_of(image).tissue], 0)
    np.testing.assert_allclose(found, np.diag([1.5e-3, 0.4e-3, 0.4e-3]), atol=5e-5)
    assert any("b up to 24.72 are treated as b = 0" in note for note in image.notes)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("text", "doubtful"),
    [("2.000", True), ("1.500", True), ("2", False), ("2.0", False), ("2000.000", False)],
)
def test_a_point_that_may_separate_thousands_gets_a_warning(text, doubtful):
    path = samples.dwi((8, 7, 4)).path
    Path("dwi.bval").write_text("0 0 0 " + f"{text} " * 14)
    both = [one for one in warnings_of(mdrgui.load(path)) if "ms/µm²" in one and "00 s/mm²" in one]
    assert len(both) == doubtful


def test_an_mrtrix_table_is_preferred_where_it_contradicts_a_bvec():
    write_dwi()
    np.savetxt("dwi.b", np.column_stack([BVECS @ turn_of(OBLIQUE).T, BVALS]), header="command_history")
    assert mdrgui.load("dwi.nii.gz", mask=ALL).convention == "fsl"
    np.savetxt("dwi.bvec", (BVECS * [-1, 1, 1]).T)
    with pytest.warns(UserWarning, match="dwi.b contradicts"):
        assert_close_tensors(mdrgui.load("dwi.nii.gz", mask=ALL).world_values(), WORLD)
    shutil.move("dwi.b", "table.txt")
    Path("dwi.bval").unlink()
    assert_close_tensors(mdrgui.load("dwi.nii.gz", mask=ALL, bvec="table.txt").world_values(), WORLD)


@pytest.mark.parametrize("keys", ["gradient", "B-matrix", "NEX"])
@pytest.mark.parametrize("convention", [None, "nrrd", "fsl"])
def test_nrrd_gradients_are_turned_once(keys, convention):
    header = {
        "space": "RAS",
        "kinds": ["space"] * 3 + ["list"],
        "space directions": [*OBLIQUE[:3, :3].T, [np.nan] * 3],
        "measurement frame": turn_of(OBLIQUE).T,
        "DWMRI_b-value": "1000",
    }
    for k, vector in enumerate(BVECS):
        if keys == "B-matrix":
            header[f"DWMRI_B-matrix_{k:04}"] = " ".join(map(str, components(np.outer(vector, vector), UPPER)))
        elif keys == "gradient" or k not in (1, 2):
            header[f"DWMRI_gradient_{k:04}"] = " ".join(map(str, vector))
    nrrd.write("a.nrrd", signal(TENSORS), header | ({"DWMRI_NEX_0000": "3"} if keys == "NEX" else {}))
    assert_close_tensors(mdrgui.load("a.nrrd", mask=ALL, convention=convention).world_values(), WORLD)


@pytest.mark.parametrize(("low", "high"), [(200, 10000), (15, 600)])
def test_a_volume_with_a_direction_keeps_its_b(low, high):
    bvals, bvecs = np.repeat([low, high], 12), np.tile(BVECS[3:], (2, 1))
    write_nifti(Path("a.nii"), signal(TENSORS / 4, bvals, bvecs), dtype=float)
    np.savetxt("a.bval", bvals)
    np.savetxt("a.bvec", bvecs)
    assert_close_tensors(mdrgui.load("a.nii", mask=ALL).values, TENSORS / 4)


def test_vectors_that_rescale_b_are_a_warning():
    write_dwi()
    np.savetxt("dwi.bvec", BVECS * np.where(np.arange(15) > 12, 0.7, 1)[:, None])
    with pytest.warns(UserWarning, match="2 gradient vectors are not of unit length"):
        mdrgui.load("dwi.nii.gz")
