"""No output destroys another file, whatever its format, its name, its links or the route that writes it."""

import errno
import hashlib
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import samples
import SimpleITK as sitk
from PIL import Image
from scipy.io import savemat
from support import small_brain, thorough, tool, write_fsl, write_nifti
from test_batch import summary

import mdrgui
from mdrgui.document.storing.opening import open_document
from mdrgui.document.storing.project import save_project
from mdrgui.formats.registry import SUFFIXES
from mdrgui.image import kind_of
from mdrgui.kinds.parts import Holds
from mdrgui.writing.export_formats import can_hold
from mdrgui.writing.outputs import image_output, map_output, mask_output
from mdrgui.writing.saving import save_mask

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, names, limits and signals")
GRID = (7, 6, 5)
QUICK = ("--alpha", 0.1, "--tol", 0.1)
WRITTEN = [ending for ending, entry in SUFFIXES.items() if entry.holds]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@contextmanager
def nothing_changes():
    before = contents()
    yield
    assert contents() == before


def tensors():
    return mdrgui.load(write_fsl(Path("dt.nii")), convention="fsl")


def raw_nhdr(name="dti.nhdr"):
    """A header with its data in a .raw file, as teem writes by default."""
    mdrgui.save(tensors(), "source.nrrd")
    tool("teem-unu", "save", "-i", "source.nrrd", "-f", "nrrd", "-e", "raw", "-o", name)
    return Path(name)


def image_for(ending):
    if ending == ".ctf":
        return mdrgui.load(samples.crystals((12, 12)).path)
    if ending == ".ang":
        rows = [f"0.1 0.2 0.3 {x} {y} 90 0.9 1 1 0.5" for y in range(9) for x in range(9)]
        Path("map.ang").write_text("# Phase 1\n# MaterialName Ni\n# Symmetry 43\n" + "\n".join(rows) + "\n")
        return mdrgui.load("map.ang")
    if SUFFIXES[ending].layout == "picture":
        np.save("angles.npy", samples.noise((60, 60)).clip(-3, 3))
        return mdrgui.load("angles.npy", manifold="circle")
    return tensors()


@pytest.mark.parametrize("ending", WRITTEN)
def test_the_declared_files_are_those_that_are_written_and_can_be_written_again(ending):
    image, target = image_for(ending), SUFFIXES[ending]
    mask = np.ones(image.map("noise").shape, bool)
    writers = [
        (kind_of(image).stored_as, image_output, lambda path: mdrgui.save(image, path)),
        (Holds.MAPS, map_output, lambda path: mdrgui.save(image, path, map="noise")),
        (Holds.MASKS, mask_output, lambda path: save_mask(image, path, mask)),
    ]
    assert can_hold(target, image, writers[0][0])
    for _, declare, write in (writer for writer in writers if can_hold(target, image, writer[0])):
        for k, name in enumerate((f"a.b{ending}", f"50%d #2{ending.upper()}")):
            (folder := Path(f"{declare.__name__}{k}")).mkdir()
            for _ in range(2):
                declared = declare(image, folder / name).files
                write(folder / name)
                assert {*folder.iterdir()} == {*declared}


@pytest.mark.parametrize("force", [(), ("--force",)])
def test_the_data_of_an_input_or_of_another_header_are_kept(cli, in_process, force):
    source = raw_nhdr()
    with nothing_changes():
        for command in ("restore", "convert"):
            assert "dti.raw, which is an input" in cli.refused(command, source, "dti.mhd", *force)
            assert "dti.raw, which belongs to dti.nhdr" in cli.refused(command, "dt.nii", "dti.mhd", *force)
        with pytest.raises(mdrgui.InputError, match="is an input"):
            mdrgui.save(mdrgui.load(source), "dti.mhd")
    data = Path("dti.raw").read_bytes()
    assert "dti.raw" in cli.refused("batch", source, "--out-dir", ".", "--out-format", ".mhd", *force)
    assert Path("dti.raw").read_bytes() == data


@pytest.mark.parametrize(
    ("ending", "second"),
    [(".mhd", ".raw"), (".nhdr", ".raw.gz"), (".mih", ".dat"), (".hdr", ".img"), (".img", ".hdr"),
     (".img.gz", ".hdr.gz"), (".Bdouble", ".Bdouble.json")],
)  # fmt: skip
def test_a_second_file_that_nobody_named_is_replaced_only_by_force(cli, in_process, ending, second):
    image = tensors()
    Path("out").mkdir()
    (notes := Path(f"out/dt{second}")).write_text("my notes")
    words = ("convert", "dt.nii", path := Path(f"out/dt{ending}"))
    batch = ("batch", "dt.nii", "--out-dir", "out", "--out-format", ending, *QUICK)
    for command in (words, batch):
        err = cli.refused(*command)
        assert (notes.name in err, "--force" in err, notes.read_text()) == (True, True, "my notes")
    status, _, err = cli(*words, "--force")
    assert (status, err.count(f"{notes.name} is replaced")) == (0, 1)
    path.unlink()
    mdrgui.save(image, path)
    notes.write_text("my notes")
    path.write_text("")
    with pytest.warns(UserWarning, match=notes.name):
        mdrgui.save(image, path)
    assert mdrgui.load(path).values.shape == image.values.shape


def test_the_data_of_a_renamed_header_are_kept(cli):
    mdrgui.save(tensors(), "a.mhd")
    Path("a.mhd").rename("b.mhd")
    assert "belongs to b.mhd" in cli.refused("convert", "dt.nii", "a.mhd", "--force")


@pytest.mark.parametrize("folder", ["a", "moved"])
def test_a_project_protects_its_dwi_but_not_its_tensors(cli, in_process, folder):
    samples.dwi((8, 8, 5))
    tensors()
    Path("a").mkdir()
    for path in list(Path().glob("d*")):
        path.rename("a" / path)
    for name in ("dwi", "dt"):
        save_project(open_document([Path(f"a/{name}.nii")]).state, Path(f"a/{name}.mdrgui"))
    Path("a").rename(folder)
    project, dwi = f"{folder}/dwi.mdrgui", Path(folder, "dwi.nii")
    before = dwi.read_bytes()
    for words in (("restore",), ("convert",), ("convert", "--map", "fa")):
        assert "is an input" in cli.refused(*words, project, dwi, "--force")
    assert "is an input" in cli.refused(
        "batch", project, "--out-dir", folder, "--out-format", ".nii", "--force"
    )
    with pytest.raises(mdrgui.InputError, match="is an input"):
        mdrgui.save(mdrgui.load(project), dwi)
    assert dwi.read_bytes() == before
    assert cli("convert", f"{folder}/dt.mdrgui", f"{folder}/dt.nii", "--force")[0] == 0


@pytest.mark.parametrize("name", ["a.nii", "a.mat", "a.npz", "a.png"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_file_is_replaced_in_place_only_if_all_of_it_was_read(cli, name, count):
    angles = samples.noise((*GRID, count)).clip(-3, 3)
    variables = dict(zip("pq", np.moveaxis(angles, -1, 0), strict=False))
    write_nifti(Path("a.nii"), angles)
    savemat("a.mat", variables)
    np.savez("a.npz", **variables)
    Image.fromarray((40 * angles[:, :, 0, [0, 0, -1]] + 128).astype(np.uint8)).save("a.png")
    part = ("--channel", 0) if name in ("a.nii", "a.png") else ("--variable", "p")
    status, _, err = cli("convert", name, name, "--manifold", "circle", *part, "--force")
    assert (status, "would be lost" in err) == ((0, False) if count == 1 else (2, True))


@posix
@pytest.mark.parametrize("link", ["l.mhd", "t.nhdr", "l.hdr", "t.mih"])
def test_a_link_never_parts_a_header_from_its_data(cli, link):
    Path("s").mkdir()
    mdrgui.save(tensors(), target := Path("s/t").with_suffix(Path(link).suffix))
    Path(link).symlink_to(target)
    with nothing_changes():
        assert "would be parted" in cli.refused("convert", "dt.nii", link, "--force")
    (data,) = {*Path("s").iterdir()} - {target}
    Path(Path(link).stem + "".join(data.suffixes)).symlink_to(data)
    if link != "l.mhd":  # its target would name l.raw
        assert cli("convert", "dt.nii", link, "--map", "fa", "--force")[0] == 0
        assert Path(link).is_symlink()


@posix
def test_replacing_a_link_to_a_read_only_file_gets_a_warning(cli):
    mdrgui.save(tensors(), "kept.nii")
    Path("kept.nii").chmod(0o444)
    Path("link.nii").symlink_to("kept.nii")
    assert cli("convert", "dt.nii", "link.nii", "--force")[2].count("replaced by a regular file") == 1


def test_a_map_is_guarded_before_anything_is_written(cli):
    tensors()
    Path("a_fa.raw").write_text("my notes")
    write_nifti(Path("b_filled.nii"), np.ones(GRID))
    Path("c_fa.nii").symlink_to("c.nii")
    with nothing_changes():
        assert "a_fa.raw" in cli.refused("restore", "dt.nii", "a.mhd", "--map", "fa")
        words = ("restore", "dt.nii", "b.nii", "--map", "filled", "--region", "b_filled.nii", "--force")
        assert "is an input" in cli.refused(*words)
        assert "both be written" in cli.refused("restore", "dt.nii", "c.nii", "--map", "fa", "--force")


def test_two_subjects_do_not_share_a_data_file(cli, in_process):
    Path("in").mkdir()
    raw_nhdr("in/a.nhdr")
    mdrgui.save(2 * small_brain(), "in/b.mhd")
    Path("in/b.mhd").rename("in/a.mhd")
    assert cli("batch", "in/a.nhdr", "in/a.mhd", "--out-dir", "out", "--force", *QUICK)[0] == 2
    assert summary("status") == ["refused", "done"]
    assert mdrgui.load("out/a.nhdr").values.shape == (*GRID, 3, 3)


def test_an_output_can_change_its_encoding_and_a_pair_its_compression():
    plain, zipped = mdrgui.load(raw_nhdr()), tensors()
    for image in (plain, zipped, plain, zipped):
        mdrgui.save(image, "out.nhdr")
        np.testing.assert_allclose(mdrgui.load("out.nhdr").world_values(), image.world_values(), atol=1e-9)
    mdrgui.save(zipped, "pair.hdr")
    before = contents()
    mdrgui.save(2 * small_brain(), "pair.hdr.gz")
    assert before.items() < contents().items()


def test_no_input_is_replaced_by_data_of_another_kind(cli):
    dwi, volume = samples.dwi((8, 8, 5)).path, samples.structure_volume(GRID).path
    frames, phase = samples.gaussians((9, 8)).path, samples.phase(GRID)
    tensors()
    write_nifti(Path("mask.nii"), np.ones(GRID))
    Image.fromarray((40 * samples.noise((16, 16)) + 128).astype(np.uint8)).save("photo.png")
    Path("names.csv").write_text("1,Pons")
    for name, numbers in zip(("xx", "xy", "xz", "yy", "yz", "zz"), (1, 0, 0, 2, 0, 3), strict=True):
        write_nifti(Path(f"d{name}.nii"), np.full(GRID, numbers * 1e-3))
    with nothing_changes():
        for words in (
            ("fit", dwi, dwi),
            ("restore", dwi, dwi.absolute()),
            ("convert", dwi, dwi),
            ("convert", frames, frames),
            ("convert", "dxx.nii", "dxx.nii"),
            ("restore", volume, volume, "--manifold", "spd"),
            ("convert", "dt.nii", "dt.nii", "--map", "fa"),
            ("restore", phase.path, "magnitude.nii", "--magnitude", "magnitude.nii"),
            *(("restore", "dt.nii", "mask.nii", flag, "mask.nii") for flag in ("--mask", "--inpaint")),
            ("render", "photo.png", "photo.png"),
            ("stats", "dt.nii", "names.csv", "--labels", "mask.nii", "--lut", "names.csv"),
        ):
            status, _, err = cli(*words, "--force")
            assert (status, "it is an input" in err) == (2, True), words
        assert "--force" not in cli("fit", dwi, dwi)[2]
        result = mdrgui.restore(mdrgui.load("dt.nii"), 0.1, max_iter=1, mask="mask.nii").image
        for image, path, name in (
            (mdrgui.load(dwi), dwi, None),
            (result, "mask.nii", None),
            (result, "dt.nii", "fa"),
        ):
            with pytest.raises(mdrgui.InputError, match="it is an input"):
                mdrgui.save(image, path, map=name)


@pytest.mark.parametrize("names", ["a.nii a.nii", "a.nhdr a.nhdr", "a.hdr a.img", "a.Bdouble a.Bdouble"])
def test_tensors_are_restored_in_place_with_force(cli, names):
    source, output = names.split()
    mdrgui.save(image := tensors(), source)
    assert "give --force" in cli("restore", source, output)[2]
    assert cli("restore", source, output, "--force", *QUICK)[0] == 0
    assert mdrgui.load(source).map("fa").mean() < 0.99 * image.map("fa").mean()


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
    mdrgui.save(tensors(), name)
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
    tensors()
    cli("batch", "dt.nii", "--out-dir", "out", *QUICK)
    store = {
        stored: stored.read_bytes() for stored in map(annex, filter(Path.is_file, [*Path("out").rglob("*")]))
    }
    assert cli("batch", "dt.nii", "--out-dir", "out", "--force", "--alpha", 0.2, "--tol", 0.1)[0] == 0
    assert summary("alpha") == ["0.2"]
    assert {stored: stored.read_bytes() for stored in store} == store


@posix
def test_an_ordinary_link_is_followed_even_if_it_dangles(cli):
    tensors()
    Path("link.nii").symlink_to("scratch.nii")
    assert cli("convert", "dt.nii", "link.nii")[0] == 0
    assert (Path("link.nii").is_symlink(), Path("scratch.nii").is_file()) == (True, True)


@posix
def test_a_companion_that_is_a_dead_link_gets_a_warning(cli):
    samples.phase(GRID).path.rename(phase := "sub-1_part-phase_bold.nii")
    crystals = samples.crystals((12, 12)).path
    mdrgui.save(tensors(), "a.Bdouble")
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


NAMES = [
    "50%", "%d", "a%03d 1 5 1", "scan #2", "my scan", " lead", "end ", "it's \"so\"", "tête α", "LIST",
    "LIST 2", "LISTEN", "LOCAL", "c:d", "a:=b", "=a", "a\\b", "-", "[1]", "a\nb", "a\tb",
]  # fmt: skip


@posix
@pytest.mark.parametrize("ending", [".mhd", ".mih", ".nhdr", ".hdr"])
def test_any_name_of_a_detached_header_is_read_back_here_and_by_other_tools(ending):
    image = tensors()
    for name in NAMES[: -2 if ending == ".hdr" else None]:  # a pair states no name, so we cannot help ITK
        mdrgui.save(image, path := Path(name + ending))
        np.testing.assert_allclose(mdrgui.load(path).world_values(), image.world_values(), atol=1e-9)
        mdrgui.save(image, path, map="fa")
        # The header is copied, so that only the name within it is tested.
        header = shutil.copy(path, f"copy{ending}")
        if ending == ".mih":
            tool("mrconvert", header, "theirs.nii", "-force")
        elif ending == ".nhdr":
            tool("teem-unu", "save", "-i", header, "-f", "nrrd", "-o", "theirs.nrrd")
        theirs = sitk.ReadImage({".mih": "theirs.nii", ".hdr": path}.get(ending, header))
        assert sitk.GetArrayFromImage(theirs).sum() == pytest.approx(image.map("fa").sum(), 1e-5), name


@pytest.mark.parametrize(("name", "data"), [("50%.mhd", "50%.raw"), ("scan #2.mih", "scan #2.dat")])
def test_a_header_that_names_its_data_as_the_first_releases_did_is_read(name, data):
    mdrgui.save(image := tensors(), plain := Path("a").with_suffix(Path(name).suffix))
    Path(name).write_text(plain.read_text().replace("a" + Path(data).suffix, data))
    plain.with_suffix(Path(data).suffix).rename(data)
    np.testing.assert_allclose(mdrgui.load(name).world_values(), image.world_values(), atol=1e-9)


@contextmanager
def room_for(size):
    """No file can grow beyond this many bytes, so that a write fails midway, as it does on a full disk."""
    import resource

    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


@posix
@pytest.mark.parametrize("ending", [*WRITTEN, ".v73.mat"])
def test_a_write_that_finds_no_room_names_the_file_and_the_cause(ending):
    if ending == ".v73.mat":
        with h5py.File("in.mat", "w", userblock_size=512) as file:
            file.create_dataset("D", data=small_brain().T).attrs["MATLAB_class"] = np.bytes_("double")
        with Path("in.mat").open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    image = mdrgui.load("in.mat") if ending == ".v73.mat" else image_for(ending)
    mdrgui.save(image, f"out{ending}")
    largest = max(path.stat().st_size for path in Path().glob("out.*"))
    for room in (0, largest // 2, largest - 20):
        with nothing_changes(), pytest.raises(OSError) as caught, room_for(room):
            mdrgui.save(image, f"out{ending}")
        assert Path(caught.value.filename).name.startswith("out.")
        assert caught.value.errno == errno.EFBIG or "is the disk full?" in caught.value.strerror


# The signal comes when a temporary file has just been written, or has just taken its place.
_SIGNALLED = """
import os, signal, sys
import mdrgui, mdrgui.cli

def signalled(*arguments, real=os.{moment}):
    real(*arguments)
    signal.raise_signal(signal.{number})

os.{moment} = signalled
{work}
"""


def run_signalled(state, number="SIGTERM", moment="fsync"):
    code = _SIGNALLED.format(state=state, number=number, moment=moment)
    return subprocess.run([sys.executable, "-P", "-c", code], capture_output=True).returncode


@posix
@pytest.mark.parametrize(
    ("words", "number"),
    [
        ("convert dt.nii a.mhd", "SIGHUP"),
        thorough("restore dt.nii a.nii --alpha 0.1", "SIGTERM"),
        thorough("render dt.nii a.svg", "SIGTERM"),
        thorough("tracts dt.nii a.tck", "SIGTERM"),
    ],
)
def test_a_signal_during_a_write_leaves_no_file(words, number):
    tensors()
    with nothing_changes():
        assert run_signalled(f"mdrgui.cli.main({words.split()})", number) == -getattr(signal, number)


@posix
def test_a_signal_never_parts_a_header_from_its_data():
    mdrgui.save(small_brain((3, 3, 3)), "a.mhd")
    tensors()
    assert run_signalled("mdrgui.save(mdrgui.load('dt.nii'), 'a.mhd')", moment="replace") == -signal.SIGTERM
    assert (mdrgui.load("a.mhd").values.shape[:3], list(Path().glob(".*"))) == (GRID, [])


@posix
def test_a_hangup_that_is_ignored_stays_ignored(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: signal.raise_signal(signal.SIGHUP))
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        mdrgui.save(small_brain(), "a.nii")
    finally:
        signal.signal(signal.SIGHUP, earlier)
    assert list(Path().iterdir()) == [Path("a.nii")]


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        ImportError("libvtk.so: failed to map segment from shared object"),
        ValueError("Input array could not be made C-contiguous"),
    ],
)
def test_a_figure_that_runs_out_of_memory_gets_one_message(cli, monkeypatch, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("mdrgui.render.figure.compose", fail)
    status, _, err = cli("render", "example:phantom", "a.svg")
    assert (status, err) == (1, "mdrgui: out of memory; give a smaller --width, or use a larger machine\n")


@pytest.mark.parametrize("solver", ["auto", "primal-dual", "cppa"])
def test_the_automatic_solver_is_advised_only_where_it_is_another(cli, in_process, solver):
    tensors()
    for words in (("restore", "dt.nii", "a.nii"), ("batch", "dt.nii", "--out-dir", "out")):
        err = cli(*words, "--alpha", 0.3, "--max-iter", 1, "--solver", solver)[2]
        assert ("raise --max-iter" in err, "--solver auto" in err) == (True, solver == "cppa")


def test_a_figure_is_drawn_without_opengl_if_that_has_no_room(cli, monkeypatch):
    monkeypatch.setattr("mdrgui.render.canvas.address_space_left", lambda: 1e8)
    status, _, err = cli("render", "example:phantom", "a.png", "--width", 200)
    assert (status, "drawn without it" in err, Image.open("a.png").width) == (0, True, 200)
