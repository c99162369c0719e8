"""MRtrix, teem and DIPY read our exports, and we read theirs."""

from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import pytest
from helpers.environment import shared, tool
from helpers.tensors import OBLIQUE, write_fsl

import mdrgui
from mdrgui_engine.estimators.diffusion import fit_tensors

SOURCES = ["fsl_axis_tensor.nii.gz", "fsl_axis_tensor_posdet.nii.gz", "ants_axis_DT.nii.gz"]


def canonical(path):
    return nib.as_closest_canonical(nib.load(path)).get_fdata()


def truth():
    """FSL's own FA, and its V1 in scanner axes, in canonical voxel order."""
    affine = nib.load(shared("brain/fsl_axis_V1.nii.gz")).affine
    return canonical(shared("brain/fsl_axis_FA.nii.gz")), canonical(shared("brain/fsl_axis_V1.nii.gz")) @ (
        affine[:3, :3] / 3
    ).T


def check(fa, direction):
    expected_fa, expected_direction = truth()
    clear = (expected_fa > 0.3) & (expected_fa < 0.7)
    assert np.abs(fa - expected_fa)[clear].max() < 1e-4
    assert np.percentile(np.abs((direction * expected_direction).sum(-1))[clear], 1) > 0.9999


@pytest.mark.sampled(4)
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("name", ["t.mif", "t.mif.gz", "t.nii.gz"])
def test_mrtrix_reads_our_export(cli, source, name):
    cli.ok("convert", shared(f"brain/{source}"), name, "--out-convention", "mrtrix")
    tool("tensor2metric", name, "-fa", "fa.nii", "-vector", "v1.nii", "-modulate", "none")
    check(canonical("fa.nii"), canonical("v1.nii"))


@pytest.mark.sampled(4)
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("name", ["t.nrrd", "t.nhdr"])
def test_teem_reads_our_export(cli, source, name):
    cli.ok("convert", shared(f"brain/{source}"), name)
    tool("teem-tend", "unmf", "-i", name, "-o", "plain.nrrd")
    tool("teem-tend", "anvol", "-a", "fa", "-i", "plain.nrrd", "-o", "fa.nrrd")
    tool("teem-tend", "evec", "-c", "0", "-i", "plain.nrrd", "-o", "v1.nrrd")
    fa, header = nrrd.read("fa.nrrd")
    assert header["space"] == "right-anterior-superior"
    along_x = int(np.sign(header["space directions"][0, 0]))
    check(fa[::along_x], np.moveaxis(nrrd.read("v1.nrrd")[0], 0, -1)[::along_x])


@pytest.mark.sampled(4)
@pytest.mark.parametrize(
    "options",
    [
        "-strides 2,3,4,1",
        "-strides -3,1,-2,4 -datatype float64be",
        "-strides 4,-1,3,-2",
        "-datatype int16le -scaling 0,1e-6",
    ],
)
def test_we_read_any_strides_and_type(options):
    tool("mrconvert", shared("brain/mrtrix_axis.nii.gz"), "t.mif", *options.split())
    image, reference = mdrgui.load("t.mif"), nib.load(shared("brain/mrtrix_axis.nii.gz"))
    mdrgui.save(image, "back.mif")
    tool("mrconvert", "back.mif", "back.nii")
    mdrgui.save(image, "t.nii")
    for name in ("t.nii", "back.nii"):
        np.testing.assert_allclose(canonical(name), canonical(reference.get_filename()), atol=1e-6)
        np.testing.assert_allclose(
            nib.as_closest_canonical(nib.load(name)).affine,
            nib.as_closest_canonical(reference).affine,
            atol=1e-3,
        )


@pytest.mark.parametrize("method", ["WLS", "OLS"])
def test_our_fit_is_dipys(method):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    dwi, mask = (
        nib.load(shared(f"brain/{name}.nii.gz")).get_fdata()[:, :, 18:19]
        for name in ("dwi_axis", "axis_mask")
    )
    bvals, bvecs = (np.loadtxt(shared(f"brain/dwi_axis.{ending}")) for ending in ("bval", "bvec"))
    ours = fit_tensors(dwi, bvals, bvecs.T, mask > 0, weighted=method == "WLS")
    theirs = TensorModel(gradient_table(bvals, bvecs=bvecs), fit_method=method, min_signal=1).fit(
        dwi, mask=mask > 0
    )
    # DIPY raises a measurement of 0 to 1, where mdrgui leaves it out.
    unclipped = (np.linalg.eigvalsh(ours)[..., 0] > 1e-8) & (dwi > 0).all(-1)
    assert unclipped.sum() > 2000
    np.testing.assert_allclose(ours[unclipped], theirs.quadratic_form[unclipped], atol=1e-8)


@pytest.mark.thorough
def test_our_fit_is_mrtrixs_in_scanner_axes(cli):
    dwi, mask = shared("brain/dwi_axis.nii.gz"), shared("brain/axis_mask.nii.gz")
    tool(
        "mrconvert", dwi, "dwi.mif", "-fslgrad", shared("brain/dwi_axis.bvec"), shared("brain/dwi_axis.bval")
    )
    tool("mrconvert", mask, "mask.mif", "-datatype", "bit")
    tool("dwi2tensor", "dwi.mif", "theirs.nii", "-mask", "mask.mif")
    cli.ok("fit", dwi, "ours.nii.gz", "--mask", mask)
    ours, theirs = (mdrgui.load(name).world_values() for name in ("ours.nii.gz", "theirs.nii"))
    np.testing.assert_allclose(mdrgui.load("dwi.mif", mask="mask.mif").world_values(), ours, atol=1e-7)
    # MRtrix iterates its weights, so the two differ by about a thousandth of a tensor of 8e-4.
    assert np.nanmedian(np.abs(ours - theirs)[theirs.any((3, 4))].max((1, 2))) < 2e-6


@pytest.mark.sampled(4)
@pytest.mark.parametrize("ending", [".tck", ".trk"])
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (1, -1, -1)])
@pytest.mark.parametrize("slices", [1, 6])
def test_dipy_and_mrtrix_take_streamlines_that_end_at_the_edge(cli, ending, signs, slices):
    from dipy.io.streamline import load_tractogram

    way = np.array([0.8, 0.6, 0.3 * (slices > 1)])
    tensors = np.tile(3e-4 * np.eye(3) + 1.5e-3 * np.outer(way, way), (9, 8, slices, 1, 1))
    write_fsl(Path("a.nii"), tensors, affine := OBLIQUE * [*signs, 1])
    cli.ok("tracts", "a.nii", f"a{ending}", "--step", 1.3, "--per-voxel", 2)
    lines = load_tractogram(f"a{ending}", "a.nii", bbox_valid_check=True).streamlines
    voxels = nib.affines.apply_affine(np.linalg.inv(affine), lines.get_data())
    assert (voxels[:, 0].min(), voxels[:, 0].max()) == (
        pytest.approx(-0.5, abs=0.02),
        pytest.approx(8.5, abs=0.02),
    )
    if ending == ".tck":
        tool("tckmap", "a.tck", "-template", "a.nii", "-ends_only", "-upsample", 1, "ends.nii")
        assert nib.load("ends.nii").get_fdata().sum() == 2 * len(lines)
