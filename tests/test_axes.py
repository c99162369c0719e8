"""The fibres show a volume's axes."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import DIAG, LOWER, OBLIQUE, UPPER, components, shared, write_nifti
from test_estimators import BVALS, BVECS

import mdrgui
from mdrgui.formats.common.conventions import parse_convention
from mdrgui.image import meta_of
from mdrgui_engine import phantoms

RAS, LAS = np.diag([2.0, 2, 2, 1]), np.diag([-2.0, 2, 2, 1])


@cache
def bundles():
    """In voxel axes: noisy tubes that run in many directions through round tissue."""
    rng, place = np.random.default_rng(0), np.moveaxis(np.indices((24, 24, 24)), 0, -1)
    tensors = np.tile(8e-4 * np.eye(3), (24, 24, 24, 1, 1))
    for direction, point in zip(rng.normal(size=(40, 3)), rng.uniform(2, 22, (40, 3)), strict=True):
        direction /= np.linalg.norm(direction)
        tube = np.linalg.norm(np.cross(place - point, direction), axis=-1) < 1.3
        tensors[tube] = 4e-4 * np.eye(3) + 1.2e-3 * np.outer(direction, direction)
    return phantoms.scanned(tensors, 0.03)


def turn_of(affine):
    return affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)


def world(affine):
    return turn_of(affine) @ bundles() @ turn_of(affine).T


def cubic(affine):
    return np.block([[2 * turn_of(affine), np.zeros((3, 1))], [np.eye(4)[3]]])


def load(*given, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return mdrgui.load(*given, **options), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("affine", [LAS, cubic(OBLIQUE)], ids=["straight", "oblique"])
@pytest.mark.parametrize(
    ("order", "signs"), [((0, 1, 2), (1, -1, 1)), ((1, 0, 2), (1, 1, 1)), ((2, 0, 1), (-1, 1, 1))]
)
def test_a_twist_is_kept_and_its_cure_named(affine, order, signs):
    twist = np.eye(3)[list(order)] * signs
    path = write_nifti(Path("a.nii"), components(twist @ bundles() @ twist.T, UPPER), affine)
    image, (warning,) = load(path)
    fix = warning.split("--convention ")[1].rstrip(".")
    assert (image.convention, meta_of(image).axes.verdict) == ("fsl", "doubtful")
    solved_locally, quiet = load(path, convention=fix)
    assert (quiet, meta_of(solved_locally).axes.verdict) == ([], "confirmed")
    np.testing.assert_allclose(solved_locally.world_values(), world(affine), atol=1e-8)


@pytest.mark.parametrize(
    ("affine", "order", "signs", "five_d", "convention"),
    [
        (LAS, DIAG, (1, 1, 1), False, "tortoise"),
        (LAS, DIAG, (-1, 1, 1), False, "mrtrix"),
        (RAS, LOWER, (-1, 1, 1), True, "ants,bvec"),
        (RAS, LOWER, (1, 1, 1), True, "ants"),
        (LAS, LOWER, (1, -1, 1), False, "afni"),
    ],
)
def test_the_fibres_choose_among_tools_unless_the_user_has(cli, affine, order, signs, five_d, convention):
    data = components(bundles() * np.outer(signs, signs), order)
    path = write_nifti(Path("a.nii"), data[:, :, :, None] if five_d else data, affine, intent=1005 * five_d)
    image, quiet = load(path)
    assert (image.convention, quiet) == (convention, [])
    np.testing.assert_allclose(image.world_values(), world(affine), atol=1e-8)
    cli.ok("convert", path, "b.nii")
    assert mdrgui.load("b.nii").convention == convention
    assert load(path, convention=f"{convention},flip-z")[0].convention == f"{convention},flip-z"


def test_a_fit_with_mended_gradients_is_exported_as_the_tool_expects(cli):
    write_nifti(
        Path("dwi.nii"), 900 * np.exp(-np.einsum("g,gi,xyzij,gj->xyzg", BVALS, BVECS, bundles(), BVECS)), LAS
    )
    np.savetxt("bvals.txt", BVALS)
    np.savetxt("bvecs.txt", BVECS * [1, -1, 1])
    assert "--convention fsl,flip-y" in cli("fit", "dwi.nii", "wrong.nii")[2]
    assert "as fsl." in cli.ok("fit", "dwi.nii", "right.nii", "--convention", "fsl,flip-y")
    np.testing.assert_allclose(mdrgui.load("right.nii", convention="fsl").values, bundles(), atol=1e-8)


def test_a_uniform_volume_leaves_its_axes_assumed(cli):
    data = np.tile(np.array([1.0, 0.6, 1, 0, 0, 0.4]) * 1e-3, (6, 6, 3, 1, 1))
    image, (warning,) = load(write_nifti(Path("a.nii"), data, RAS, intent=1005))
    assert warning.endswith("--convention ants,bvec.")
    assert any("axes are assumed" in note for note in image.notes)
    write_nifti(Path("b.nii"), data, LAS, intent=1005)  # here the two tools agree
    assert json.loads(cli.ok("info", "b.nii", "--json"))["axes"]["verdict"] == "assumed"


def test_flips_and_swaps_name_all_24_frames():
    from mdrgui.reading.axes import _guesses

    found = _guesses("fsl", {}, lambda name: parse_convention(name).to_scanner(LAS, None))
    assert len({(np.kron(frame, frame) + 0).tobytes() for frame in found.values()}) == len(found) == 24


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        *(
            (f"brain/{name}", "confirmed")
            for name in ("ants_axis_DT.nii.gz", "fsl_axis_tensor_posdet.nii.gz", "mrtrix_axis.mif.gz")
        ),
        ("brain/dtifit/ortho_V2.nii.gz", "confirmed"),
        ("repeats/canon/dwi.nii.gz", "confirmed"),
        ("helix/masked7_mframe/helix-DTI.nhdr", "confirmed"),
        ("cord/dmri.nii.gz", "assumed"),
        ("repeats/canon-wrong-gradients/dwi.nii.gz", "doubtful"),
    ],
)
def test_real_scans(name, verdict):
    image, said = load(shared(name))
    assert (meta_of(image).axes.verdict, len(said)) == (verdict, verdict == "doubtful")


def test_the_window_mends_the_axes_in_one_click(user):
    user.open(
        write_nifti(Path("a.nii"), components(bundles() * np.outer([1, 1, -1], [1, 1, -1]), UPPER), LAS),
        settle=False,
    )
    bar = user.window.viewer.data_source
    assert (bar.verdict.text(), bar.fixes["convention"].text()) == ("✗ Axes look wrong", "Use fsl,flip-z")
    bar.fixes["convention"].click()
    user.finish_jobs()
    assert (
        "confirmed" in bar.verdict.text(),
        bar.fixes["convention"].isVisible(),
        bar.warning.isVisible(),
    ) == (True, False, False)
