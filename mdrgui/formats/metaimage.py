"""ITK's MetaImage, .mha and .mhd. Its space is LPS, and its tensors are in that space's axes."""

import os
import zlib
from contextlib import ExitStack
from io import BufferedIOBase, BytesIO
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import ArrayLike

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints, SecondFile
from mdrgui.formats.common.files import check_claim, open_data_file, parsing, read_numbers, write_together
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.common.scaling import quantised
from mdrgui.formats.common.second_files import data_path_for
from mdrgui.formats.common.units import in_millimetres
from mdrgui.image import Storage, three_axes
from mdrgui.kinds.parts import Holds
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, look_up

_LPS = np.diag([-1.0, -1, 1])
_TYPES = {
    "MET_CHAR": "i1", "MET_UCHAR": "u1", "MET_SHORT": "i2", "MET_USHORT": "u2", "MET_INT": "i4",
    "MET_UINT": "u4", "MET_LONG_LONG": "i8", "MET_ULONG_LONG": "u8", "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
}  # fmt: skip
_SYNONYMS = {
    "Position": "Offset", "Origin": "Offset", "Rotation": "TransformMatrix", "Orientation": "TransformMatrix",
    "ElementByteOrderMSB": "BinaryDataByteOrderMSB",
}  # fmt: skip
_HEADER_LINES = 1000


def _fields(stream: BufferedIOBase) -> dict[str, str]:
    """Read the header's fields, and leave the stream at the first byte after the header."""
    fields = {}
    for _ in range(_HEADER_LINES):
        line = stream.readline(1 << 20).decode(errors="replace")
        key, _, value = map(str.strip, line.partition("="))
        fields[_SYNONYMS.get(key, key)] = value
        if key == "ElementDataFile":
            return fields
    raise InputError("truncated or not a MetaImage: its header names no ElementDataFile; copy it again")


def _affine(fields: dict[str, str], axes: int) -> Array:
    def numbers(key: str, default: Array) -> Array:
        return np.array(fields[key].split(), float).reshape(default.shape) if key in fields else default

    spacing = numbers("ElementSpacing", numbers("ElementSize", np.ones(axes)))
    affine, n = np.eye(4), min(axes, 3)
    affine[:n, :n] = (numbers("TransformMatrix", np.eye(axes)).T * spacing)[:n, :n]
    affine[:n, 3] = numbers("Offset", np.zeros(axes))[:n]
    affine[:3] = _LPS @ affine[:3]
    return affine


def read(path: Path, hints: Hints) -> FileArray:
    with parsing("a MetaImage"), ExitStack() as files:
        stream: BufferedIOBase = files.enter_context(path.open("rb"))
        fields = _fields(stream)
        shape = [int(n) for n in fields["DimSize"].split()]
        name, channels = fields["ElementDataFile"], int(fields.get("ElementNumberOfChannels", 1))
        enabled = {key for key, value in fields.items() if value.lower() in ("true", "1")}
        is_split = (name.startswith("LIST") or "%" in name) and not os.path.lexists(path.parent / name)
        if is_split or fields.get("BinaryData", "").lower() == "false":
            raise InputError("its data are text or split over several files; write it again as one .mha")
        if len(shape) > 4 or (len(shape) == 4 and channels > 1):
            raise InputError("it is a series of multi-component volumes; extract one of them")
        code = look_up("ElementType", fields["ElementType"].removesuffix("_ARRAY"), _TYPES)
        dtype = np.dtype((">" if "BinaryDataByteOrderMSB" in enabled else "<") + code)
        size = check_claim([channels, *shape]) * dtype.itemsize
        if name.upper() != "LOCAL":
            stream = files.enter_context(open_data_file(path, name))
        if skipped := int(fields.get("HeaderSize", 0)):
            stream.seek(skipped) if skipped > 0 else stream.seek(-size, 2)
        if "CompressedData" in enabled:
            stream = BytesIO(zlib.decompressobj(47).decompress(stream.read(), size + 1))
        stored = read_numbers(stream, dtype, [channels, *shape]).reshape([channels, *shape], order="F")
        data, affine = np.moveaxis(stored, 0, -1).reshape(*three_axes(shape), -1), _affine(fields, len(shape))
    array = FileArray(data[..., 0] if data.shape[3] == 1 else data, Storage("MetaImage", dtype.str), affine)
    affine[:3] *= in_millimetres(fields.get("DistanceUnits"), array.notes)
    array.convention, array.frame = "nrrd" if channels in (6, 9) else "", _LPS
    array.record = parse_record(fields.get("mdrgui", ""))
    return array


def _data_path(path: Path, storage: Storage) -> Path | None:
    """Return the path of the data file that is written for a .mhd header, or None for a .mha file.

    ITK takes a % for a pattern of names, and drops a leading = or : as part of the separator.
    """
    return data_path_for(path, ".raw", r"%|^LIST|^[=:]") if path.suffix.lower() == ".mhd" else None


def _existing_data(path: Path) -> Path | None:
    with path.open("rb") as stream:
        name = _fields(stream)["ElementDataFile"]
    return None if name.upper() == "LOCAL" else path.parent / name


def write(path: Path, array: FileArray) -> None:
    assert array.affine is not None
    data, spacing = quantised(array.data, array.storage, scalable=False)[0], voxel_sizes(array.affine)
    data, lps_affine = data.reshape(*data.shape[:3], -1), _LPS @ array.affine[:3]
    data_path = _data_path(path, array.storage)

    def listed(numbers: ArrayLike) -> str:
        return " ".join(map(repr, np.ravel(numbers).tolist()))

    fields = {
        "ObjectType": "Image",
        "NDims": 3,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": data.dtype.str[0] == ">",
        "TransformMatrix": listed((lps_affine[:, :3] / spacing).T),
        "Offset": listed(lps_affine[:, 3]),
        "ElementSpacing": listed(spacing),
        "DimSize": listed(data.shape[:3]),
        "ElementNumberOfChannels": data.shape[3],
        "ElementType": next(name for name, code in _TYPES.items() if code == data.dtype.str[1:]),
        "mdrgui": record_text(array.record),
        "ElementDataFile": data_path.name if data_path else "LOCAL",
    }
    header = "".join(f"{key} = {value}\n" for key, value in fields.items()).encode()
    voxels = np.moveaxis(data, -1, 0).tobytes("F")
    write_together({data_path: voxels, path: header} if data_path else {path: header + voxels})


FORMAT = Format(
    "MetaImage", (".mha", ".mhd"), read, write, "volume", Holds.TENSORS_3 | Holds.NUMBERS,
    export_formats=(ExportFormat("MetaImage, for ITK", ".mha"),), conventions=("nrrd",),
    frame=lambda storage: _LPS, second_file=SecondFile(_data_path, _existing_data),
)  # fmt: skip
