"""Scans that are not of a healthy brain: their masks, their fits and their axes."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import shared, tool

import mdrgui
from mdrgui.image import meta_of, warnings_of
from mdrgui_engine import phantoms
from mdrgui_engine.estimators.diffusion import fit_tensors
from mdrgui_engine.estimators.masking import brain_mask
from mdrgui_engine.tensors.measures import Measures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def case(name):
    return shared(f"cases/patients/{name}")


def voxels(path):
    return nib.load(path).get_fdata()


def tissue(image):
    return Measures(image.values[meta_of(image).tissue])


def test_a_bright_lesion_at_the_surface_belongs_to_the_brain():
    mask = meta_of(mdrgui.load(case("lesion-mask/dwi.nii.gz"))).tissue
    assert mask[voxels(case("lesion-mask/labels.nii.gz")) == 2].sum() == 468
    assert np.array_equal(mask, voxels(case("lesion-mask/brain.nii.gz")) > 0)


@pytest.mark.parametrize("maker", ["canon", "siemens"])
@pytest.mark.parametrize(
    ("gain", "md", "radius"),
    [(1.2, 1.6e-3, 6), (1.3, 3e-3, 6), (2.5, 3e-3, 12), (1.5, 3.5e-4, 8), (1.5, 3e-4, 16)],
    ids=["oedema", "cyst", "cavity", "infarct", "large infarct"],
)
def test_a_real_brain_keeps_its_lesion_and_the_rest(maker, gain, md, radius):
    dwi, b = voxels(shared(f"repeats/{maker}/dwi.nii.gz")), np.loadtxt(shared(f"repeats/{maker}/dwi.bval"))
    brain, rng = (
        brain_mask(dwi, b).tissue & (voxels(shared(f"repeats/{maker}/mask.nii.gz")) > 0),
        np.random.default_rng(0),
    )
    rim = np.argwhere(brain & ~ndimage.binary_erosion(brain))
    centre = rng.choice(rim[(rim[:, 2] > 12) & (rim[:, 2] < 30)])
    away = np.linalg.norm(np.moveaxis(np.indices(brain.shape), 0, -1) - centre, axis=-1)
    lesion, sigma = brain & (away < radius), np.median(dwi[:4, :4, :, 1:]) / 1.2
    signal = gain * np.median(dwi[brain & (away < radius + 4), 0]) * np.exp(-b * md)
    dwi[lesion] = phantoms.rician(np.tile(signal, (lesion.sum(), 1)), sigma, rng)
    mask = brain_mask(dwi, b).tissue
    assert mask[lesion].mean() > 0.95
    assert mask[brain & ~lesion].mean() > 0.97


def test_a_chamber_of_noise_is_not_tissue():
    image, muscle = (
        mdrgui.load(case("heart-cavity/dwi.nii.gz")),
        voxels(case("heart-cavity/myocardium.nii.gz")) > 0,
    )
    assert (meta_of(image).tissue != muscle).sum() < 0.01 * muscle.sum()
    assert "enclosed voxels that hold only noise" in image.notes[0]


@pytest.mark.parametrize("robust", [False, True])
def test_shells_in_the_noise_floor_do_not_lower_the_md_of_fluid(robust):
    path = case("csf-high-b/dwi.nii.gz")
    image = mdrgui.load(path, mask=np.ones(nib.load(path).shape[:3]), robust=robust)
    assert np.median(tissue(image).md()) == pytest.approx(2.98e-3, rel=0.015)


@pytest.mark.parametrize("md", [0.7e-3, 1.5e-3, 3e-3])
def test_three_shells_give_the_md_of_dwi2tensor(md):
    directions = phantoms.gradient_scheme(30)[1][3:]
    b, bvecs = (
        np.repeat([0, 1000, 2000, 3000], [3, 30, 30, 30]),
        np.vstack([np.zeros((3, 3)), *[directions] * 3]),
    )
    signal = phantoms.rician(np.tile(1000 * np.exp(-b * md), (8, 8, 8, 1)), 30, np.random.default_rng(0))
    tool("dwi2tensor", samples.write_scan(signal, b, bvecs), "theirs.nii", "-fslgrad", "dwi.bvec", "dwi.bval")
    ours = np.median(tissue(mdrgui.load("dwi.nii", mask=np.ones((8, 8, 8)))).md())
    assert abs(ours - md) < abs(np.median(voxels("theirs.nii")[..., :3].mean(-1)) - md) + 0.02 * md


@given(st.integers(0, 10**6), st.floats(0.2e-3, 2e-3))
def test_a_signal_without_noise_is_fitted_exactly_from_any_shells(seed, md):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(5, 3, 6))
    tensors, b = md * root @ root.mT / 8, np.r_[0, 0, 0, rng.choice([500, 1000, 2500], 14)]
    signal = 700 * np.exp(-np.einsum("g,gi,nij,gj->ng", b, samples.BVECS, tensors, samples.BVECS))
    np.testing.assert_allclose(
        fit_tensors(signal, b, samples.BVECS, np.ones(5, bool)), tensors, atol=1e-4 * md
    )


def test_a_slice_may_lose_many_volumes():
    image = mdrgui.load(case("many-dropouts/dwi.nii.gz"), robust=True)
    lost = image.values[:, :, 3][meta_of(image).tissue[:, :, 3]]
    assert np.median(Measures(lost).md()) == pytest.approx(0.766e-3, rel=0.005)


def degrees_off_x(image):
    return np.degrees(np.arccos(np.median(np.abs(tissue(image).v1()[:, 0])).clip(max=1)))


def test_eddys_directions_are_preferred_unless_others_are_named():
    image = mdrgui.load(path := case("eddy-rotated/data.nii.gz"))
    assert any("data.eddy_rotated_bvecs is preferred" in note for note in image.notes)
    assert degrees_off_x(image) < 2
    assert degrees_off_x(mdrgui.load(path, bvec=path.with_name("bvecs"))) > 5


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda path: path.write_text("1 0 0"), "not eddy's, which cannot be used"),
        (lambda path: path.rename("eddy/other.eddy_rotated_bvecs"), "give --bvec other.eddy_rotated_bvecs"),
    ],
)
def test_eddys_directions_are_not_passed_over_in_silence(change, said):
    shutil.copytree(case("eddy-rotated"), "eddy", copy_function=shutil.copyfile)
    Path("eddy").chmod(0o755)
    change(Path("eddy/data.eddy_rotated_bvecs"))
    image = mdrgui.load("eddy/data.nii.gz")
    assert degrees_off_x(image) > 5
    assert [text for text in warnings_of(image) if said in text]


def test_a_small_b_with_no_direction_is_unweighted():
    image = mdrgui.load(case("bruker-b0/dwi.nii.gz"))
    found = np.median(image.values[meta_of(image).tissue], 0)
    np.testing.assert_allclose(found, np.diag([1.5e-3, 0.4e-3, 0.4e-3]), atol=5e-5)
    assert any("b up to 24.72 are taken for unweighted" in note for note in image.notes)


@pytest.mark.parametrize(
    ("text", "doubtful"),
    [("2.000", True), ("1.500", True), ("2", False), ("2.0", False), ("2000.000", False)],
)
def test_a_point_that_may_separate_thousands_gets_a_warning(text, doubtful):
    path = samples.dwi((8, 7, 4)).path
    Path("dwi.bval").write_text("0 0 0 " + f"{text} " * 14)
    both = [one for one in warnings_of(mdrgui.load(path)) if "ms/µm²" in one and "00 s/mm²" in one]
    assert len(both) == doubtful


def test_a_muscle_gets_no_false_alarm():
    image = mdrgui.load(case("muscle-false-alarm/calf_restored.nii.gz"))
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


@pytest.mark.parametrize("name", ["repeats/canon/dwi", "repeats/siemens/dwi", "brain/dwi_axis"])
@pytest.mark.parametrize("merged", [2, 3])
def test_thick_slices_show_a_flip_and_raise_no_false_alarm(name, merged):
    assert meta_of(mdrgui.load(thick_slices(name, merged, [1, 1, 1]))).axes.verdict != "doubtful"
    axes = meta_of(mdrgui.load(thick_slices(name, merged, [-1, 1, 1]))).axes
    assert axes.verdict == "doubtful"
    assert "fsl,flip-x" in axes.text.replace(".", " ").replace(", ", " ").split()


def test_a_large_dark_bleed_is_no_chamber():
    dwi, b = voxels(shared("repeats/siemens/dwi.nii.gz")), np.loadtxt(shared("repeats/siemens/dwi.bval"))
    brain = brain_mask(dwi, b).tissue
    away = np.linalg.norm(
        np.moveaxis(np.indices(brain.shape), 0, -1) - ndimage.center_of_mass(brain), axis=-1
    )
    bleed, usual = brain & (away < 10), np.median(dwi[brain, 0])
    signal = np.tile(0.12 * usual * np.exp(-b * 5e-4), (bleed.sum(), 1))
    dwi[bleed] = phantoms.rician(signal, usual / 60, np.random.default_rng(0))
    assert brain_mask(dwi, b).tissue[bleed].mean() > 0.99  # in its lowest slice it lies open at the surface


def test_the_fluid_around_a_cord_is_left_out_in_every_slice():
    areas = meta_of(mdrgui.load(shared("cord/dmri.nii.gz"))).tissue.sum((0, 1))
    assert areas.max() < 1.5 * np.median(areas)


@pytest.mark.parametrize("robust", [False, True])
def test_fluid_keeps_its_md_when_most_volumes_are_at_the_noise_floor(robust):
    rng, b = np.random.default_rng(0), np.repeat([0, 1000, 3000, 5000], [4, 64, 64, 128])
    directions, md = rng.normal(size=(len(b), 3)), np.full((12, 12, 6), 0.8e-3)
    md[4:8, 4:8] = 3e-3
    signal = phantoms.rician(1000 * np.exp(-md[..., None] * b), 25, rng)
    path = samples.write_scan(signal, b, directions / np.linalg.norm(directions, axis=1, keepdims=True))
    found = mdrgui.load(path, mask=md, robust=robust).map("md")[4:8, 4:8]
    assert np.median(found) == pytest.approx(3e-3, rel=0.03)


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


def test_the_top_of_a_brain_shows_a_flip_although_its_fibres_mostly_rise():
    scan = nib.load(shared("repeats/siemens/dwi.nii.gz"))
    bvals, bvecs = (np.loadtxt(shared(f"repeats/siemens/dwi.{kind}")) for kind in ("bval", "bvec"))
    path = samples.write_scan(scan.get_fdata()[:, :, 26:31], bvals, bvecs.T * [-1, 1, 1], affine=scan.affine)
    assert meta_of(mdrgui.load(path)).axes.fix == "fsl,flip-x"
