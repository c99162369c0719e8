"""A small diffusion-weighted scan, written as NIfTI or as DICOM."""

from pathlib import Path

import numpy as np

from helpers.tensors import small_brain, write_nifti
from mdrgui_engine.phantoms import gradient_scheme

TENSORS = small_brain()
BVALS, BVECS = gradient_scheme(12)


def write_dwi():
    signal = 900 * np.exp(-np.einsum("g,gi,xyzij,gj->xyzg", BVALS, BVECS, TENSORS, BVECS))
    write_nifti(Path("dwi.nii.gz"), signal * TENSORS.any((3, 4))[..., None])
    np.savetxt("dwi.bval", BVALS[None])
    np.savetxt("dwi.bvec", BVECS.T)


def signal(tensors, bvals=BVALS, bvecs=BVECS):
    return (
        900
        * np.exp(-np.einsum("g,gi,...ij,gj->...g", bvals, bvecs, tensors, bvecs))
        * tensors.any((-1, -2))[..., None]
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
