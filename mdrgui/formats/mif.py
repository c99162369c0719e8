"""MRtrix's .mif and .mih. Voxels are returned in their stored order, as mrconvert would write a NIfTI."""

import re
from collections import defaultdict
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints, SecondFile
from mdrgui.formats.common.files import (
    check_claim,
    open_data_file,
    open_maybe_gzipped,
    parsing,
    read_numbers,
    write_in_chunks,
    write_together,
    writing,
)
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.common.scaling import checked_scaling, quantised
from mdrgui.formats.common.second_files import data_path_for
from mdrgui.image import Details, Storage, three_axes
from mdrgui.kinds.parts import Holds
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_KINDS = {"float": "f", "int": "i", "uint": "u"}
_HEADER_LINES, _LINE_LENGTH = 100_000, 1 << 20


def _fields(stream: BufferedIOBase) -> dict[str, list[str]]:
    """Read the header, and return the values of each key, which may occur on several lines."""
    if stream.readline(64).strip() != b"mrtrix image":
        raise InputError("not an MRtrix image, whatever its name says; convert or rename it")
    fields: dict[str, list[str]] = defaultdict(list)
    for _ in range(_HEADER_LINES):
        if not (line := stream.readline(_LINE_LENGTH)) and fields.get("file", ["."])[0].split()[:1] == ["."]:
            break
        text = line.decode(errors="replace").strip()
        if not re.fullmatch(r"file: .*\.dat 0", text):  # releases up to 1.2.0 wrote a # in this name as it is
            text = text.split("#")[0].strip()
        if text == "END" or not line:  # a header by itself needs no END
            if absent := [key for key in ("dim", "vox", "layout", "datatype", "file") if key not in fields]:
                raise InputError(f"its header lacks {absent[0]}; write it again with mrconvert")
            return dict(fields)
        key, _, value = text.partition(":")
        fields[key.strip().lower()].append(value.strip())
    raise InputError("truncated: its header has no END; copy it again")


def _data_place(fields: dict[str, list[str]]) -> tuple[str, str]:
    """Return the data file's name, which is "." for the header's own file, and the data's offset in bytes."""
    match = re.fullmatch(r"(.*?)\s+(\d+)", fields["file"][0], re.DOTALL)
    return (match[1], match[2]) if match else (fields["file"][0], "0")


def _rows(lines: list[str]) -> Array:
    return np.array([line.split(",") for line in lines], float)


def _voxels(stream: BufferedIOBase, datatype: str, shape: list[int]) -> Array:
    if datatype == "bit":
        count = check_claim(shape)
        return np.unpackbits(read_numbers(stream, np.uint8, [-(-count // 8)]), count=count)
    if not (match := re.fullmatch(r"(float|int|uint)(8|16|32|64)(le|be)?", datatype)):
        raise InputError(f"its datatype is {datatype!r}, not real numbers; convert it to float32")
    kind, bits, ending = match.groups()
    return read_numbers(stream, f"{'>' if ending == 'be' else '<'}{_KINDS[kind]}{int(bits) // 8}", shape)


def read(path: Path, hints: Hints) -> FileArray:
    with parsing("an MRtrix image"), ExitStack() as files:
        stream = files.enter_context(open_maybe_gzipped(path))
        fields = _fields(stream)
        shape = [int(length) for length in fields["dim"][0].split(",")]
        layout = [entry.strip() for entry in fields["layout"][0].split(",")]
        ranks = [abs(int(entry)) for entry in layout]
        if len(set(ranks)) != len(ranks) or len(ranks) != len(shape) or len(shape) > 16:
            raise InputError("its layout does not match its dimensions; write it again with mrconvert")
        name, offset = _data_place(fields)
        if len(fields["file"]) > 1 or (name == "." and int(offset) < stream.tell()):
            raise InputError("its data are split up or overlap the header; write it again with mrconvert")
        if name != ".":
            stream = files.enter_context(open_data_file(path, name))
        stream.seek(int(offset))
        raw = _voxels(stream, fields["datatype"][0].lower(), shape)
        fastest_first = np.argsort(ranks)
        data = raw.reshape([shape[axis] for axis in fastest_first], order="F")
        data = data.transpose(np.argsort(fastest_first))
        data = np.flip(data, tuple(axis for axis in range(3, len(shape)) if layout[axis].startswith("-")))
        data = data.reshape(three_axes(shape) + ((-1,) if np.prod(shape[3:]) > 1 else ()))

        affine = np.eye(4)
        spacing = np.append(_rows(fields["vox"][:1])[0], [1, 1])[:3]
        spacing[len(shape) :] = 1
        if "transform" in fields:
            affine[:3] = _rows(fields["transform"][:3]).reshape(3, 4)
        else:
            affine[:3, 3] = -(np.array(data.shape[:3]) - 1) * spacing / 2
        affine[:3, :3] *= spacing
        for axis, entry in enumerate(layout[:3]):
            if entry.startswith("-"):
                affine[:3, 3] += affine[:3, axis] * (shape[axis] - 1)
                affine[:3, axis] *= -1
        stored_order = [*np.argsort([*ranks, 99, 100][:3]), 3]
        intercept, slope = _rows(fields.get("scaling", ["0,1"]))[0].tolist()
        gradients = _rows(fields["dw_scheme"])[:, :4] if "dw_scheme" in fields else None
    components_first = len(ranks) == 4 and ranks[3] == min(ranks)
    details: Details = {"scaling": (slope, intercept), "components_first": components_first}
    return FileArray(
        data.transpose(stored_order[: data.ndim]),
        Storage("MRtrix", raw.dtype.str, details),
        affine[:, stored_order],
        convention="mrtrix" if data.shape[3:] == (6,) else "",
        gradients=gradients,
        record=parse_record(fields.get("mdrgui", [""])[0]),
        scaling=checked_scaling(slope, intercept),
    )


def _listed(numbers: object) -> str:
    return ",".join(map(repr, np.asarray(numbers).tolist()))


def _data_path(path: Path, storage: Storage) -> Path | None:
    """Return the path of the data file that is written for a .mih header, or None for a .mif file.

    MRtrix ends a name at a space or a #, and takes [] for a series of numbered files.
    """
    return data_path_for(path, ".dat", r"[ #\]]") if path.suffix.lower() == ".mih" else None


def _existing_data(path: Path) -> Path | None:
    if path.suffix.lower() != ".mih":
        return None
    with path.open("rb") as stream:
        return path.parent / _data_place(_fields(stream))[0]


def _header_text(
    array: FileArray, data: Array, ranks: list[int], slope: float = 1, intercept: float = 0
) -> str:
    """Return the header's lines up to `file`, for these stored numbers and ranks of the axes in memory."""
    assert array.affine is not None
    spacing = voxel_sizes(array.affine)
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[data.dtype.kind]
    ending = {"<": "LE", ">": "BE", "|": ""}[data.dtype.str[0]]
    lines = [
        "mrtrix image",
        f"dim: {_listed(data.shape)}",
        f"vox: {_listed([*spacing, 1][: data.ndim])}",
        f"layout: {','.join(f'+{rank}' for rank in ranks)}",
        f"datatype: {kind}{8 * data.dtype.itemsize}{ending}",
        *(f"transform: {_listed(row)}" for row in array.affine[:3] / [*spacing, 1]),
        *([f"scaling: {_listed([intercept, slope])}"] if (slope, intercept) != (1, 0) else []),
        *(f"dw_scheme: {_listed(row)}" for row in (() if array.gradients is None else array.gradients)),
        f"mdrgui: {record_text(array.record)}",
    ]
    return "\n".join(lines)


def _attached(fields: str) -> bytes:
    """Return the whole header of a file in which the voxels follow it."""
    offset = (len(fields) + 64) // 16 * 16
    return f"{fields}\nfile: . {offset}\nEND\n".encode().ljust(offset, b"\0")


def dwi_header(array: FileArray) -> bytes:
    """Return all of a single file that precedes the array's volumes, as little-endian float32."""
    return _attached(_header_text(array, array.data, [0, 1, 2, 3]))


def write(path: Path, array: FileArray) -> None:
    data, slope, intercept = quantised(array.data, array.storage)
    components_first = data.ndim == 4 and array.storage.details.get("components_first")
    ranks = [1, 2, 3, 0] if components_first else list(range(data.ndim))
    text = _header_text(array, data, ranks, slope, intercept)
    voxels = data.transpose(np.argsort(ranks)).tobytes("F")
    if data_path := _data_path(path, array.storage):
        write_together({data_path: voxels, path: f"{text}\nfile: {data_path.name} 0\nEND\n".encode()})
        return
    with writing(path, compress=path.suffix.lower() == ".gz") as file:
        file.write(_attached(text))
        write_in_chunks(file, voxels)


FORMAT = Format(
    "MRtrix", (".mif.gz", ".mif", ".mih"), read, write, "volume", Holds.TENSORS_3 | Holds.NUMBERS,
    export_formats=(ExportFormat("MRtrix", ".mif"),), conventions=("mrtrix",),
    second_file=SecondFile(_data_path, _existing_data),
)  # fmt: skip
