"""NRRD, as Slicer, teem and ITK write it."""

import bz2
import gzip
import os
import re
from contextlib import ExitStack, suppress
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints, SecondFile, checked_affine
from mdrgui.formats.common.conventions import to_matrices
from mdrgui.formats.common.files import check_claim, open_data_file, parsing, read_numbers, write_together
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.common.scaling import quantised
from mdrgui.formats.common.second_files import data_path_for
from mdrgui.formats.common.units import in_millimetres
from mdrgui.image import Details, Storage
from mdrgui.kinds.parts import Holds
from mdrgui.notes import Note
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_SPACES = {
    "right-anterior-superior": (1, 1, 1), "ras": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1), "las": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1), "lps": (-1, -1, 1), "scanner-xyz": (-1, -1, 1),
}  # fmt: skip
_RAS = "right-anterior-superior"
_TENSOR_KINDS = {
    "3D-symmetric-matrix": 6, "3D-masked-symmetric-matrix": 7, "3D-matrix": 9, "3D-masked-matrix": 10,
    "2D-symmetric-matrix": 3, "2D-masked-symmetric-matrix": 4, "2D-matrix": 4, "2D-masked-matrix": 5,
}  # fmt: skip
_SPATIAL_KINDS = ("space", "domain")
_CONFIDENT = 0.5  # a masked tensor with a lower confidence is background


def _header(file: BufferedIOBase) -> tuple[dict[str, Any], dict[str, str], str | None]:
    """Read the header, and return its fields, its key/value pairs and the name of any detached data file.

    pynrrd parses only the fields, because it confuses pairs with fields and drops accented letters.
    """
    lines, pairs, data_file = [file.readline(64)], {}, None
    if not lines[0].startswith(b"NRRD"):
        raise InputError("not a NRRD file, whatever its name says; convert or rename it")
    while line := file.readline(1 << 20).rstrip():
        key, _, value = os.fsdecode(line).partition(":")
        if value.startswith("="):
            pairs[key] = value[1:]
        elif key in ("data file", "datafile"):
            data_file = value.strip()
            if re.fullmatch(r"LIST(\s+\d+)?|.*%\d*d.*( +-?\d+){2,}", data_file):
                raise InputError("its data are split over several files; join them with `unu save`")
        else:
            lines.append(line)
    return nrrd.read_header(lines), pairs, data_file


def _data(file: BufferedIOBase, header: dict[str, Any]) -> Array:
    """Read the voxels, in the shape of the header's `sizes`.

    Binary data are decoded here and not by pynrrd, so that the claimed size bounds the memory, and hex works.
    """
    count, encoding = check_claim(header["sizes"], itemsize=1), header["encoding"].lower()
    if encoding in ("ascii", "text", "txt"):
        check_claim(header["sizes"])
        return nrrd.read_data({**header, "encoding": "ascii"}, file)
    plain = {"encoding": "raw", "type": header["type"]}
    plain |= {"endian": header["endian"]} if "endian" in header else {}
    dtype = nrrd.read_data({**plain, "dimension": 1, "sizes": np.array([1])}, BytesIO(bytes(8))).dtype
    for _ in range(header.get("line skip", header.get("lineskip", 0))):
        if not file.readline():
            break
    stream: Any = file
    if encoding in ("gzip", "gz"):
        stream = gzip.GzipFile(fileobj=BytesIO(file.read()))
    elif encoding in ("bzip2", "bz2"):
        stream = bz2.BZ2File(BytesIO(file.read()))
    elif encoding == "hex":
        stream = BytesIO(bytes.fromhex("".join(file.read().decode().split())))
    elif encoding != "raw":
        raise InputError(f"its encoding {encoding!r} is not one of NRRD's; write it again with `unu save`")
    if (skip := header.get("byte skip", header.get("byteskip", 0))) == -1:
        start = stream.tell()
        stream.seek(max(stream.seek(0, os.SEEK_END) - count * dtype.itemsize, start))
    else:
        stream.seek(skip, os.SEEK_CUR)
    return read_numbers(stream, dtype, header["sizes"]).reshape(header["sizes"], order="F")


def _component_axis(header: dict[str, Any]) -> int | None:
    """Return the axis that holds the components of each voxel, or None for a scalar image."""
    sizes = list(header["sizes"])
    kinds = header.get("kinds", ["???"] * len(sizes))
    axes = [axis for axis, kind in enumerate(kinds) if kind not in (*_SPATIAL_KINDS, "???", "none")]
    if not axes and "space directions" in header:
        directions = header["space directions"]
        axes = [axis for axis, row in enumerate(directions) if row is None or np.isnan(row).any()]
    if not axes and len(sizes) == 4:
        axes = [axis for axis in (0, 3) if sizes[axis] in (6, 7, 9)]
    if len(axes) > 1 or len(sizes) - len(axes) > 3:
        raise InputError("its header does not say which axis holds the components; set its field `kinds`")
    return axes[0] if axes else None


def _to_ras(space: str) -> Array:
    return np.diag(_SPACES.get(space.lower().removesuffix("-time"), (1, 1, 1))).astype(float)


def _affine(header: dict[str, Any], axes: list[int], notes: list[Note]) -> Array | None:
    affine = np.eye(4)
    if "space directions" in header:
        directions = np.array([header["space directions"][axis] for axis in axes])[:, :3].T
        affine[: len(directions), : len(axes)] = directions
        if len(axes) == 2:
            normal = np.cross(affine[:3, 0], affine[:3, 1])
            affine[:3, 2] = normal / np.linalg.norm(normal)
        origin = header.get("space origin", [])[:3]
        affine[: len(origin), 3] = origin
        for row, unit in enumerate(header.get("space units", ())[:3]):
            affine[row] *= in_millimetres(unit, notes)
        affine[:3] = _to_ras(header.get("space", "")) @ affine[:3]
    elif "spacings" in header:
        affine[range(len(axes)), range(len(axes))] = np.nan_to_num(header["spacings"][axes], nan=1)
        for column, axis in enumerate(axes if "units" in header else ()):
            affine[column, column] *= in_millimetres(header["units"][axis], notes)
    else:
        return None
    return affine


def _frame(storage: Storage) -> Array:
    """Return the 3×3 matrix from the measurement frame to RAS axes."""
    return _to_ras(storage.details.get("space", _RAS)) @ np.array(storage.details.get("frame", np.eye(3)))


def _gradients(pairs: dict[str, str], frame: Array) -> Array | None:
    """Return the gradient table of Slicer's DWI keys, `(volumes, 4)` in scanner axes, or None without them.

    A vector's squared length, or a B-matrix's trace, is its fraction of the b-value. A NEX key says how many
    consecutive volumes share a gradient.
    """
    keyed = {
        int(match[2]): (match[1], np.array(value.split(), float))
        for key, value in pairs.items()
        if (match := re.fullmatch(r"DWMRI_(gradient|B-matrix)_(\d{1,6})", key))
    }
    if not keyed or "DWMRI_b-value" not in pairs:
        return None
    repeat_keys = (key for key in pairs if re.fullmatch(r"DWMRI_NEX_\d+", key))
    repeats = {int(key.removeprefix("DWMRI_NEX_")): int(pairs[key]) for key in repeat_keys}
    vectors: list[Array] = []
    for index, (kind, numbers) in sorted(keyed.items()):
        if kind == "B-matrix":
            sizes, directions = np.linalg.eigh(to_matrices(numbers.reshape(6), "upper"))
            numbers = directions[:, 2] * np.sqrt(max(sizes.sum(), 0))
        if index > len(vectors):
            return np.empty((0, 4))  # a gap that no NEX key explains
        vectors += [numbers.reshape(3)] * max(min(index + repeats.get(index, 1), 100_000) - len(vectors), 0)
    lengths = np.linalg.norm(vectors, axis=1)
    b = float(pairs["DWMRI_b-value"]) * (lengths / lengths.max()) ** 2
    return np.column_stack([np.array(vectors) @ frame.T / np.where(lengths > 0, lengths, 1)[:, None], b])


def read(path: Path, hints: Hints) -> FileArray:
    with parsing("NRRD", nrrd.NRRDError), ExitStack() as files:
        file: BufferedIOBase = files.enter_context(path.open("rb"))
        header, pairs, data_file = _header(file)
        if data_file:
            file = files.enter_context(open_data_file(path, data_file))
        data, axis = _data(file, header), _component_axis(header)
        grid_axes = [k for k in range(data.ndim) if k != axis]
        kind = header["kinds"][axis] if axis is not None and "kinds" in header else ""
        if axis is not None:
            data = np.moveaxis(data, axis, -1)
        data = np.expand_dims(data, tuple(range(len(grid_axes), 3)))
        frame = np.eye(4)
        if "measurement frame" in header:
            given = header["measurement frame"].T[:3, :3]
            frame[: len(given), : len(given)] = given
        space = header.get("space", _RAS).removesuffix("-time")
        details: Details = {
            "space": space if space.lower() in _SPACES else _RAS,
            "frame": checked_affine(frame)[:3, :3].tolist(),
            "axis": axis or 0,
            "encoding": header["encoding"].lower(),
        }
        array = FileArray(data, Storage("NRRD", data.dtype.str, details))
        array.affine = _affine(header, grid_axes, array.notes)
        array.frame = _frame(array.storage)
        array.record = parse_record(pairs.get("mdrgui", "").replace("\\\\", "\\"))
        array.gradients = _gradients(pairs, array.frame)
    if data.shape[3:] == (7,) and kind not in _TENSOR_KINDS and np.isin(data[..., 0], (0, 1)).all():
        kind = "3D-masked-symmetric-matrix"
    if kind in _TENSOR_KINDS:
        if data.shape[3] != (count := _TENSOR_KINDS[kind]):
            raise InputError(f"the kind {kind} needs {count} components, not {data.shape[3]}; repair `kinds`")
        details["kind"], array.convention = kind, "nrrd"
        if "masked" in kind:
            array.storage.arrays["confidence"] = data[..., 0].copy()
            array.data, array.support = data[..., 1:], data[..., 0] >= _CONFIDENT
    elif data.shape[3:] == (6,):
        array.convention = "nrrd"
    return array


def _with_kind(array: FileArray) -> tuple[Array, str]:
    """Return the data to write and the NRRD kind of their component axis, adding any confidence values."""
    data = array.data
    if not array.convention:
        return data, "list"
    # teem's tensor tools read the masked kind alone, and Slicer and ITK read it too.
    default = "3D-masked-symmetric-matrix" if data.shape[3] == 6 else "2D-symmetric-matrix"
    kind = array.storage.details.get("kind", default)
    if "symmetric" not in kind:
        data = to_matrices(data, "upper").reshape(*data.shape[:3], -1)
    if "masked" in kind:
        inside = (data != 0).any(-1) & np.isfinite(data).all(-1) if array.support is None else array.support
        confidence = array.storage.arrays.get("confidence", inside)
        confidence = np.where(inside == (confidence >= _CONFIDENT), confidence, inside)
        data = np.concatenate([confidence[..., None], data], -1)
    return data, kind


def _existing_data(path: Path) -> Path | None:
    with parsing("NRRD", nrrd.NRRDError), path.open("rb") as file:
        name = _header(file)[2]
    return path.parent / name if name else None


def _data_path(path: Path, storage: Storage) -> Path | None:
    """Return the path of the data file that is written for a .nhdr header, or None for a .nrrd file.

    The suffix shows the encoding. teem takes %d for a pattern of names, and "c:" for a drive.
    """
    if path.suffix.lower() != ".nhdr":
        return None
    raw, zipped = (data_path_for(path, end, r"%(?=\d*d)|^LIST|(?<=^.):") for end in (".raw", ".raw.gz"))
    wanted, other = (raw, zipped) if storage.details.get("encoding") == "raw" else (zipped, raw)
    with suppress(InputError):  # an earlier change of encoding has left a file that the header does not name
        if wanted.exists() and _existing_data(path) == other:
            return other
    return wanted


def write(path: Path, array: FileArray) -> None:
    assert array.affine is not None
    details, (data, kind) = array.storage.details, _with_kind(array)
    data, space = quantised(data, array.storage, scalable=False)[0], details.get("space", _RAS)
    in_space = _to_ras(space) @ array.affine[:3]
    kinds, directions = ["space"] * 3, list(in_space[:, :3].T)
    if data.ndim == 4:
        axis = details.get("axis", 0)
        data = np.moveaxis(data, -1, axis)
        kinds.insert(axis, kind)
        directions.insert(axis, np.full(3, np.nan))
    data_path = _data_path(path, array.storage)
    is_raw = data_path.suffix == ".raw" if data_path else details.get("encoding") == "raw"
    header = {
        "space": space,
        "kinds": kinds,
        "space directions": np.array(directions),
        "space origin": in_space[:, 3],
        "measurement frame": np.array(details.get("frame", np.eye(3))).T,
        "encoding": "raw" if is_raw else "gzip",
        "mdrgui": record_text(array.record).replace("\\", "\\\\"),
    }
    buffer = BytesIO()
    nrrd.write(buffer, data, header, compression_level=1)
    if not data_path:
        write_together({path: buffer.getbuffer()})
        return
    text, payload = buffer.getvalue().split(b"\n\n", 1)
    write_together({data_path: payload, path: text + b"\ndata file: " + os.fsencode(data_path.name) + b"\n"})


FORMAT = Format(
    "NRRD", (".nrrd", ".nhdr"), read, write, "volume", Holds.ALL & ~Holds.TENSORS_N,
    export_formats=(ExportFormat("NRRD, for Slicer", ".nrrd"),), conventions=("nrrd",),
    frame=_frame, second_file=SecondFile(_data_path, _existing_data),
)  # fmt: skip
