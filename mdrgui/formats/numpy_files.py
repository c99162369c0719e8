"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from tokenize import TokenError
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints
from mdrgui.formats.common.files import check_claim, parsing, writing
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.common.scaling import quantised
from mdrgui.formats.common.variables import RECORD, choose_variable, unread_variables
from mdrgui.image import Storage
from mdrgui.kinds.parts import Holds
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.progress import reached, step

# Raised by a damaged header, which is parsed as a Python literal, and by an encrypted archive.
HEADER_ERRORS = (SyntaxError, TokenError, RuntimeError)
_PACKED_AT_ONCE = 1 << 21  # bytes, which take under a tenth of a second


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def read_array(file: IO[bytes], size: int) -> Array:
    """Read the next .npy array from an open file whose whole length is `size` bytes."""
    start = file.tell()
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded; save a numeric array")
    check_claim(shape, (size - file.tell()) / dtype.itemsize)
    file.seek(start)
    return npy.read_array(file, allow_pickle=False)


def read_member(archive: zipfile.ZipFile, name: str) -> Array:
    """Read the array with this name from an open .npz archive."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as file:
        return read_array(file, member.file_size)


def write_members(file: Any, arrays: dict[str, Array], compression: int = zipfile.ZIP_STORED) -> None:
    """Write the arrays to an open file as an .npz archive, and report the progress."""
    total, done = max(sum(array.nbytes for array in arrays.values()), 1), 0

    def write(member: IO[bytes], chunk: bytes) -> None:
        nonlocal done
        for start in range(0, len(chunk), _PACKED_AT_ONCE):
            reached(min(done / total, 1))
            done += member.write(chunk[start : start + _PACKED_AT_ONCE])

    with step("Packing the arrays"), zipfile.ZipFile(file, "w", compression, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                # NumPy writes in chunks to any object that is not a real file.
                npy.write_array(SimpleNamespace(write=partial(write, member)), array, allow_pickle=False)


def _read_archive(path: Path, wanted: str | None) -> tuple[str, Array, str, list[str]]:
    """Return the chosen array's name, that array, the record's text, and the names of all members."""
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shapes[member.removesuffix(".npy")] = _header(file)[0]
        record = str(read_member(archive, RECORD)) if shapes.pop(RECORD, None) is not None else ""
        name = choose_variable(shapes, wanted)
        names = [member.removesuffix(".npy") for member in archive.namelist()]
        return name, read_member(archive, name), record, names


def read(path: Path, hints: Hints) -> FileArray:
    with parsing("a NumPy file", *HEADER_ERRORS):
        if path.suffix.lower() == ".npz":
            name, data, record, names = _read_archive(path, hints.variable)
        else:
            with path.open("rb") as file:
                size = path.stat().st_size
                name, data, names = "values", read_array(file, size), []
                record = str(read_array(file, size)) if file.peek(6).startswith(npy.MAGIC_PREFIX) else ""
    storage = Storage("NumPy", data.dtype.str, {"variable": name})
    storage.details.update(unread_variables(names, name))
    return FileArray(data, storage, record=parse_record(record))


def write(path: Path, array: FileArray) -> None:
    data = quantised(array.data, array.storage, scalable=False)[0]
    record = np.array(record_text(array.record))
    with writing(path) as file:
        if path.suffix.lower() == ".npz":
            write_members(file, {array.storage.details.get("variable", "values"): data, RECORD: record})
        else:
            # A .npy file may hold several arrays in a row, and numpy.load returns the first.
            for member in (data, record):
                np.save(file, member, allow_pickle=False)


FORMAT = Format("NumPy", (".npy", ".npz"), read, write, "array", Holds.ALL, (ExportFormat("NumPy", ".npz"),))
