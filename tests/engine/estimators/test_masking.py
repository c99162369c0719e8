"""The automatic tissue mask, on healthy and abnormal anatomy."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import samples
from helpers.dwi import signal, write_dwi
from helpers.environment import patient_case, shared
from helpers.tensors import write_nifti
from scipy import ndimage

import mdrgui
from mdrgui.image import meta_of
from mdrgui_engine import phantoms
from mdrgui_engine.estimators import masking
from mdrgui_engine.estimators.masking import brain_mask
from mdrgui_engine.grid.parts import dilated


@pytest.mark.sampled(2)
@pytest.mark.parametrize("scan", ["ortho", "axis"])
def test_the_automatic_brain_mask(scan):
    ours = mdrgui.load(shared(f"brain/dwi_{scan}.nii.gz")).values.any((3, 4))
    theirs = nib.load(shared(f"brain/{scan}_mask.nii.gz")).get_fdata() > 0
    assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > 0.93


@pytest.mark.threads
def test_the_quick_filters_are_scipys():
    values = samples.noise((9, 1, 7)), samples.noise((6, 7, 8))
    for image in values:
        np.testing.assert_array_equal(
            masking._median_filtered(image, (0, 1)), ndimage.median_filter(image, 3)
        )
        np.testing.assert_array_equal(dilated(image > 1), ndimage.binary_dilation(image > 1))


def voxels(path):
    return nib.load(path).get_fdata()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bright_lesion_at_the_surface_belongs_to_the_brain():
    mask = meta_of(mdrgui.load(patient_case("lesion-mask/dwi.nii.gz"))).tissue
    assert mask[voxels(patient_case("lesion-mask/labels.nii.gz")) == 2].sum() == 468
    assert np.array_equal(mask, voxels(patient_case("lesion-mask/brain.nii.gz")) > 0)


@pytest.mark.sampled(4)
@pytest.mark.filterwarnings("ignore::UserWarning")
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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_chamber_of_noise_is_not_tissue():
    image, muscle = (
        mdrgui.load(patient_case("heart-cavity/dwi.nii.gz")),
        voxels(patient_case("heart-cavity/myocardium.nii.gz")) > 0,
    )
    assert (meta_of(image).tissue != muscle).sum() < 0.01 * muscle.sum()
    assert "enclosed voxels that hold only noise" in image.notes[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fluid_around_a_cord_is_left_out_in_every_slice():
    areas = meta_of(mdrgui.load(shared("cord/dmri.nii.gz"))).tissue.sum((0, 1))
    assert areas.max() < 1.5 * np.median(areas)


def atrophied(maker, zoom, gap):
    """Return a real head's mean b = 0 and weighted images, its b-values, its brain and a surface cavity.

    The sulci are widened, and the outer `gap` mm of the brain become fluid.
    """
    dwi, b = voxels(shared(f"repeats/{maker}/dwi.nii.gz")), np.loadtxt(shared(f"repeats/{maker}/dwi.bval"))
    means = [ndimage.zoom(dwi[..., chosen].mean(-1), zoom, order=1) for chosen in (b < 50, b >= 50)]
    dwi, b, spacing = np.stack(means, -1), np.array([0, b.max()]), 3 / np.array(zoom)
    brain, attenuation = brain_mask(dwi, b).tissue, means[0] / (means[1] + 1)
    depth = ndimage.distance_transform_edt(brain, spacing)
    sulci = dilated(brain & (attenuation > np.percentile(attenuation[brain], 95)))
    rim = np.argwhere((depth > gap) & (depth < gap + 4))
    centre = rim[rim[:, 2] == round(0.6 * brain.shape[2])][0]
    away = np.linalg.norm((np.moveaxis(np.indices(brain.shape), 0, -1) - centre) * spacing, axis=-1)
    cavity = brain & (away < 20)
    fluid = np.hypot(2.2 * np.median(dwi[brain, 0]) * np.exp(-b * 3e-3), np.median(dwi[~brain, 1]))
    dwi[brain & (sulci | cavity | (depth <= gap))] = fluid
    return dwi, b, brain, cavity


@pytest.mark.parametrize(
    ("maker", "zoom", "gap"),
    [
        ("siemens", (1, 1, 1), 6),
        pytest.param("siemens", (1.5, 1.5, 1.5), 5, marks=pytest.mark.thorough),
        pytest.param("canon", (1, 1, 1), 9, marks=pytest.mark.thorough),
        pytest.param("canon", (2, 2, 0.6), 5, marks=pytest.mark.thorough),
    ],
)
def test_a_brain_with_wide_fluid_spaces_keeps_a_cavity_at_its_surface(maker, zoom, gap):
    dwi, b, brain, cavity = atrophied(maker, zoom, gap)
    level = round(0.6 * brain.shape[2])
    for slab in (np.s_[:, :, :], np.s_[:, :, level - 2 : level + 3], np.s_[:, :, level : level + 1]):
        mask = brain_mask(dwi[slab], b).tissue
        assert mask[cavity[slab]].mean() > 0.97
        assert mask[brain[slab]].mean() > 0.95


@pytest.mark.parametrize("zoom", [(2, 2, 1), (1, 1, 3)])
def test_the_fluid_around_a_cord_is_left_out_at_other_resolutions(zoom):
    dwi, b = voxels(shared("cord/dmri.nii.gz")), np.loadtxt(shared("cord/bvals.txt"))
    means = [ndimage.zoom(dwi[..., chosen].mean(-1), zoom, order=1) for chosen in (b < 50, b >= 50)]
    areas = brain_mask(np.stack(means, -1), np.array([0, b.max()])).tissue.sum((0, 1))
    assert areas.max() < 1.5 * np.median(areas)


@pytest.mark.parametrize("bath", [18, 30], ids=["tight tube", "wide tube"])
def test_the_bath_of_a_specimen_is_left_out(bath):
    radius = np.hypot(*(np.indices((64, 64, 4))[:2] - 31.5))
    levels = np.array([[1000.0, 500], [2000, 30], [20, 20]])
    mask = brain_mask(levels[np.digitize(radius, [14, bath])], np.array([0, 1500])).tissue
    assert mask[radius < 14].all()
    assert not mask[radius > 16].any()


@pytest.mark.parametrize("shape", ["legs", "helix", "uniform"])
def test_the_automatic_mask_keeps_every_part_of_comparable_size(shape):
    x, y, z = np.indices((40, 24, 12))
    tissue = {
        "legs": (np.hypot(x - 10, y - 11) < 7) | (np.hypot(x - 29, y - 11) < 6),
        "helix": np.hypot(y - 12 - 6 * np.cos(x / 4), z - 6 - 3 * np.sin(x / 4)) < 1.5,
        "uniform": x >= 0,
    }[shape]
    eye = (np.abs(x - 20) + np.abs(y - 21) + np.abs(z - 5) <= 2) & (shape == "legs")
    dwi = signal(8e-4 * np.eye(3) * (tissue | eye)[..., None, None])
    write_dwi()
    write_nifti(
        Path("dwi.nii.gz"),
        np.hypot(dwi, np.random.default_rng(0).rayleigh(10 * (shape != "uniform"), dwi.shape)),
    )
    image = mdrgui.load("dwi.nii.gz")
    assert (image.values.any((3, 4)) ^ tissue).sum() <= 0.07 * tissue.sum()
    assert ("leaves out 1 smaller part" in image.notes[0]) == (shape == "legs")
