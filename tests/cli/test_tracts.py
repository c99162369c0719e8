"""`mdrgui tracts`: streamlines against known curves and MRtrix."""

import nibabel as nib
import numpy as np
import pytest
from helpers.environment import shared, tool
from scipy.spatial import cKDTree

import mdrgui

PITCH = 4.0  # mm for each radian


def write_helix(mirrored):
    """Fibres wind around the scanner's z axis, on an oblique grid of unequal spacings."""
    turn = nib.eulerangles.euler2mat(0.4, 0.2, -0.3) * [-1.5 if mirrored else 1.5, 1.5, 2]
    affine = nib.affines.from_matvec(turn, -turn @ [15, 15, 11])
    x, y, z = nib.affines.apply_affine(affine, np.moveaxis(np.indices((31, 31, 23)), 0, -1)).transpose(
        3, 0, 1, 2
    )
    way = np.stack([-y, x, PITCH + 0 * z], -1)
    way /= np.linalg.norm(way, axis=-1, keepdims=True)
    tensors = 3e-4 * np.eye(3) + 1.4e-3 * way[..., None] * way[..., None, :]
    nib.Nifti1Image(tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], affine).to_filename("helix.nii")
    seeds = (np.abs(np.hypot(x, y) - 10) < 1) & (np.abs(z) < 1)
    nib.Nifti1Image(seeds.astype("u1"), affine).to_filename("seeds.nii")
    mdrgui.save(mdrgui.load("helix.nii", convention="mrtrix"), "fsl.nii", convention="fsl")
    return seeds.sum()


@pytest.mark.sampled(4)
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("name", ["a.tck", "a.trk"])
def test_streamlines_follow_a_helix(mirrored, name, cli):
    count = write_helix(mirrored)
    cli.ok("tracts", "fsl.nii", name, "--seeds", "seeds.nii", "--max-length", 60, "--step", 0.5)
    lines = nib.streamlines.load(name).streamlines
    assert (len(lines), {len(line) for line in lines}) == (count, {121})
    for x, y, z in (line.T for line in lines):
        assert np.ptp(np.hypot(x, y)) < 0.05
        assert np.ptp(z - PITCH * np.unwrap(np.arctan2(y, x))) < 0.2
    np.testing.assert_allclose(np.linalg.norm(np.diff(lines[0], axis=0), axis=1), 0.5, atol=1e-3)


@pytest.mark.parametrize("flags", [("--min-fa", 0.9), ("--max-angle", 1), ("--min-length", 500)])
def test_limits_end_streamlines(flags, cli):
    write_helix(False)
    status, _, err = cli("tracts", "fsl.nii", "a.tck", "--seeds", "seeds.nii", *flags)
    assert (status, "no streamline" in err, len(nib.streamlines.load("a.tck").streamlines)) == (0, True, 0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("example:retina", "a.tck"), "3×3 tensors"),
        (("example:slice", "a.nii"), "use .tck or .trk"),
        (("example:slice", "a.tck", "--step", 1e-9), "raise --step"),
        (("example:slice", "a.tck", "--min-fa", "nan"), "min_fa"),
    ],
)
def test_bad_requests_are_refused(words, cause, cli):
    assert cause in cli.refused("tracts", *words)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("source", ["fsl_axis_tensor.nii.gz", "fsl_axis_tensor_posdet.nii.gz"])
def test_streamlines_lie_on_those_of_mrtrix(source, cli):
    cli.ok("convert", shared(f"brain/{source}"), "t.mif")
    tool("tensor2metric", "t.mif", "-fa", "fa.nii", "-vector", "v.nii")
    fa = nib.load("fa.nii")
    x, y, z = nib.affines.apply_affine(fa.affine, np.moveaxis(np.indices(fa.shape), 0, -1)).transpose(
        3, 0, 1, 2
    )
    strong = (fa.get_fdata() > 0.55) & (fa.get_fdata() < 0.9)
    nib.Nifti1Image((strong & (np.rint(x + y + z) % 5 == 0)).astype("u1"), fa.affine).to_filename("s.nii")
    flags = (
        "-seed_grid_per_voxel",
        "s.nii",
        "1",
        "-cutoff",
        "0.15",
        "-angle",
        "45",
        "-select",
        "0",
        "-maxlength",
        "30",
    )
    tool("tckgen", "-algorithm", "FACT", "v.nii", "theirs.tck", *flags)
    cli.ok("tracts", shared(f"brain/{source}"), "ours.tck", "--seeds", "s.nii")
    ours, theirs = (nib.streamlines.load(name).streamlines.get_data() for name in ("ours.tck", "theirs.tck"))
    assert len(theirs) > 2000
    assert np.median(cKDTree(ours).query(theirs)[0]) < 0.75  # mm: half of our step, in voxels of 3
