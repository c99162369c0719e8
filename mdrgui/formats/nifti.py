"""NIfTI-1 and NIfTI-2, single files."""

import base64
import logging
from io import BytesIO
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from mdrgui.formats.base import (
    FileArray,
    Format,
    Hints,
    Holds,
    Offer,
    parse_record,
    quantised,
    record_text,
    unquantised,
)
from mdrgui.formats.conventions import parse_convention
from mdrgui.formats.files import open_maybe_gzipped, parsing, read_numbers, writing
from mdrgui.image import Details, Storage, three_axes
from mdrgui_engine.errors import InputError, shape_text

_SYMMETRIC_MATRIX, _COMMENT = 1005, 6
_QUIET = logging.Logger("nibabel header repairs", logging.CRITICAL + 1)


def _header(block: bytes) -> nib.Nifti1Header:
    for kind in (nib.Nifti2Header, nib.Nifti1Header):
        if kind.may_contain_header(block):
            header = kind(block[: kind.sizeof_hdr], check=False)
            header.check_fix(logger=_QUIET)
            if header["magic"].item() == kind.single_magic:
                return header
    if len(block) < nib.Nifti1Header.sizeof_hdr:
        raise InputError("truncated or not NIfTI: it is shorter than a NIfTI header; copy it again")
    raise InputError("not a single-file NIfTI image, whatever its name says; convert or rename it")


def _record(extensions: bytes) -> dict:
    start = extensions.find(b'{"mdrgui"')
    return parse_record(extensions[start:].split(b"\0")[0]) if start >= 0 else {}


def read(path: Path, hints: Hints) -> FileArray:
    with parsing("NIfTI", HeaderDataError, WrapStructError), open_maybe_gzipped(path) as stream:
        start = stream.read(1 << 16)
        header = _header(start)
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        offset = max(header.get_data_offset(), header.single_vox_offset)
        stream.seek(offset)
        raw = read_numbers(stream, dtype, shape)
        slope, intercept = header.get_slope_inter()
        (sform, has_sform), (qform, has_qform) = header.get_sform(coded=True), header.get_qform(coded=True)
        affine = header.get_best_affine()
    if dtype.kind not in "iuf":
        raise InputError(f"it holds {dtype} values, not real numbers; convert it to float32")
    beyond = [length for length in shape[3:] if length > 1]
    if len(beyond) > 1 and beyond != [3, 3]:
        raise InputError(
            f"it is {shape_text(shape)}, a series of multi-component volumes; extract one of them"
        )
    data = raw.reshape(three_axes(shape) + ((-1,) if beyond else ()), order="F")
    scaling = (float(slope or 1), float(intercept or 0))
    details: Details = {"header": base64.b64encode(header.binaryblock).decode(), "scaling": scaling}
    array = FileArray(
        unquantised(data, *scaling),
        Storage("NIfTI", dtype.str, details),
        affine,
        record=_record(start[:offset]),
    )
    if header["intent_code"] == _SYMMETRIC_MATRIX or (len(shape) == 5 and shape[3:] == (1, 6)):
        array.convention = "ants"
    if not (has_sform or has_qform):
        array.warnings.append(
            "The header has no orientation (qform and sform are unset), so left and right are unknown."
        )
    elif (
        has_sform
        and has_qform
        and not np.allclose(sform[:3, :3], qform[:3, :3], atol=0.02 * np.abs(sform[:3, :3]).max())
    ):
        array.warnings.append("The header's qform and sform disagree. The sform is used.")
    return array


def write(path: Path, array: FileArray) -> None:
    data, slope, intercept = quantised(array.data, array.storage)
    assert array.affine is not None
    if block := array.storage.details.get("header"):
        header = _header(base64.b64decode(block))
    else:
        header = (nib.Nifti1Header if max(data.shape) < 2**15 else nib.Nifti2Header)()
        header.set_xyzt_units("mm")
    if not block or not np.allclose(header.get_best_affine(), array.affine):
        header.set_sform(array.affine, "scanner")
        header.set_qform(array.affine, "scanner")
    header.set_intent("none")
    if array.convention and parse_convention(array.convention).five_d:
        header.set_intent(_SYMMETRIC_MATRIX, (3 if data.shape[3] == 6 else 2,))
        data = data[:, :, :, None]
    header["cal_min"] = header["cal_max"] = header["vox_offset"] = 0
    header["descrip"] = f"mdrgui {array.record['mdrgui']}".encode()
    header.set_data_dtype(data.dtype)
    header.extensions.append(nib.nifti1.Nifti1Extension(_COMMENT, record_text(array.record).encode()))
    image = (nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image)(data, None, header)
    image.header.set_slope_inter(slope, intercept)
    with writing(path, compress=path.suffix.lower() == ".gz") as file:
        buffer = BytesIO()
        image.to_stream(buffer)
        file.write(buffer.getbuffer())


FORMAT = Format(
    "NIfTI",
    (".nii.gz", ".nii"),
    read,
    write,
    "volume",
    Holds.ALL & ~Holds.TENSORS_N,
    (
        Offer("NIfTI for FSL", ".nii.gz", "fsl"),
        Offer("NIfTI for MRtrix", ".nii.gz", "mrtrix"),
        Offer("NIfTI for ANTs", ".nii.gz", "ants"),
        Offer("NIfTI", ".nii.gz"),
    ),
    ("ants", "fsl", "mrtrix", "dipy", "afni", "dtitk", "tortoise", "camino"),
    any_axes=True,
)
