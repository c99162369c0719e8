"""Diffusion data as other tools write them."""

import gzip
import json
import shutil
from pathlib import Path

import h5py
import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import io, ndimage
from support import (
    DIAG,
    LOWER,
    OBLIQUE,
    UPPER,
    components,
    random_spd,
    shared,
    small_brain,
    tool,
    write_fsl,
    write_nifti,
)
from test_axes import LAS, RAS, load, turn_of
from test_estimators import BVALS, BVECS, TENSORS, write_dwi

import mdrgui
from mdrgui.formats import dicom
from mdrgui.image import meta_of

ALL = np.ones((7, 6, 5))
WORLD = turn_of(OBLIQUE) @ TENSORS @ turn_of(OBLIQUE).T


def same(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-9)


def signal(tensors, bvals=BVALS, bvecs=BVECS):
    return (
        900
        * np.exp(-np.einsum("g,gi,...ij,gj->...g", bvals, bvecs, tensors, bvecs))
        * tensors.any((-1, -2))[..., None]
    )


def unmasked():
    tissue = np.linalg.norm(np.indices((24, 24, 8))[:2] - 11.5, axis=0) < 6.5
    air = np.random.default_rng(0).normal(0, 6e-4, (24, 24, 8, 6))
    data = np.where(tissue[..., None], components(1e-3 * random_spd((24, 24, 8), spread=0.1), DIAG), air)
    return write_nifti(Path("dt.nii"), data, LAS), write_nifti(Path("mask.nii"), 1.0 * tissue, LAS), tissue


def test_unmasked_tensors_open_and_their_air_can_be_left_out(cli):
    path, mask, tissue = unmasked()
    image, (warning,) = load(path)
    assert (image.convention, "--mask auto" in warning) == ("mrtrix", True)
    for given, sure in ((mask, tissue), ("auto", ndimage.binary_erosion(tissue, border_value=1))):
        cli.ok("restore", path, "out.nii", "--mask", given, "--alpha", 0.1, "--force")
        changed = (mdrgui.load("out.nii", mask=mask).values != image.values).any((3, 4))
        assert changed[sure].all()
        assert changed[~tissue].mean() < 0.02
        assert mdrgui.restore(mdrgui.load(path, mask=given), 0.1).counts["known"] == changed.sum()


def test_the_automatic_mask_of_a_real_unmasked_fit_is_its_tissue():
    image = mdrgui.load(shared("cases/tensors/unmasked_tensor.nii.gz"), mask="auto")
    assert mdrgui.restore(image, 0).counts["known"] == 1928


def test_the_window_masks_the_air_in_one_click(user):
    path, _, tissue = unmasked()
    user.open(path, settle=False)
    user.window.viewer.data_source.fixes["mask"].click()
    user.finish_jobs()
    assert (meta_of(user.document.image).tissue ^ tissue).sum() < 0.05 * tissue.sum()
    assert not user.window.viewer.data_source.fixes["mask"].isVisible()


@pytest.mark.parametrize("opened", ["L1", "V3"])
def test_dtifits_eigensystem_opens_from_any_of_its_files(cli, opened):
    values, vectors = np.linalg.eigh(TENSORS)
    for k in range(3):
        write_nifti(Path(f"dti_L{3 - k}.nii.gz"), values[..., k])
        write_nifti(Path(f"dti_V{3 - k}.nii.gz"), vectors[..., k])
    image = mdrgui.load(f"dti_{opened}.nii.gz")
    same(image.world_values(), WORLD)
    assert len(meta_of(image).data_source.file_names) == 6
    cli.ok("convert", f"dti_{opened}.nii.gz", "out.nii")
    same(nib.load("out.nii").get_fdata(), components(TENSORS, UPPER))
    Path("dti_V2.nii.gz").unlink()
    assert "dti_V2.nii.gz is absent" in cli.refused("info", f"dti_{opened}.nii.gz")


@pytest.mark.parametrize("pattern", ["sub.t{}.nii", "D{}.nii", "sub_model-tensor_param-t{}_dwimap.nii"])
def test_a_file_for_each_component(pattern):
    for name in ("xx", "xy", "xz", "yy", "yz", "zz"):
        write_nifti(Path(pattern.format(name)), TENSORS[..., "xyz".index(name[0]), "xyz".index(name[1])])
    same(mdrgui.load(pattern.format("yz")).world_values(), WORLD)


@pytest.mark.parametrize("extra", [0, 14])
def test_an_afni_bucket_is_in_axes_that_point_left_back_and_up(cli, extra):
    data = np.concatenate(
        [components(TENSORS * np.outer([1, -1, 1], [1, -1, 1]), LOWER), np.ones((7, 6, 5, extra))], -1
    )
    write_nifti(Path("DT.nii"), data[:, :, :, None])
    cli.ok("convert", "DT.nii", "out.nii")
    assert nib.load("out.nii").shape == (7, 6, 5, 1, 6)
    for name in ("DT.nii", "out.nii"):
        same(mdrgui.load(name).world_values(), WORLD)


def test_afni_tensors_that_release_1_wrote_keep_their_axes():
    image = nib.Nifti1Image(components(TENSORS, LOWER), OBLIQUE)
    image.header.extensions.append(
        nib.nifti1.Nifti1Extension(6, b'{"mdrgui": "1.0.0", "convention": "afni"}')
    )
    image.to_filename("old.nii")
    same(mdrgui.load("old.nii").world_values(), WORLD)


def test_tortoise_and_camino_are_known_by_their_names():
    assert (
        mdrgui.load(write_nifti(Path("a_L1_DT.nii"), 1e6 * components(TENSORS, DIAG))).convention
        == "tortoise"
    )
    path = write_nifti(
        Path("camino_dt.nii"), 1e-6 * components(TENSORS, LOWER)[:, :, :, None], RAS, intent=1005
    )
    image, quiet = load(path)
    assert quiet == []
    same(1e6 * image.world_values(), TENSORS)


@pytest.mark.parametrize(("reference", "tensors"), [("xyz", WORLD), ("ijk", TENSORS), ("bvec", TENSORS)])
def test_a_bids_sidecar_names_the_frame(reference, tensors):
    Path("sub-1_dwimap.json").write_text(
        json.dumps({"OrientationEncoding": {"Reference": reference}}), "utf-8-sig"
    )
    same(
        mdrgui.load(write_nifti(Path("sub-1_dwimap.nii.gz"), components(tensors, UPPER))).world_values(),
        WORLD,
    )


@pytest.mark.parametrize("hdf5", [False, True])
def test_exploredti(hdf5):
    parts = np.where(TENSORS.any((3, 4))[..., None], components(TENSORS, UPPER), np.nan)
    if hdf5:
        with h5py.File("a.mat", "w") as file:
            references = [file.create_dataset(f"#refs#/{k}", data=parts[..., k].T).ref for k in range(6)]
            file.create_dataset("DT", data=np.array(references)[:, None], dtype=h5py.ref_dtype)
            file["VDims"], file["FE"] = [[2.0], [2], [3]], np.ones((3, 5, 6, 7))
    else:
        cells = np.empty((1, 6), object)
        cells[0] = list(np.moveaxis(parts, -1, 0))
        io.savemat("a.mat", {"DT": cells, "VDims": [2, 2, 3], "FE": np.ones((7, 6, 5, 3))})
    image = mdrgui.load("a.mat")
    same(image.values[1:], TENSORS[1:])
    assert np.diag(image.affine).tolist() == [2, 2, 3, 1]
    mdrgui.save(image, "b.mat")
    same(io.loadmat("b.mat")["DT"][0, 4], parts[..., 4])


@pytest.mark.parametrize("kind", [nib.Nifti1Pair, nib.Nifti2Pair, nib.AnalyzeImage])
def test_header_and_image_pairs(cli, kind):
    kind(components(TENSORS, UPPER).astype(">f4"), LAS).to_filename("a.img")
    for name in ("a.hdr", "a.img"):
        image, said = load(name)
        same(image.values, TENSORS)
        assert len(said) == (kind is nib.AnalyzeImage)
    mdrgui.save(image, "b.hdr")
    same(nib.load("b.img").get_fdata(), components(TENSORS, UPPER))
    Path("a.img.gz").write_bytes(gzip.compress(Path("a.img").read_bytes()))
    Path("a.img").unlink()
    same(load("a.hdr")[0].values, TENSORS)
    Path("a.img.gz").unlink()
    assert "its other half a.img: no such file" in cli.refused("info", "a.hdr")


def test_mih_is_read_and_written_as_mrtrix_does():
    mdrgui.save(mdrgui.load(write_fsl(Path("a.nii"))), "ours.mih")
    tool("mrconvert", "ours.mih", "theirs.mih")
    tool("mrconvert", "theirs.mih", "back.nii")
    for name in ("theirs.mih", "back.nii"):
        same(mdrgui.load(name).world_values(), WORLD)


@pytest.mark.parametrize(("ending", "compressed"), [("mha", False), ("mha", True), ("mhd", True)])
def test_metaimage_is_read_and_written_as_itk_does(ending, compressed):
    lps = np.diag([-1.0, -1, 1])
    data = components(lps @ WORLD @ lps, UPPER).swapaxes(0, 2)
    theirs = sitk.GetImageFromArray(data, isVector=True)
    theirs.SetSpacing((2, 2.5, 3))
    theirs.SetOrigin(lps @ OBLIQUE[:3, 3])
    theirs.SetDirection((lps @ turn_of(OBLIQUE)).ravel())
    sitk.WriteImage(theirs, f"a.{ending}", compressed)
    image = mdrgui.load(f"a.{ending}")
    same(image.world_values(), WORLD)
    np.testing.assert_allclose(image.affine, OBLIQUE, atol=1e-4)
    mdrgui.save(mdrgui.load(write_fsl(Path("a.nii"))), f"b.{ending}")
    ours = sitk.ReadImage(f"b.{ending}")
    same(sitk.GetArrayFromImage(ours), data)
    np.testing.assert_allclose(
        ours.GetDirection() + ours.GetOrigin(), theirs.GetDirection() + theirs.GetOrigin(), atol=1e-4
    )


def test_itk_opens_our_legacy_vtk():
    image = mdrgui.restore(mdrgui.load(write_fsl(Path("a.nii"), affine=RAS)), 0.1).image
    mdrgui.save(image, "fa.vtk", map="fa")
    mdrgui.save(image, "a.vtk")
    np.testing.assert_allclose(sitk.GetArrayFromImage(sitk.ReadImage("fa.vtk")).T, image.map("fa"), atol=1e-6)
    with pytest.raises(
        RuntimeError, match="Unknown PixelType"
    ):  # ITK has read it, but SimpleITK has no tensors
        sitk.ReadImage("a.vtk")
    assert meta_of(mdrgui.load("a.vtk")).record["parameters"]["alpha"] == 0.1


@pytest.mark.parametrize(("unit", "size", "mm"), [("micron", 100, 0.1), ("meter", 0.002, 2), ("meter", 2, 2)])
def test_niftis_spatial_units(unit, size, mm):
    affine = np.diag([-size, size, size, 1])
    image = nib.Nifti1Image(components(TENSORS, UPPER), affine)
    image.header.set_xyzt_units(unit)
    image.to_filename("a.nii")
    loaded = mdrgui.load("a.nii")
    assert np.diag(loaded.affine) == pytest.approx([-mm, mm, mm, 1])
    mdrgui.save(mdrgui.restore(loaded, 0.1, mask=write_nifti(Path("m.nii"), ALL, affine)).image, "b.nii")
    assert (nib.load("b.nii").header.get_xyzt_units()[0], nib.load("b.nii").affine) == (
        unit,
        pytest.approx(affine),
    )


def write_dicom(folder, series=1):
    """Classic slices with the standard's diffusion attributes, in LPS axes."""
    import pydicom

    folder.mkdir(exist_ok=True)
    dwi, uid = np.rint(20 * signal(TENSORS)).astype("<u2"), f"2.25.{series}"
    for volume, z in np.ndindex(len(BVALS), 5):
        number, slice_ = 1 + 5 * volume + z, pydicom.Dataset()
        slice_.update(
            {
                "SOPClassUID": pydicom.uid.MRImageStorage,
                "SOPInstanceUID": f"{uid}.{number}",
                "SeriesInstanceUID": uid,
                "StudyInstanceUID": "2.25.0",
                "Modality": "MR",
                "Manufacturer": "Philips",
                "ProtocolName": "dti",
                "SeriesNumber": series,
                "InstanceNumber": number,
                "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"],
                "PatientPosition": "HFS",
                "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
                "ImagePositionPatient": [0, 0, 2 * z],
                "PixelSpacing": [2, 2],
                "SliceThickness": 2,
                "Rows": 6,
                "Columns": 7,
                "BitsAllocated": 16,
                "BitsStored": 16,
                "HighBit": 15,
                "PixelRepresentation": 0,
                "SamplesPerPixel": 1,
                "PhotometricInterpretation": "MONOCHROME2",
                "RepetitionTime": 5000,
                "EchoTime": 80,
                "DiffusionBValue": float(BVALS[volume]),
                "DiffusionGradientOrientation": BVECS[volume].tolist(),
                "PixelData": dwi[:, :, z, volume].T.tobytes(),
            }
        )
        slice_.file_meta = pydicom.dataset.FileMetaDataset()
        slice_.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        slice_.save_as(folder / f"IM{series}_{number:04}", enforce_file_format=True)


def test_a_dicom_folder(cli, monkeypatch):
    write_dicom(Path("scan"))
    image = mdrgui.load("scan", mask=ALL)
    voxel = np.rint(np.linalg.solve(image.affine, [-2 * 3, -2 * 1, 2 * 4, 1])[:3]).astype(int)
    to_ras = np.outer([-1, -1, 1], [-1, -1, 1])
    np.testing.assert_allclose(image.world_values()[tuple(voxel)], TENSORS[3, 1, 4] * to_ras, atol=2e-6)
    assert len(meta_of(image).data_source.file_names) == 5 * len(BVALS)
    write_dicom(Path("scan/more"), series=2)
    assert "1_dti, 2_dti; choose one with --variable" in cli.refused("info", "scan")
    assert "series 2_dti" in cli.ok("info", "scan", "--variable", "2_dti")
    monkeypatch.setattr(dicom, "_program", lambda: None)
    assert "run dcm2niix -z y -o . scan" in cli.refused("info", "scan")


def test_an_mrtrix_table_is_preferred_where_it_contradicts_a_bvec():
    write_dwi()
    np.savetxt("dwi.b", np.column_stack([BVECS @ turn_of(OBLIQUE).T, BVALS]), header="command_history")
    assert mdrgui.load("dwi.nii.gz", mask=ALL).convention == "fsl"
    np.savetxt("dwi.bvec", (BVECS * [-1, 1, 1]).T)
    with pytest.warns(UserWarning, match="dwi.b contradicts"):
        same(mdrgui.load("dwi.nii.gz", mask=ALL).world_values(), WORLD)
    shutil.move("dwi.b", "table.txt")
    Path("dwi.bval").unlink()
    same(mdrgui.load("dwi.nii.gz", mask=ALL, bvec="table.txt").world_values(), WORLD)


@pytest.mark.parametrize("keys", ["gradient", "B-matrix", "NEX"])
@pytest.mark.parametrize("convention", [None, "nrrd", "fsl"])
def test_nrrd_gradients_are_turned_once(keys, convention):
    header = {
        "space": "RAS",
        "kinds": ["space"] * 3 + ["list"],
        "space directions": [*OBLIQUE[:3, :3].T, [np.nan] * 3],
        "measurement frame": turn_of(OBLIQUE).T,
        "DWMRI_b-value": "1000",
    }
    for k, vector in enumerate(BVECS):
        if keys == "B-matrix":
            header[f"DWMRI_B-matrix_{k:04}"] = " ".join(map(str, components(np.outer(vector, vector), UPPER)))
        elif keys == "gradient" or k not in (1, 2):
            header[f"DWMRI_gradient_{k:04}"] = " ".join(map(str, vector))
    nrrd.write("a.nrrd", signal(TENSORS), header | ({"DWMRI_NEX_0000": "3"} if keys == "NEX" else {}))
    same(mdrgui.load("a.nrrd", mask=ALL, convention=convention).world_values(), WORLD)


@pytest.mark.parametrize(("low", "high"), [(200, 10000), (15, 600)])
def test_a_volume_with_a_direction_keeps_its_b(low, high):
    bvals, bvecs = np.repeat([low, high], 12), np.tile(BVECS[3:], (2, 1))
    write_nifti(Path("a.nii"), signal(TENSORS / 4, bvals, bvecs), dtype=float)
    np.savetxt("a.bval", bvals)
    np.savetxt("a.bvec", bvecs)
    same(mdrgui.load("a.nii", mask=ALL).values, TENSORS / 4)


def test_shells_are_stated_and_can_be_left_out(cli):
    bvals, bvecs = np.r_[BVALS + 5 * (np.arange(15) == 7), [3000] * 12], np.vstack([BVECS, BVECS[3:]])
    write_nifti(Path("a.nii"), signal(TENSORS, bvals, bvecs) * np.where(bvals > 2000, 2, 1))
    np.savetxt("a.bval", bvals)
    np.savetxt("a.bvec", bvecs)
    assert "b = 0 (3), 1000 (12), 3000 (12). High shells" in cli.ok("info", "a.nii")
    same(mdrgui.load("a.nii", mask=ALL, b_max=1000).values, TENSORS)
    assert "its shells are" in cli.refused("info", "a.nii", "--b-max", 500)


def test_vectors_that_rescale_b_are_a_warning():
    write_dwi()
    np.savetxt("dwi.bvec", BVECS * np.where(np.arange(15) > 12, 0.7, 1)[:, None])
    with pytest.warns(UserWarning, match="2 gradient vectors are not of unit length"):
        mdrgui.load("dwi.nii.gz")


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


@pytest.mark.parametrize(("background", "missing"), [(np.nan, 2), (0, 2 + 112)])
def test_a_chamber_of_nan_is_outside_where_nan_is_the_background(background, missing):
    radius, tensors = np.hypot(*(np.indices((24, 24)) - 11.5)), random_spd((24, 24))
    tensors[radius > 10], tensors[radius < 6], tensors[3, 11:13] = background, np.nan, np.nan
    np.save("heart.npy", tensors)
    image = mdrgui.load("heart.npy")
    assert any("112 NaN voxels inside" in note for note in image.notes) == (missing == 2)
    with pytest.warns(UserWarning) if missing > 2 else np.errstate():
        assert mdrgui.restore(image, 0.1).counts["missing"] == missing


def test_names_ignore_case_and_stray_spaces(cli):
    Path("p.json").write_text('{"Alpha": " AUTO", "model ": " Huber", "SOLVER": "PDRA ", "lambda": 0.8}')
    flags = ["--convention", " FSL ", "--out-convention", "MRtrix", "--map", " FA", "--fill", "Guided"]
    cli.ok("restore", write_fsl(Path("a.nii"), small_brain()), "b.mif", "--parameters", "p.json", *flags)
    used = json.loads(cli.ok("info", "b.mif", "--json"))["parameters"]
    assert (used["model"], used["solver"], used["lam"], Path("b_fa.mif").exists()) == (
        "huber",
        "pdra",
        0.8,
        True,
    )
    cli.ok("render", "b.mif", "b.svg", "--glyph", "Line ")
    assert ("Restored" in Path("b.svg").read_text(), "Input" in Path("b.svg").read_text()) == (True, False)


@pytest.mark.parametrize("name", ["afni_bucket_DT.nii.gz", "tortoise_L1_DT.nii"])
def test_the_cases_that_hold_the_real_crop(name):
    image, truth = (
        mdrgui.load(shared(f"cases/tensors/{one}")) for one in (name, "truth_fsl_ortho_crop.nii.gz")
    )
    found = image.values / (1e6 if "tortoise" in name else 1)
    turn = meta_of(image).frame.T @ turn_of(image.affine)
    np.testing.assert_allclose(turn.T @ found @ turn, truth.values, atol=1e-8)


def test_the_bucket_with_eigenvalues_holds_a_crop_of_the_oblique_scan():
    image = mdrgui.load(shared("cases/tensors/afni_eigs_DT.nii.gz"))
    whole = mdrgui.load(shared("brain/fsl_axis_tensor.nii.gz"))
    assert image.convention == "afni"
    np.testing.assert_allclose(image.values, whole.values[28:40, 30:40, 16:22], atol=1e-8)


@pytest.mark.parametrize(("name", "md"), [("b200_b10000", 5e-4), ("b15_b600", 1.5e-3)])
def test_the_cases_with_low_shells(name, md):
    assert np.median(mdrgui.load(shared(f"cases/dwi/{name}.nii.gz")).map("md")) == pytest.approx(md, rel=2e-3)
