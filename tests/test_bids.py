"""BIDS: which files belong to a scan, what becomes of each subject, and the derivative."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
from support import DIAG, OBLIQUE, UPPER, components, shared, small_brain, write_fsl, write_nifti
from test_batch import summary, write_like

import mdrgui
from mdrgui.document.storing.opening import changed_files
from mdrgui.image import data_source_of

pytestmark = pytest.mark.usefixtures("in_process")
GRID = (7, 6, 5)
SCAN = "raw/sub-01/dwi/sub-01_acq-a_run-1"
DERIVED = "out/sub-01/dwi/sub-01_acq-a_run-1_model-tensor_param-{}_desc-restored_dwimap"


def study(name):
    return shared(f"cases/studies/{name}")


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text if isinstance(text, str) else json.dumps(text))


@pytest.fixture
def scan():
    write("raw/dataset_description.json", {"Name": "A study", "BIDSVersion": "1.10.0"})
    Path(SCAN).parent.mkdir(parents=True)
    return samples.write_scan(samples.scan_signal(samples.smooth_tensors(GRID)), name=f"{SCAN}_dwi")


def run(cli, *words, dataset="raw"):
    return cli("batch", dataset, "--out-dir", "out", "--alpha", 0, *words)


def sidecar(name):
    return json.loads(Path(DERIVED.format(name) + ".json").read_text())


@pytest.mark.parametrize(
    ("case", "mask"),
    [
        ("bids_chunk_mask", "sub-01_chunk-2_desc-brain_mask.nii.gz"),
        ("bids_wrong_mask", "sub-01_desc-brain_mask.nii.gz"),
    ],
)
def test_the_scans_own_brain_mask_is_used_and_named(cli, case, mask):
    assert run(cli, dataset=study(case))[0] == 0
    assert int(summary("known")[0]) + int(summary("missing")[0]) == 4608
    assert (Path(summary("mask")[0]).name, mask in Path("out/report.html").read_text("utf-8")) == (mask, True)


@pytest.mark.parametrize(
    ("masks", "chosen"),
    [
        (["sub-01_desc-brain", "sub-01_run-1_desc-brain", "sub-01_run-2_desc-brain"], 1),
        (["sub-01_acq-a_run-1", "sub-01_label-brain"], 1),
        (["sub-01_brain", "._sub-01_acq-a_desc-brain"], 0),
        (
            [
                "sub-01_lesion",
                "sub-01_label-L",
                "sub-01_desc-lesion",
                "sub-01_seg-x",
                "sub-01_space-T1w_desc-brain",
            ],
            None,
        ),
        (["sub-02_desc-brain", "sub-01_run-1"], None),  # whose sidecar calls it a lesion's
    ],
)
def test_masks_are_matched_by_their_entities(cli, scan, masks, chosen):
    for name in masks:
        write_like(scan, f"{name}_mask.nii", np.indices(GRID)[0] < 4)
    write("raw/sub-01/dwi/sub-01_run-1_mask.json", {"Type": "Lesion"} if chosen is None else {})
    assert run(cli)[0] == 0
    assert Path(summary("mask")[0]).name == ("automatic" if chosen is None else f"{masks[chosen]}_mask.nii")


def test_rival_masks_are_not_guessed_at(cli, scan):
    for name in ("acq-a", "run-1"):
        write_like(scan, f"sub-01_{name}_desc-brain_mask.nii", np.ones(GRID))
    cli.ok("batch", "raw", "--out-dir", "copies", "--alpha", 0)
    write_like(scan, "sub-01_run-1_desc-brain_mask.nii", np.indices(GRID)[0] < 4)
    status, _, err = run(cli)
    assert (status, summary("status"), "acq-a_desc" in err, "run-1_desc" in err) == (
        2,
        ["refused"],
        True,
        True,
    )
    assert run(cli, "--mask", "{dir}/sub-01_run-1_desc-brain_mask.nii")[0] == 0


def test_one_mask_in_two_files_is_no_rival_unless_it_lies_elsewhere(cli, scan):
    mask, affine = np.indices(GRID)[0] < 4, nib.load(scan).affine
    plain, packed = (scan.with_name(f"sub-01_desc-brain_mask{ending}") for ending in (".nii", ".nii.gz"))
    nib.Nifti1Image(mask.astype("u1"), affine).to_filename(plain)
    nib.Nifti1Image(mask.astype("f4") * 255, affine).to_filename(packed)
    assert (run(cli)[0], summary("status")) == (0, ["done"])
    nib.Nifti1Image(mask.astype("u1"), affine + np.eye(4, k=3)).to_filename(packed)
    status, _, err = run(cli, "--force")
    assert (status, plain.name in err, packed.name in err) == (2, True, True)


def write_mask(scan, ending, order=((0, 1), (1, 1), (2, 1))):
    image = nib.Nifti1Image((np.indices(GRID)[0] < 4).astype("u1"), nib.load(scan).affine)
    path = scan.with_name(f"sub-01_desc-brain_mask{ending}")
    image.as_reoriented(np.array(order)).to_filename(path)
    return path


@pytest.mark.parametrize("endings", [(".nii", ".nii.gz"), (".nii.gz", ".nii")])
@pytest.mark.parametrize("order", [((0, 1), (1, 1), (2, 1)), ((2, -1), (0, 1), (1, -1))])
def test_a_finished_subject_stands_when_its_mask_gets_a_twin(cli, scan, endings, order):
    first = write_mask(scan, endings[0])
    assert (run(cli)[0], summary("status")) == (0, ["done"])
    write_mask(scan, endings[1], order)
    for _ in range(2):
        assert (run(cli)[0], summary("status"), Path(summary("mask")[0]).name) == (0, ["skipped"], first.name)


@pytest.mark.parametrize("endings", [(".nii", ".nii.gz"), (".nii.gz", ".nii")])
@pytest.mark.parametrize("spoil", [lambda path: path.symlink_to("not-fetched"), Path.touch])
def test_a_rival_mask_that_cannot_be_read_is_named_and_passed_over(cli, scan, endings, spoil):
    good, bad = write_mask(scan, endings[0]), scan.with_name(f"sub-01_desc-brain_mask{endings[1]}")
    spoil(bad)
    status, _, err = run(cli)
    assert (status, Path(summary("mask")[0]).name, f"passes over {bad.name}:" in err) == (0, good.name, True)
    good.unlink()
    spoil(good)
    assert (run(cli, "--force")[0], summary("status")) == (2, ["refused"])


def test_rival_gradients_behind_a_dead_link_are_not_guessed_at(cli, scan):
    Path(f"{SCAN}_dwi.bvec").rename("raw/acq-a_dwi.bvec")
    Path("raw/run-1_dwi.bvec").symlink_to("not-fetched")
    status, _, err = run(cli)
    assert (status, "run-1_dwi.bvec leads to no file" in err) == (2, True)


def test_an_inherited_sidecar_names_the_axes():
    (path,) = study("bids_inherited_sidecar").glob("sub-01/dwi/*.nii.gz")
    np.testing.assert_allclose(
        components(mdrgui.load(path).world_values(), UPPER), nib.load(path).get_fdata()
    )


def test_the_nearest_sidecar_wins_and_a_new_one_is_noticed(scan):
    path = write_fsl(scan.with_name("sub-01_model-tensor_dwimap.nii"), small_brain())
    write("raw/dwimap.json", {"OrientationEncoding": {"Reference": "xyz"}})
    write("raw/model-other_dwimap.json", {"OrientationEncoding": {"Reference": "bvec"}})
    write(path.with_suffix(".json"), {"Description": "says nothing of axes"})
    image = mdrgui.load(path)
    assert image.convention == "upper,scanner"
    write("raw/sub-01/sub-01_dwimap.json", {"OrientationEncoding": {"Reference": "ijk"}})
    assert [Path(name).name for name in changed_files(data_source_of(image))] == ["sub-01_dwimap.json"]
    assert mdrgui.load(path).convention == "upper,voxel"
    mdrgui.save(image, own := path.with_name("sub-01_desc-ours_dwimap.nii"), convention="upper,scanner")
    np.testing.assert_allclose(mdrgui.load(own).world_values(), image.world_values(), atol=1e-9)


@pytest.mark.parametrize(
    "contents",
    [
        b"",
        b"[]",
        b"{",
        b'{"a": "\xe4"}',
        b"\xff\xfe\x00",
        b'{"OrientationEncoding": 3}',
        b'{"OrientationEncoding": {"Reference": []}}',
    ],
)
def test_a_sidecar_that_cannot_be_read_gives_a_warning(contents):
    expected = mdrgui.load(path := write_fsl(Path("dt.nii"), small_brain()))
    Path("dt.json").write_bytes(contents)
    with pytest.warns(UserWarning, match="sidecar"):
        assert np.array_equal(mdrgui.load(path).world_values(), expected.world_values())


def test_gradients_are_inherited_by_a_scan_that_is_named_alone(monkeypatch):
    top = study("bids_inherited_bval")
    path, given = top / "sub-01/dwi/sub-01_dwi.nii.gz", {"bval": top / "dwi.bval", "bvec": top / "dwi.bvec"}
    monkeypatch.chdir(path.parent)
    for name, options in ((path.name, {}), (f"../dwi/{path.name}", {}), (path, {"bvec": "rot.bvec"})):
        assert np.array_equal(
            mdrgui.load(name, **options).values, mdrgui.load(path, **given | options).values
        )


def test_the_window_inherits_too(user, scan):
    expected = mdrgui.load(scan)
    for kind, name in (("bval", "raw/dwi"), ("bvec", "raw/sub-01/sub-01_acq-a_dwi")):
        scan.with_suffix(f".{kind}").rename(f"{name}.{kind}")
    write("raw/dwi.bvec", "0")
    user.open(scan)
    assert np.array_equal(user.document.image.values, expected.values)
    shutil.copy("raw/sub-01/sub-01_acq-a_dwi.bvec", "raw/sub-01/sub-01_run-1_dwi.bvec")
    assert np.array_equal(mdrgui.load(scan).values, expected.values)
    np.savetxt("raw/sub-01/sub-01_run-1_dwi.bvec", -samples.BVECS.T)
    with pytest.raises(mdrgui.InputError, match="choose one with --bvec"):
        mdrgui.load(scan)


def test_every_subject_has_a_row_and_a_normal_dataset_is_no_error(cli):
    shutil.copytree(study("bids_parts"), "raw", copy_function=shutil.copyfile)
    Path("raw").chmod(0o755)
    write("raw/sub-04/anat/sub-04_T1w.nii", "")
    assert run(cli)[0] == 0
    assert summary("status") == ["done", "passed over", "passed over", "passed over", "done", "passed over"]
    for row, why in ((1, "only b = 0"), (2, "part-imag"), (3, "part-real"), (5, "no DWI")):
        assert (why in summary("message")[row], summary("output")[row]) == (True, "")
    Path("raw/sub-04/dwi").mkdir()
    samples.write_scan(
        samples.scan_signal(samples.smooth_tensors(GRID)),
        samples.BVALS / 1000,
        name="raw/sub-04/dwi/sub-04_dwi",
    )
    run(cli, "--participant-label", "04")
    assert summary("status")[4:] == ["done", "done"]


def test_participants_are_chosen_as_in_bids_apps(cli):
    words = ("batch", study("bids_parts"), "--out-dir", "out", "--alpha", 0, "--participant-label")
    assert "it has no sub-3" in cli.refused(*words, "01", "3")
    cli.ok(*words, "sub-03")
    assert cli(*words, "02", "03")[1].startswith("2 passed over, 1 skipped")
    assert "is for a BIDS dataset" in cli.refused("batch", "a.nii", *words[2:], "01")


def test_a_contradicting_table_is_a_warning_in_the_report(cli):
    status, _, err = run(cli, dataset=study("stale_b/dwi.nii.gz"))
    assert (status, "warning" in err, "dwi.b contradicts" in Path("out/report.html").read_text("utf-8")) == (
        0,
        True,
        True,
    )


def test_the_derivative_says_how_to_read_it(cli, scan):
    assert run(cli, "--map", "fa", "--map", "v1", "--map", "colour-fa", "--robust")[0] == 0
    world = mdrgui.load(scan, robust=True).world_values()
    np.testing.assert_allclose(
        mdrgui.load(DERIVED.format("diffusivity") + ".nii").world_values(), world, atol=1e-9
    )
    for name, kind, reference in (
        ("diffusivity", "tensor", "bvec"),
        ("v1", "unit3vector", "bvec"),
        ("colourfa", "dec", "xyz"),
        ("fa", None, None),
    ):
        fields, encoding = sidecar(name), sidecar(name).get("OrientationEncoding", {})
        assert (encoding.get("Type"), encoding.get("Reference")) == (kind, reference)
        assert fields["Sources"] == ["bids:source:sub-01/dwi/sub-01_acq-a_run-1_dwi.nii"]
        assert fields["Model"]["Parameters"]["OutlierRejectionMethod"] != "None"
    cli.ok("batch", "out", "--out-dir", "again", "--alpha", 0)
    assert summary("known", "again/summary.csv") == summary("known")

    status, _, err = run(cli, "--map", "v1", "--out-convention", "mrtrix", "--force", "--robust")
    assert (status, "BIDS cannot describe the convention mrtrix" in err) == (0, True)
    fields = sidecar("diffusivity")
    assert ("OrientationEncoding" in fields, fields["ComponentOrder"]) == (False, "xx yy zz xy xz yz")
    stored, v1 = (nib.load(DERIVED.format(name) + ".nii").get_fdata() for name in ("diffusivity", "v1"))
    np.testing.assert_allclose(stored, components(world, DIAG), atol=1e-9)
    assert sidecar("v1")["OrientationEncoding"]["Reference"] == "xyz"
    np.testing.assert_allclose(np.abs((v1 * np.linalg.eigh(world)[1][..., -1]).sum(-1)), 1, atol=1e-4)
    assert len(list(Path("out/sub-01/dwi").iterdir())) == 4


def test_the_official_validator_finds_no_error(cli, scan):
    write_nifti(scan.with_name("sub-01_dir-PA_dwi.nii"), np.ones(GRID), OBLIQUE)
    write_like(scan, "labels.nii", np.ones(GRID))
    assert run(cli, "--map", "fa", "--map", "v1", "--labels", "{dir}/labels.nii")[0] == 0
    folder = Path(sys.executable).parent
    words = [shutil.which("bids-validator-deno", path=folder), "out", "--format", "json"]
    found = json.loads(subprocess.run(words, capture_output=True, check=False).stdout)
    assert [issue for issue in found["issues"]["issues"] if issue["severity"] == "error"] == []
    assert found["summary"]["totalFiles"] > 0


def test_rows_follow_the_dataset_when_its_scans_are_renamed(cli, scan):
    real = Path(shutil.copy(scan, scan.with_name("sub-01_part-real_dwi.nii")))
    run(cli)
    for kind in ("bval", "bvec"):
        scan.with_suffix(f".{kind}").rename(f"raw/dwi.{kind}")
    scan.rename(real.with_name("sub-01_part-mag_dwi.nii"))
    assert run(cli)[0] == 0
    assert (summary("status"), "no longer among" in summary("message")[0]) == (["passed over", "done"], True)
