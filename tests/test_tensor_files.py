"""Every convention is read as the same tensors in scanner axes, and written so that it stays so."""

import bz2
import gzip
import itertools
import shutil
from pathlib import Path

import h5py
import nibabel as nib
import nrrd
import numpy as np
import pytest
import scipy.io
from support import (
    DIAG,
    LOWER,
    OBLIQUE,
    UPPER,
    components,
    fractional_anisotropy,
    random_spd,
    shared,
    small_brain,
    write_fsl,
    write_nifti,
)

import mdrgui

WORLD = small_brain()
MIRRORED = OBLIQUE @ np.diag([-1, 1, 1, 1])
ENDINGS = [
    ".nii",
    ".nii.gz",
    ".mif",
    ".mif.gz",
    ".nrrd",
    ".nhdr",
    ".vti",
    ".vtk",
    ".Bdouble",
    ".Bfloat",
    ".mat",
    ".npy",
    ".npz",
]


def unit_columns(affine):
    return affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)


def same(a, b):
    np.testing.assert_allclose(a, b, atol=3e-9)


@pytest.mark.parametrize("affine", [OBLIQUE, MIRRORED], ids=["negative", "positive"])
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
@pytest.mark.parametrize(
    ("name", "order", "axes", "detected"),
    [
        ("fsl", UPPER, "bvec", True),
        ("mrtrix", DIAG, "scanner", True),
        ("ants", LOWER, "voxel", True),
        ("dipy", LOWER, "bvec", True),
        ("dtitk", LOWER, "voxel", True),
        ("tortoise", DIAG, "voxel", False),
    ],
)
def test_nifti_conventions(affine, kind, name, order, axes, detected):
    q = np.eye(3) if axes == "scanner" else unit_columns(affine)
    if axes == "bvec" and np.linalg.det(q) > 0:
        q = q @ np.diag([-1, 1, 1])
    data, five_d = components(q.T @ WORLD @ q, order), name in ("ants", "dtitk")
    path = write_nifti(
        Path("in.nii.gz"), data[:, :, :, None] if five_d else data, affine, kind=kind, intent=1005 * five_d
    )
    image = mdrgui.load(path, convention=None if detected else name)
    same(image.world_values(), WORLD)
    mdrgui.save(image, "same.nii.gz")
    before, after = nib.load(path), nib.load("same.nii.gz")
    assert type(after) is kind
    assert np.array_equal(after.dataobj, before.dataobj)
    assert np.array_equal(after.affine, before.affine)
    assert (after.get_data_dtype(), after.header["intent_code"]) == (np.float32, 1005 * five_d)
    same(mdrgui.load("same.nii.gz").world_values(), WORLD)
    mdrgui.save(
        mdrgui.load(write_nifti(Path("m.nii"), components(WORLD, DIAG), affine)),
        "converted.nii",
        convention=name,
    )
    same(np.squeeze(nib.load("converted.nii").dataobj), data)


@pytest.mark.parametrize("affine", [OBLIQUE, MIRRORED], ids=["negative", "positive"])
@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_keeps_tensors_and_geometry(affine, ending):
    image = mdrgui.load(write_fsl(Path("in.nii"), affine=affine))
    folder = Path("mes données #2")
    folder.mkdir()
    for name in (f"été 1{ending}", f"SECOND{ending.upper()}"):
        mdrgui.save(image, folder / name)
        again = mdrgui.load(folder / name)
        same(again.world_values(), image.world_values())
        np.testing.assert_allclose(again.affine, affine, atol=1e-4)
        assert not again.values[0].any()
        image = mdrgui.load(folder / name)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("grid", [(5,), (5, 4), (5, 4, 1), (1, 4, 3), (3, 3, 3)])
def test_small_and_flat_grids(ending, grid):
    values = random_spd(grid)
    mdrgui.save(values, f"a{ending}")
    np.testing.assert_allclose(
        mdrgui.load(f"a{ending}").world_values().reshape(values.shape), values, atol=1e-6
    )


@pytest.mark.parametrize("ending", [".nii", ".nrrd", ".mat", ".npz"])
def test_two_by_two_tensors(ending):
    values = random_spd((5, 4), 2)
    mdrgui.save(values, f"a{ending}")
    np.testing.assert_allclose(mdrgui.load(f"a{ending}").values.reshape(values.shape), values)


def test_the_oblique_brain_is_the_same_in_every_file():
    reference = mdrgui.load(shared("brain/fsl_axis_tensor.nii.gz")).world_values()
    tissue = reference.any((3, 4))
    for name in (
        "fsl_axis_tensor_posdet.nii.gz",
        "ants_axis_DT.nii.gz",
        "mrtrix_axis.nii.gz",
        "mrtrix_axis.mif.gz",
        "dipy_cli_default_axis.nii.gz",
    ):
        world = mdrgui.load(shared(f"brain/{name}")).world_values()[:: -1 if "posdet" in name else 1]
        assert (
            np.median(
                np.linalg.norm((world - reference)[tissue], axis=(1, 2))
                / np.linalg.norm(reference[tissue], axis=(1, 2))
            )
            < 2e-6
        )


def test_maps_agree_with_fsls():
    image = mdrgui.load(shared("brain/fsl_axis_tensor.nii.gz"))
    for name in ("fa", "md", "ad", "rd", "v1", "colour-fa", "anisotropy"):
        mdrgui.save(image, f"{name}.nii.gz", map=name)
    maps = {path.name[:-7]: nib.load(path).get_fdata() for path in Path().glob("*.nii.gz")}
    assert all(np.isfinite(values).all() for values in maps.values())
    np.testing.assert_allclose(
        maps["fa"], nib.load(shared("brain/fsl_axis_FA.nii.gz")).get_fdata(), atol=1e-6
    )
    alignment = np.abs((maps["v1"] * nib.load(shared("brain/fsl_axis_V1.nii.gz")).get_fdata()).sum(-1))
    values, vectors = np.linalg.eigh(image.world_values())
    clear = (maps["fa"] > 0.3) & (values[..., 0] > 0)
    assert alignment[clear].min() > 0.999
    for name, expected in (("ad", values[..., 2]), ("rd", values[..., :2].mean(-1)), ("md", values.mean(-1))):
        np.testing.assert_allclose(maps[name], expected, atol=1e-9)
    np.testing.assert_allclose(
        maps["colour-fa"][clear], (np.abs(vectors[..., 2]) * maps["fa"][..., None])[clear], atol=1e-5
    )
    geodesic = np.sqrt(3) * np.log(values[clear]).std(-1)
    np.testing.assert_allclose(maps["anisotropy"][clear], geodesic / (1 + geodesic), atol=1e-5)


def test_the_helices():
    framed, plain = (
        mdrgui.load(shared(f"helix/{name}"))
        for name in ("masked7_mframe/helix-DTI.nhdr", "teem_helix_unmf.nrrd")
    )
    np.testing.assert_allclose(framed.world_values(), plain.world_values(), atol=5e-8)
    result = mdrgui.restore(framed, 0.1)
    assert np.count_nonzero(framed.values.any((3, 4))) - result.counts["known"] == 6166
    mdrgui.save(result.image, "out.nhdr")
    before, after = (
        nrrd.read(str(path)) for path in (shared("helix/masked7_mframe/helix-DTI.nhdr"), "out.nhdr")
    )
    assert np.array_equal(after[1]["measurement frame"], before[1]["measurement frame"])
    assert np.array_equal(after[0][:, before[0][0] == 0], before[0][:, before[0][0] == 0])
    mdrgui.save(framed, "out.nii")
    assert np.count_nonzero(mdrgui.load("out.nii").values.any((3, 4))) == result.counts["known"]
    assert mdrgui.load(shared("helix/matrix9/helix-DTI.nhdr")).values.shape == (64, 32, 16, 3, 3)
    rotated = mdrgui.load(shared("helix/dt-helix-ref-Rotated.nrrd"))
    assert (np.diag(rotated.affine) > 0).all()
    assert mdrgui.restore(rotated, 0.1, max_iter=1).counts["outside"] == 9120


ENCODERS = {
    "raw": lambda data: data.tobytes("F"),
    "gzip": lambda data: gzip.compress(data.tobytes("F")),
    "bzip2": lambda data: bz2.compress(data.tobytes("F")),
    "hex": lambda data: data.tobytes("F").hex("\n", 35).encode(),
    "ascii": lambda data: " ".join(map(repr, data.ravel("F").tolist())).encode(),
}


@pytest.mark.parametrize("encoding", ENCODERS)
@pytest.mark.parametrize(
    ("count", "axis", "space"),
    [
        (6, 0, "LPS"),
        (7, 0, "right-anterior-superior"),
        (9, 3, "left-posterior-superior"),
        (6, 2, "RAS"),
        (7, 1, "LPS"),
    ],
)
def test_nrrd_layouts(encoding, count, axis, space):
    def vectors(columns):
        return ["({},{},{})".format(*column) for column in columns.T.tolist()]

    flip = np.diag([1, 1, 1] if space[0] in "rR" else [-1, -1, 1])
    frame = np.linalg.qr(random_spd((), seed=5))[0]
    data = components(frame.T @ flip @ WORLD @ flip @ frame, range(9) if count == 9 else UPPER)
    data = np.concatenate([WORLD.any((3, 4))[..., None], data], -1) if count == 7 else data
    data, kinds, directions = (
        np.moveaxis(data, -1, axis).astype(">f8"),
        ["space"] * 3,
        vectors(flip @ OBLIQUE[:3, :3]),
    )
    kinds.insert(axis, {6: "3D-symmetric-matrix", 7: "3D-masked-symmetric-matrix", 9: "3D-matrix"}[count])
    directions.insert(axis, "none")
    header = (
        f"NRRD0005\ntype: double\ndimension: 4\nspace: {space}\nsizes: "
        f"{' '.join(map(str, data.shape))}\nkinds: {' '.join(kinds)}\n"
        f"space directions: {' '.join(directions)}\nspace origin: "
        f"{vectors(flip @ OBLIQUE[:3, 3:])[0]}\nendian: big\n"
        f"measurement frame: {' '.join(vectors(frame))}\nencoding: {encoding}\nspace:=other\n\n"
    )
    Path("a.nrrd").write_bytes(header.encode() + ENCODERS[encoding](data))
    image = mdrgui.load("a.nrrd")
    same(image.world_values(), WORLD)
    np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-12)
    mdrgui.save(image, "b.nrrd")
    assert np.array_equal(nrrd.read("b.nrrd")[0].shape, data.shape)
    np.testing.assert_allclose(nrrd.read("b.nrrd")[0], data, atol=1e-15)


def test_vtks_own_six_component_order():
    rows = "\n".join(f"{4 + k} 5 6 0.1 0.2 0.3" for k in range(6))
    Path("a.vtk").write_text(
        "# vtk DataFile Version 5.1\nt\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 "
        "1\nSPACING 1 2 3\nORIGIN 0 0 0\n"
        f"POINT_DATA 6\nTENSORS6 t double\n{rows}\n"
    )
    image = mdrgui.load("a.vtk")
    assert image.values[2, 1, 0].tolist() == [[9, 0.1, 0.3], [0.1, 5, 0.2], [0.3, 0.2, 6]]
    assert image.values[1, 0, 0, 0, 0] == 5
    mdrgui.save(image, "b.vti")
    assert np.array_equal(mdrgui.load("b.vti").values, image.values)


def test_camino_needs_a_grid_and_keeps_its_other_values():
    rows = np.concatenate([np.zeros((7, 6, 5, 1)), np.full((7, 6, 5, 1), 6.5), components(WORLD, UPPER)], -1)
    rows[1, ..., 0] = -1
    rows.transpose(2, 1, 0, 3).astype(">f8").tofile("dt.Bdouble")
    with pytest.raises(mdrgui.InputError, match=r"210 voxels come with no grid"):
        mdrgui.load("dt.Bdouble")
    with pytest.raises(mdrgui.InputError, match="7×6×4"):
        mdrgui.load("dt.Bdouble", grid="7x6x4")
    assert np.array_equal(mdrgui.load("dt.Bdouble", grid=(7, 6, 5)).values, WORLD)
    image = mdrgui.load("dt.Bdouble", grid=write_fsl(Path("reference.nii")))
    np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-5)
    assert mdrgui.restore(image, 0.1).counts["known"] == 150
    mdrgui.save(image, "out.Bdouble")
    assert Path("out.Bdouble").read_bytes() == Path("dt.Bdouble").read_bytes()


@pytest.mark.parametrize(("hdf5", "first"), list(itertools.product([False, True], repeat=2)))
def test_matlab_layouts(hdf5, first):
    data = (np.moveaxis(WORLD, (3, 4), (0, 1)) if first else WORLD).astype(np.float32)
    if hdf5:
        with h5py.File("a.mat", "w", userblock_size=512) as file:
            file["D"], file["mask"], file["n"] = data.T, np.ones((5, 6, 7)), [[3.0]]
    else:
        scipy.io.savemat("a.mat", {"D": data, "mask": np.ones((7, 6, 5)), "n": 3, "name": "text"})
    image = mdrgui.load("a.mat")
    assert np.array_equal(image.values, WORLD)
    mdrgui.save(image, "b.mat")
    if hdf5:
        assert scipy.io.matlab.matfile_version("b.mat") == (2, 0)
        with h5py.File("b.mat") as file:
            written = file["D"][()].T
    else:
        written = scipy.io.loadmat("b.mat")["D"]
    assert written.dtype == np.float32
    assert np.array_equal(written, data)


def test_several_variables_need_a_choice():
    np.savez("a.npz", clean=WORLD, noisy=2 * WORLD)
    with pytest.raises(mdrgui.InputError, match=r"clean.*noisy.*--variable"):
        mdrgui.load("a.npz")
    assert np.array_equal(mdrgui.load("a.npz", variable="noisy").values, 2 * WORLD)


@pytest.mark.parametrize("dtype", [np.int16, np.uint16])
def test_scaled_integers_keep_their_type_and_background(dtype):
    before = nib.load(write_fsl(Path("a.nii"), dtype=dtype))
    assert before.dataobj.slope != 1
    result = mdrgui.restore(mdrgui.load("a.nii"), 0.1)
    assert result.counts["outside"] == 30
    mdrgui.save(result.image, "b.nii")
    after = nib.load("b.nii")
    assert after.get_data_dtype() == dtype
    assert np.array_equal(after.get_fdata()[0], before.get_fdata()[0])
    np.testing.assert_allclose(after.get_fdata(), components(result.values, UPPER), atol=before.dataobj.slope)


def test_an_fsl_file_reshaped_to_5d_is_told_apart():
    write_nifti(Path("a.nii"), components(WORLD, UPPER)[:, :, :, None], intent=1005)
    with pytest.warns(UserWarning, match="contradict the header"):
        assert np.array_equal(mdrgui.load("a.nii").values, WORLD)


def test_a_wrong_convention_is_obeyed_but_not_silently():
    with pytest.warns(UserWarning, match="as asked, but only"):
        assert mdrgui.load(write_fsl(Path("a.nii")), convention="mrtrix").convention == "mrtrix"


def test_data_that_cannot_decide_ask():
    write_nifti(Path("a.nii"), np.tile([9.0, 1, 1, 1, 0.1, 9], (3, 3, 3, 1)))
    with pytest.raises(mdrgui.InputError, match=r"do not decide.*--convention"):
        mdrgui.load("a.nii")
    assert mdrgui.load("a.nii", convention="dipy").values[0, 0, 0, 2, 2] == 9


def test_order_frame_and_flips_can_be_overridden():
    path, flip = write_fsl(Path("a.nii")), np.diag([1, -1, 1])
    same(mdrgui.load(path, convention="upper,scanner").world_values(), WORLD)
    same(mdrgui.load(path, convention="fsl,scanner,flip-y").world_values(), flip @ WORLD @ flip)


def test_the_sform_wins_over_a_different_qform():
    image = nib.Nifti1Image(components(WORLD, UPPER), OBLIQUE)
    image.header.set_qform(np.eye(4), 1)
    image.to_filename("a.nii")
    with pytest.warns(UserWarning, match="qform and sform disagree"):
        np.testing.assert_allclose(mdrgui.load("a.nii").affine, OBLIQUE, atol=1e-5)


def test_a_gzipped_file_is_known_by_its_contents():
    shutil.copy(write_fsl(Path("a.nii.gz")), "b.nii")
    assert fractional_anisotropy(mdrgui.load("b.nii").values) == pytest.approx(fractional_anisotropy(WORLD))
