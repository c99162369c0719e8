"""MATLAB files, up to version 7 through SciPy and version 7.3 through HDF5."""

from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints
from mdrgui.formats.common.files import check_claim, parsing, try_in_subprocess, write_in_chunks, writing
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.common.scaling import quantised
from mdrgui.formats.common.variables import RECORD, choose_variable, unread_variables
from mdrgui.image import Storage, real_array
from mdrgui.kinds.parts import Holds
from mdrgui.notes import Note, Topic
from mdrgui_engine.arrays import Array

_CLASSES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)
}
_BEST_COMPRESSION = 10_000  # the highest ratio that zlib can reach, on doubles that are stored as bytes
_CELLS, _SIZES = "DT", "VDims"  # ExploreDTI's six components, and its voxel size
_TRIAL_CODE = "import scipy.io; scipy.io.loadmat(open(sys.argv[1], 'rb'), variable_names=sys.argv[2:])"
_VERSION_7_LIMIT = 2**31
_INTERNAL = ("#", "__")  # how the names of MATLAB's own entries begin


class _Contents(NamedTuple):
    name: str
    data: Array
    record: str
    all_names: list[str]  # of the file's variables
    spacing: Array | None = None  # the voxel size, if the data were ExploreDTI's six cells


def _read_hdf5(path: Path, hints: Hints) -> _Contents:
    import h5py

    with parsing("a MATLAB file", RuntimeError), h5py.File(path, "r") as file:
        local = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        datasets = {name: item for name, item in local.items() if isinstance(item, h5py.Dataset)}
        arrays = {name: item for name, item in datasets.items() if not item.external}
        shapes = {
            name: item.shape[::-1]
            for name, item in arrays.items()
            if item.dtype.kind in "iuf" and item.attrs.get("MATLAB_class") != b"char"
        }
        record = "".join(map(chr, arrays[RECORD][: 1 << 20].ravel())) if RECORD in arrays else ""
        cells = arrays.get(_CELLS) if hints.variable in (None, _CELLS) else None
        if cells is not None and cells.size == 6 and h5py.check_ref_dtype(cells.dtype):
            parts = [file[reference] for reference in cells[()].ravel()]
            check_claim([6, max(part.size for part in parts)], path.stat().st_size * _BEST_COMPRESSION)
            spacing = arrays[_SIZES][:3] if _SIZES in arrays else np.ones(3)
            return _Contents(
                _CELLS, np.stack([part[()].T for part in parts], -1), record, list(file), spacing
            )
        name = choose_variable(shapes, hints.variable)
        check_claim(shapes[name], path.stat().st_size * _BEST_COMPRESSION)
        return _Contents(name, arrays[name][()].T, record, list(file))


def _read_version_7(path: Path, hints: Hints) -> _Contents:
    from scipy import io

    with parsing("a MATLAB file", io.matlab.MatReadError), path.open("rb") as file:
        variables = io.whosmat(file)
        names = [name for name, _, _ in variables]
        has_cells = any((_CELLS, shape, "cell") in variables for shape in ((1, 6), (6, 1)))
        if hints.variable in (None, _CELLS) and has_cells:
            try_in_subprocess("a MATLAB file", _TRIAL_CODE, path, _CELLS, _SIZES, RECORD)
            contents = io.loadmat(file, variable_names=[_CELLS, _SIZES, RECORD])
            data = np.stack([real_array(cell, _CELLS) for cell in contents[_CELLS].ravel()], -1)
            record = "".join(map(str, contents.get(RECORD, [])))
            return _Contents(_CELLS, data, record, names, contents.get(_SIZES, np.ones(3)))
        listed = {name: (shape, kind) for name, shape, kind in variables if kind in _CLASSES}
        name = choose_variable({name: shape for name, (shape, _) in listed.items()}, hints.variable)
        check_claim(listed[name][0], path.stat().st_size * _BEST_COMPRESSION)
        try_in_subprocess("a MATLAB file", _TRIAL_CODE, path, name, RECORD)
        contents = io.loadmat(file, variable_names=[name, RECORD])
        if not (hints.allow_complex and np.iscomplexobj(data := contents[name])):
            data = real_array(contents[name], name).astype(_CLASSES[listed[name][1]], copy=False)
        return _Contents(name, data, "".join(map(str, contents.get(RECORD, []))), names)


def read(path: Path, hints: Hints) -> FileArray:
    import h5py

    with parsing("a MATLAB file"):
        hdf5 = bool(h5py.is_hdf5(path))
    contents = _read_hdf5(path, hints) if hdf5 else _read_version_7(path, hints)
    name, data, record, all_names, spacing = contents
    storage = Storage("MATLAB", data.dtype.str, {"variable": name, "hdf5": hdf5})
    read = [name] if spacing is None else [name, _SIZES]
    variables = [other for other in map(str, all_names) if not other.startswith(_INTERNAL)]
    storage.details.update(unread_variables(variables, *read))
    array = FileArray(data, storage, record=parse_record(record))
    if spacing is not None:
        with parsing("a file of ExploreDTI"):
            array.affine, array.oriented = np.diag([*np.ravel(spacing).astype(float).reshape(3), 1]), False
        array.convention, array.convention_reason = "upper,voxel", "as ExploreDTI writes them"
        storage.details["cells"] = True
        text = "ExploreDTI stores no orientation, so left and right are unknown."
        array.notes.append(Note(Topic.FILE, text))
    return array


def _as_hdf5(name: str, data: Array, record: str) -> memoryview:
    """Return the bytes of a version 7.3 file, built in memory because HDF5 crashes on a full disk."""
    import h5py

    kind = next(kind for kind, code in _CLASSES.items() if np.dtype(code) == data.dtype.newbyteorder("="))
    buffer = BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        file.create_dataset(name, data=data.T).attrs["MATLAB_class"] = np.bytes_(kind)
        text = file.create_dataset(RECORD, data=np.frombuffer(record.encode("utf-16-le"), "<u2")[:, None])
        text.attrs.update({"MATLAB_class": np.bytes_("char"), "MATLAB_int_decode": np.int32(2)})
    buffer.seek(0)
    buffer.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")
    return buffer.getbuffer()


def write(path: Path, array: FileArray) -> None:
    from scipy import io

    data, details = quantised(array.data, array.storage, scalable=False)[0], array.storage.details
    name, record = details.get("variable", "values"), record_text(array.record)
    with writing(path) as file:
        if details.get("cells") and data.shape[3:] == (6,) and array.affine is not None:
            cells = np.empty((1, 6), object)
            for k in range(6):
                cells[0, k] = data[..., k]
            io.savemat(file, {_CELLS: cells, _SIZES: voxel_sizes(array.affine), RECORD: record})
        elif details.get("hdf5") or data.nbytes >= _VERSION_7_LIMIT:
            write_in_chunks(file, _as_hdf5(name, data, record))
        else:
            io.savemat(file, {name: data, RECORD: record})


FORMAT = Format(
    "MATLAB", (".mat",), read, write, "array", Holds.ALL,
    export_formats=(ExportFormat("MATLAB", ".mat"),), matrices_first=True,
)  # fmt: skip
