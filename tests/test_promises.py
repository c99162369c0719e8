"""What is kept for good: the public interface, and files of earlier releases. Only ever add to these."""

import inspect
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
from support import ROOT, random_spd

import mdrgui
from mdrgui.cli import COMMANDS, parser_for
from mdrgui.document.document import Document
from mdrgui.document.state.solver_result import solve
from mdrgui.document.storing.examples import PRESETS
from mdrgui.document.storing.parameters import load_parameters
from mdrgui.document.storing.project import load_project, save_project
from mdrgui.formats.common.conventions import CONVENTIONS
from mdrgui.formats.numpy_files import write_members
from mdrgui.image import kind_of, meta_of
from mdrgui_engine.manifolds import MANIFOLDS
from mdrgui_engine.models import MODELS, all_solvers
from mdrgui_engine.settings import Settings

STORED = ROOT / "tests" / "data"
VERSION_1_SETTINGS = Settings(0.15, "huber", "pdra", 0.7, 0.9, 0.05, 1e-7, 900)


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def public(thing):
    return " ".join(name for name in dir(thing) if not name.startswith("_"))


def test_the_python_interface():
    assert mdrgui.__all__ == ["Image", "InputError", "Result", "load", "restore", "save"]
    assert issubclass(mdrgui.InputError, ValueError)
    assert signature(mdrgui.load) == (
        "(path, *, convention=None, manifold=None, variable=None, grid=None, bval=None, "
        "bvec=None, mask=None, sigma=None, rho=None, robust=False, b_max=None, channel=None, coarsen=None, "
        "magnitude=None, grain_angle=None, kind=None)"
    )
    assert signature(mdrgui.restore) == (
        "(image, alpha='auto', *, manifold=None, mask=None, inpaint=None, model='tv', "
        "solver='auto', eta=0.58, lam=0.93, delta=0.01, tol=None, max_iter=2000, callback=None, "
        "fill='auto', kind=None)"
    )
    assert signature(mdrgui.save) == "(image, path, *, convention=None, map=None)"
    result = mdrgui.restore(random_spd((2, 2)), 0.1)
    assert public(result) == "alpha change converged counts energy image iterations reason residual values"
    assert public(result.image) == "affine convention manifold map notes values world_values"


def test_the_names_of_choices():
    assert " ".join(MODELS) == "tv isotropic huber tgv tv-l1 quadratic nlmmse"
    assert " ".join(all_solvers()) == "pdra cppa hqma primal-dual patches"
    assert " ".join(MANIFOLDS) == "spd spd1 gaussian hyperbolic euclidean circle sphere line rotation"
    assert " ".join(CONVENTIONS) == "fsl mrtrix ants dipy afni dtitk tortoise camino nrrd vtk"
    assert " ".join(PRESETS) == "phantom retina structure slice inpainting phase vectors lines crystals"


READING = (
    "convention manifold variable grid bval bvec b-max robust sigma rho channel coarsen magnitude "
    "grain-angle kind"
)
SETTINGS = "parameters alpha model solver eta lambda delta tol max-iter fill mask region"
FLAGS = {
    None: f"version mask {READING}",
    "restore": f"inpaint slice map out-convention force {SETTINGS} {READING}",
    "info": f"json mask {READING}",
    "convert": f"map out-convention force mask {READING}",
    "render": f"slice plane glyph colour colour-map background theme along anatomy width force "
    f"mask {READING}",
    "fit": "bval bvec b-max robust mask convention variable out-convention force",
    "tracts": f"seeds per-voxel mask min-fa max-angle step min-length max-length force {READING}",
    "stats": f"labels restored lut mask force {READING}",
    "batch": f"out-dir out-format jobs scheduler root participant-label map labels lut "
    f"out-convention force {SETTINGS} {READING}",
}


@pytest.mark.parametrize("command", [None, *COMMANDS])
def test_the_command_line(command):
    flags = [action.option_strings[-1] for action in parser_for(command)._actions if action.option_strings]
    assert flags == [f"--{flag}" for flag in f"help {FLAGS[command]} verbose".split()]


def test_the_keys_of_info(cli):
    facts = json.loads(cli.ok("info", "example:inpainting", "--json"))
    assert (
        " ".join(facts)
        == "format manifold grid value_shape spacing affine convention voxels notes parameters "
        "files axes noise"
    )


@pytest.mark.parametrize("code", ["from mdrgui import *", "from mdrgui.cli import main; main(['--help'])"])
def test_neither_qt_nor_vtk_is_loaded(code):
    report = (
        "import atexit, sys; atexit.register(lambda: "
        "print(sorted({name.split('.')[0] for name in sys.modules})))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", f"{report}; {code}"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert "'numpy'" in loaded
    assert not any(f"'{name}'" in loaded for name in ("PyQt6", "pyqtgraph", "vtkmodules", "matplotlib"))


def test_a_users_own_engine_py_does_not_get_in_the_way():
    Path("engine.py").write_text("horsepower = 90")
    code = "import mdrgui, engine; print(engine.horsepower, mdrgui.load('example:inpainting').manifold)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8").stdout
        == "90 spd\n"
    )


def test_a_project_of_version_1_opens_whole():
    document = Document(load_project(STORED / "version1.mdrgui"))
    view, masks, result = document.view, document.masks, document.shown
    assert (document.settings, document.up_to_date, str(result.task.only)) == (
        VERSION_1_SETTINGS,
        True,
        "y=1",
    )
    assert (view.plane, view.cursor, view.zoom, view.pan, view.glyph) == (
        "coronal",
        (2, 1, 1),
        1.5,
        (1, -2),
        "superquadric",
    )
    assert (np.argwhere(masks.inpaint).tolist(), masks.region.sum(), document.state.anatomy[4, 3, 2]) == (
        [[2, 1, 1]],
        48,
        59,
    )
    assert (document.image.convention, result.converged, result.iterations) == ("nrrd", True, 138)
    assert (document.image.values.sum(), result.values().sum()) == pytest.approx(
        (0.1709948738021012, 0.16814265117977067), rel=1e-12
    )
    assert solve(document.task).iterate.energy == pytest.approx(result.iterate.energy)
    mdrgui.save(result.restored(), "out.nrrd")
    assert mdrgui.load("out.nrrd").values == pytest.approx(result.values())


def test_parameters_of_version_1_open():
    assert load_parameters(STORED / "version1.json") == VERSION_1_SETTINGS


def test_a_project_of_version_1_with_its_optional_fields_opens_whole():
    state = load_project(STORED / "version1-optional-fields.mdrgui")
    meta = meta_of(state.image)
    assert (state.settings.alpha, state.settings.fill, state.chosen_alpha > 0) == ("auto", "guided", True)
    assert (meta.kind.computed_from, meta.kind.noise.from_fit, meta.axes.verdict) == ("DWI", True, "assumed")
    assert (state.seeds.tolist(), np.unique(state.labels).tolist()) == ([[1, 2, 1.5]], [0, 1, 2])
    assert (state.view.layout, state.view.wipe, state.view.orthogonal, state.view.min_fa) == (
        "wipe",
        0.3,
        True,
        0.2,
    )
    np.testing.assert_allclose(solve(Document(state).task).values(), state.result.values(), atol=2e-5)


@pytest.mark.parametrize("example", ["retina", "structure", "inpainting"])
def test_every_kind_of_image_survives_a_project(example, cli):
    document = Document.of(mdrgui.load(f"example:{example}"), Settings(0.1, max_iter=1))
    document.accept(solve(document.task))
    save_project(document.state, Path("a.mdrgui"))
    again = load_project(Path("a.mdrgui"))
    assert np.array_equal(again.image.values, document.image.values, equal_nan=True)
    np.testing.assert_allclose(again.result.values(), document.result.values(), rtol=1e-10, atol=1e-15)
    assert again.result.truth_errors == pytest.approx(document.result.truth_errors)
    cli.ok("render", "a.mdrgui", "a.pdf")
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mdrgui_project": 2}, "upgrade mdrgui"),
        ({"view": {}}, "damaged"),
        ({"settings": {"alpha": -1}}, "alpha"),
        ({"image": 3}, "damaged"),
    ],
)
def test_a_damaged_or_newer_project_is_refused(change, cause):
    with np.load(STORED / "version1.mdrgui", allow_pickle=False) as archive:
        arrays = dict(archive)
    arrays["manifest"] = np.frombuffer(
        json.dumps(json.loads(arrays["manifest"].tobytes()) | change).encode(), np.uint8
    )
    write_members("a.mdrgui", arrays)
    with pytest.raises(mdrgui.InputError, match=cause):
        load_project(Path("a.mdrgui"))


def test_the_wheel_works_outside_the_checkout(tmp_path):
    def run(*words, **options):
        return subprocess.run(
            [sys.executable, *map(str, words)], check=True, capture_output=True, encoding="utf-8", **options
        ).stdout

    # The wheel is built from the source archive.
    run("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {
        "mdrgui",
        "mdrgui_engine",
    }
    run("-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel)
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    places = run(
        "-c",
        "import mdrgui_engine as e, mdrgui.assets as a; print(e.__file__, a.RESOURCES, sep='\\n')",
        env=installed,
    )
    assert all(Path(place).is_relative_to(tmp_path / "site") for place in places.splitlines())
    assert "converged" in run(
        Path("site/bin/mdrgui"), "restore", "example:slice", "out.nii.gz", env=installed
    )
    assert run(ROOT / "tests" / "scenarios.py", "launch", env=installed).split()[1] == "True"


def test_a_project_with_its_reading_and_a_kept_volume_opens_whole():
    document = Document(load_project(STORED / "version1-reading.mdrgui"))
    state, meta = document.state, meta_of(document.image)
    assert (meta.data_source.options.given(), state.data_source.options.given()) == (
        {"mask": "auto"},
        {"mask": "auto", "convention": "mrtrix,flip-x"},
    )
    assert [(Path(name).name, len(digest)) for name, digest in meta.data_source.files] == [("air.nii", 64)]
    assert (meta.tissue.sum(), [note.topic for note in meta.notes]) == (408, ["order", "tissue", "axes"])
    document.cancel_reload()
    assert (document.is_final, str(document.result.task.only)) == (True, "z=3")
    document.set_whole_volume(True)
    assert (document.is_final, document.result.task.only) == (True, None)
    np.testing.assert_allclose(solve(document.task).values(), document.result.values(), atol=1e-6)


def test_the_sentences_of_a_project_of_release_1_1_get_their_cures():
    (air,) = [
        note for note in meta_of(load_project(STORED / "release1.1-air.mdrgui").image).notes if note.fix
    ]
    assert (air.fix, air.severity, air.advice) == (
        ("mask", "auto"),
        "warning",
        "give --mask FILE or --mask auto",
    )


def test_a_fit_can_be_cropped_and_restored_at_a_given_alpha():
    image = mdrgui.load(samples.dwi((8, 7, 4)).path)
    cropped = replace(image, values=image.values[:5])
    expected = mdrgui.restore(image, 0.1, mask=np.indices((8, 7, 4))[0] < 5).values[:5]
    np.testing.assert_allclose(mdrgui.restore(cropped, 0.1).values, expected, atol=1e-8)


def test_a_project_of_a_phase_opens_whole():
    document = Document(load_project(STORED / "version1-phase.mdrgui"))
    assert (document.image.manifold, document.is_final, document.masks.inpaint.sum()) == ("circle", True, 4)
    assert kind_of(document.image).magnitude.shape == (10, 8, 3)
    difference = solve(document.task).values() - document.result.values()
    assert np.abs(np.sin(difference / 2)).max() < 0.01
    mdrgui.save(document.result.restored(), "out.nii")
    assert nib.load("out.nii").get_data_dtype() == np.int16
    np.testing.assert_allclose(
        nib.load("out.nii").get_fdata(), document.result.values() * 4096 / np.pi, atol=1
    )
