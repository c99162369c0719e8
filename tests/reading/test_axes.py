"""The continuity of fibres shows flipped or swapped axes."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import samples
from helpers.dwi import BVALS, BVECS
from helpers.environment import patient_case, shared
from helpers.files import load_with_warnings
from helpers.formulas import turn_of
from helpers.tensors import DIAG, LAS, LOWER, OBLIQUE, RAS, UPPER, bundles, components, write_nifti
from scipy import ndimage

import mdrgui
from mdrgui.formats.common.conventions import parse_convention
from mdrgui.image import meta_of


def world(affine):
    return turn_of(affine) @ bundles() @ turn_of(affine).T


def cubic(affine):
    return np.block([[2 * turn_of(affine), np.zeros((3, 1))], [np.eye(4)[3]]])


@pytest.mark.parametrize("affine", [LAS, cubic(OBLIQUE)], ids=["straight", "oblique"])
@pytest.mark.parametrize(
    ("order", "signs"), [((0, 1, 2), (1, -1, 1)), ((1, 0, 2), (1, 1, 1)), ((2, 0, 1), (-1, 1, 1))]
)
def test_a_flip_or_swap_is_kept_and_its_fix_suggested(affine, order, signs):
    twist = np.eye(3)[list(order)] * signs
    path = write_nifti(Path("a.nii"), components(twist @ bundles() @ twist.T, UPPER), affine)
    image, (warning,) = load_with_warnings(path)
    fix = warning.split("--convention ")[1].rstrip(".")
    assert (image.convention, meta_of(image).axes.verdict) == ("fsl", "doubtful")
    solved_locally, quiet = load_with_warnings(path, convention=fix)
    assert (quiet, meta_of(solved_locally).axes.verdict) == ([], "confirmed")
    np.testing.assert_allclose(solved_locally.world_values(), world(affine), atol=1e-8)


@pytest.mark.sampled(4)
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
    image, quiet = load_with_warnings(path)
    assert (image.convention, quiet) == (convention, [])
    np.testing.assert_allclose(image.world_values(), world(affine), atol=1e-8)
    cli.ok("convert", path, "b.nii")
    assert mdrgui.load("b.nii").convention == convention
    assert load_with_warnings(path, convention=f"{convention},flip-z")[0].convention == f"{convention},flip-z"


def test_a_fit_with_corrected_gradients_is_exported_as_the_tool_expects(cli):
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
    image, (warning,) = load_with_warnings(write_nifti(Path("a.nii"), data, RAS, intent=1005))
    assert warning.endswith("--convention ants,bvec.")
    assert any("axes are assumed" in note for note in image.notes)
    write_nifti(Path("b.nii"), data, LAS, intent=1005)  # here the two tools agree
    assert json.loads(cli.ok("info", "b.nii", "--json"))["axes"]["verdict"] == "assumed"


def test_flips_and_swaps_name_all_24_frames():
    from mdrgui.reading.axes import _guesses

    found = _guesses("fsl", {}, lambda name: parse_convention(name).to_scanner(LAS, None))
    assert len({(np.kron(frame, frame) + 0).tobytes() for frame in found.values()}) == len(found) == 24


@pytest.mark.sampled(4)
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
    image, said = load_with_warnings(shared(name))
    assert (meta_of(image).axes.verdict, len(said)) == (verdict, verdict == "doubtful")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_muscle_gets_no_false_alarm():
    image = mdrgui.load(patient_case("muscle-false-alarm/calf_restored.nii.gz"))
    assert (meta_of(image).axes.verdict, meta_of(image).axes.fix) == ("assumed", "")
    assert "all run one way" in meta_of(image).axes.text


def thick_slices(name, merged, flip):
    """Means of slices, with the voxels within them made smaller, as in a clinical scan."""
    scan = nib.load(shared(f"{name}.nii.gz"))
    signal = scan.get_fdata(dtype="f4")[:, :, : scan.shape[2] // merged * merged]
    signal = signal.reshape(*signal.shape[:2], -1, merged, signal.shape[3]).mean(3)
    finer = np.stack([ndimage.zoom(one, (1.75, 1.75, 1), order=1) for one in np.moveaxis(signal, 3, 0)], 3)
    bvals, bvecs = (np.loadtxt(shared(f"{name}.{kind}")) for kind in ("bval", "bvec"))
    return samples.write_scan(
        finer, bvals, bvecs.T * flip, affine=scan.affine * [1 / 1.75, 1 / 1.75, merged, 1]
    )


@pytest.mark.sampled(4)
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["repeats/canon/dwi", "repeats/siemens/dwi", "brain/dwi_axis"])
@pytest.mark.parametrize("merged", [2, 3])
def test_thick_slices_show_a_flip_and_raise_no_false_alarm(name, merged):
    assert meta_of(mdrgui.load(thick_slices(name, merged, [1, 1, 1]))).axes.verdict != "doubtful"
    axes = meta_of(mdrgui.load(thick_slices(name, merged, [-1, 1, 1]))).axes
    assert axes.verdict == "doubtful"
    assert "fsl,flip-x" in axes.text.replace(".", " ").replace(", ", " ").split()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("thickness", [2, 8])
def test_a_ring_of_muscle_gets_no_false_alarm(thickness):
    x, y, _ = np.indices((48, 48, 8)) - 23.5
    radius = np.hypot(x, y)
    along = np.stack([-y, x, 0 * x], -1) / radius[..., None]
    tensors = (1e-3 * np.eye(3) + 0.9e-3 * along[..., None] * along[..., None, :]) * (abs(radius - 15) < 5)[
        ..., None, None
    ]
    path = samples.write_scan(samples.scan_signal(tensors), affine=np.diag([-2, 2, thickness, 1.0]))
    assert meta_of(mdrgui.load(path)).axes.verdict == "assumed"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_top_of_a_brain_shows_a_flip_although_its_fibres_mostly_rise():
    scan = nib.load(shared("repeats/siemens/dwi.nii.gz"))
    bvals, bvecs = (np.loadtxt(shared(f"repeats/siemens/dwi.{kind}")) for kind in ("bval", "bvec"))
    path = samples.write_scan(scan.get_fdata()[:, :, 26:31], bvals, bvecs.T * [-1, 1, 1], affine=scan.affine)
    assert meta_of(mdrgui.load(path)).axes.fix == "fsl,flip-x"
