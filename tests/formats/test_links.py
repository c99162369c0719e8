"""Outputs and inputs that are symbolic links, as in git-annex."""

import hashlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import samples
from helpers.batches import summary
from helpers.files import contents, load_tensors, nothing_changes
from helpers.tensors import write_nifti

import mdrgui

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, names, limits and signals")
GRID = (7, 6, 5)
QUICK = ("--alpha", 0.1, "--tol", 0.1)


@posix
@pytest.mark.parametrize("link", ["l.mhd", "t.nhdr", "l.hdr", "t.mih"])
def test_a_link_never_parts_a_header_from_its_data(cli, link):
    Path("s").mkdir()
    mdrgui.save(load_tensors(), target := Path("s/t").with_suffix(Path(link).suffix))
    Path(link).symlink_to(target)
    with nothing_changes():
        assert "would be separated" in cli.refused("convert", "dt.nii", link, "--force")
    (data,) = {*Path("s").iterdir()} - {target}
    Path(Path(link).stem + "".join(data.suffixes)).symlink_to(data)
    if link != "l.mhd":  # its target would name l.raw
        assert cli("convert", "dt.nii", link, "--map", "fa", "--force")[0] == 0
        assert Path(link).is_symlink()


@posix
def test_replacing_a_link_to_a_read_only_file_gets_a_warning(cli):
    mdrgui.save(load_tensors(), "kept.nii")
    Path("kept.nii").chmod(0o444)
    Path("link.nii").symlink_to("kept.nii")
    assert cli("convert", "dt.nii", "link.nii", "--force")[2].count("replaced by a regular file") == 1


def annex(path):
    """Move a file into a store as git-annex does, and leave a link."""
    key = hashlib.sha256(path.read_bytes()).hexdigest()
    stored = Path(".git/annex/objects", key, key).absolute()
    stored.parent.mkdir(parents=True, exist_ok=True)
    path.replace(stored)
    stored.chmod(0o444)
    path.symlink_to(os.path.relpath(stored, path.parent))
    return stored


@posix
@pytest.mark.parametrize("name", ["a.nii", "a.mhd"])
@pytest.mark.parametrize("fetched", [True, False])
def test_a_link_into_git_annex_is_itself_replaced(cli, name, fetched):
    mdrgui.save(load_tensors(), name)
    for path in list(Path().glob("a.*")):
        stored = annex(path)
        Path(f"twin{path.suffix}").symlink_to(stored)
        if not fetched:
            shutil.rmtree(stored.parent)
    before = {path: data for path, data in contents().items() if path.stem != "a"}
    assert "give --force" in cli.refused("restore", "dt.nii", name)
    assert cli("restore", name if fetched else "dt.nii", name, "--force", *QUICK)[0] == 0
    assert before.items() < contents().items()
    assert all(not path.is_symlink() and path.stat().st_mode & 0o200 for path in Path().glob("a.*"))


@posix
def test_a_batch_folder_in_git_annex_is_made_again(cli, in_process):
    load_tensors()
    cli("batch", "dt.nii", "--out-dir", "out", *QUICK)
    store = {
        stored: stored.read_bytes() for stored in map(annex, filter(Path.is_file, [*Path("out").rglob("*")]))
    }
    assert cli("batch", "dt.nii", "--out-dir", "out", "--force", "--alpha", 0.2, "--tol", 0.1)[0] == 0
    assert summary("alpha") == ["0.2"]
    assert {stored: stored.read_bytes() for stored in store} == store


@posix
def test_an_ordinary_link_is_followed_even_if_it_dangles(cli):
    load_tensors()
    Path("link.nii").symlink_to("scratch.nii")
    assert cli("convert", "dt.nii", "link.nii")[0] == 0
    assert (Path("link.nii").is_symlink(), Path("scratch.nii").is_file()) == (True, True)


@posix
def test_a_companion_that_is_a_dead_link_gets_a_warning(cli):
    samples.phase(GRID).path.rename(phase := "sub-1_part-phase_bold.nii")
    crystals = samples.crystals((12, 12)).path
    mdrgui.save(load_tensors(), "a.Bdouble")
    write_nifti(Path("labels.nii"), np.ones(GRID))
    for link, words in {
        "sub-1_part-mag_bold.nii": ("convert", phase, "b.nii"),
        "sub-1_part-phase_bold.json": ("convert", phase, "c.nii"),
        "dt.json": ("convert", "dt.nii", "d.nii"),
        "labels.tsv": ("stats", "dt.nii", "e.csv", "--labels", "labels.nii"),
        "map.ctf.json": ("convert", crystals, "f.ctf"),
        "a.Bdouble.json": ("convert", "a.Bdouble", "g.nii", "--grid", "dt.nii"),
    }.items():
        Path(link).unlink(missing_ok=True)
        Path(link).symlink_to("not-fetched")
        status, _, err = cli(*words)
        assert (status, err.count(f"{link} is a link that leads to no file")) == (0, 1), err
    assert "leads to no file" in cli.refused("info", "a.Bdouble")
    assert "leads to no file" in cli.refused("info", "sub-1_part-mag_bold.nii")
