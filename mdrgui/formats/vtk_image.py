"""VTK image data, legacy (.vtk) and XML (.vti). VTK is imported only when such a file is met."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints, checked_affine
from mdrgui.formats.common.conventions import to_matrices
from mdrgui.formats.common.files import check_claim, parsing, replacing, try_in_subprocess
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.common.scaling import quantised
from mdrgui.formats.common.variables import choose_variable, unread_variables
from mdrgui.image import Storage, rotation_of
from mdrgui.kinds.parts import Holds
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.tensors.components import rotated

_BEST_COMPRESSION = 10_000
_TRIAL_CODE = (
    "from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader as Reader; "
    "reader = Reader(); reader.ReadAllTensorsOn(); reader.SetFileName(sys.argv[1]); reader.Update()"
)


@contextmanager
def vtk_complaints() -> Iterator[Any]:
    """Yield a collector of the messages that VTK would print, which are its only sign of a damaged file."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    earlier, collector = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(collector)
    try:
        yield collector
    finally:
        vtkOutputWindow.SetInstance(earlier)


def _check_size(path: Path, xml: bool) -> None:
    """Refuse a file that is not image data, or whose header claims more voxels than the file can hold."""
    with path.open("rb") as file:
        start = file.read(1 << 16).decode("latin-1")
    pattern = r'WholeExtent="([-\d\s]+)"' if xml else r"(?im)^\s*(?:DIMENSIONS|EXTENT)((?:[ \t]+-?\d+){3,6})"
    if not (match := re.search(pattern, start)) or not (xml or "STRUCTURED_POINTS" in start.upper()):
        raise InputError("not VTK image data (ImageData or STRUCTURED_POINTS); resample it to a regular grid")
    shape = [int(number) for number in match[1].split()]
    if len(shape) != 3:  # an extent, which has the first and the last index of each axis
        shape = [high - low + 1 for low, high in zip(shape[::2], shape[1::2], strict=True)]
    capacity = path.stat().st_size * (_BEST_COMPRESSION if xml and "compressor" in start else 1)
    check_claim(shape, capacity)
    for count in re.findall(r"(?i)(?:POINT|CELL)_DATA\s+(\d+)", start):
        check_claim([count], capacity)


def _dataset(path: Path) -> Any:
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    xml = path.suffix.lower() == ".vti"
    _check_size(path, xml)
    reader = vtkXMLImageDataReader() if xml else vtkStructuredPointsReader()
    if not xml:
        try_in_subprocess("VTK image data", _TRIAL_CODE, path)
        reader.ReadAllTensorsOn()
    with vtk_complaints() as complaints:
        reader.SetFileName(str(path))
        reader.Update()
        if complaints.GetOutput().strip():
            raise InputError("cannot be read as VTK image data: it is truncated or damaged; copy it again")
    return reader.GetOutput()


def _turned(data: Array, rotation: Array, record: dict[str, Any]) -> Array:
    """Rotate nine-component tensors or a map of principal directions. Other data are returned unchanged."""
    if record.get("map") == "v1" and data.shape[3:] == (3,):
        return data @ rotation.T
    if data.shape[3:] == (9,):
        return rotated(data.reshape(-1, 3, 3), rotation).reshape(data.shape).astype(data.dtype)
    return data


def read(path: Path, hints: Hints) -> FileArray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    with parsing("VTK image data"):
        image = _dataset(path)
        on_cells = not image.GetPointData().GetNumberOfArrays()
        attributes = image.GetCellData() if on_cells else image.GetPointData()
        numeric = filter(None, map(attributes.GetArray, range(attributes.GetNumberOfArrays())))
        arrays = {array.GetName(): array for array in numeric}
        grid = tuple(max(length - on_cells, 1) for length in image.GetDimensions())
        shapes = {name: (*grid, array.GetNumberOfComponents()) for name, array in arrays.items()}
        name = choose_variable(shapes, hints.variable)
        # A copy, because the array belongs to the reader.
        data = np.array(vtk_to_numpy(arrays[name])).reshape(*grid[::-1], -1).transpose(2, 1, 0, 3)
        affine = np.array(image.GetIndexToPhysicalMatrix().GetData()).reshape(4, 4)
        affine[:3, 3] += affine[:3, :3] @ (np.array(image.GetExtent()[::2]) + on_cells / 2)
        strings = image.GetFieldData().GetAbstractArray("mdrgui")
        text = str(strings.GetValue(0)) if strings and strings.GetNumberOfValues() else ""
        record = parse_record(bytes.fromhex(text) if re.fullmatch(r"(?:[0-9a-f]{2})+", text) else text)
        if "affine" in record and record.get("grid") == list(grid) and path.suffix.lower() == ".vtk":
            affine = checked_affine(np.array(record.pop("affine"), float))
            data = _turned(data, rotation_of(affine), record)
    storage = Storage("VTK", data.dtype.str, {"variable": name, "components": data.shape[3]})
    groups = (image.GetPointData(), image.GetCellData())
    names = [str(group.GetArrayName(k)) for group in groups for k in range(group.GetNumberOfArrays())]
    storage.details.update(unread_variables(names, str(name)))
    convention = "vtk" if data.shape[3] in (6, 9) else ""
    return FileArray(data[..., 0] if data.shape[3] == 1 else data, storage, affine, convention, record=record)


def _with_record(legacy: bytes, record: dict[str, Any]) -> bytes:
    """Insert the record into the bytes of a legacy file, just before POINT_DATA.

    VTK would put the record before DIMENSIONS, where ITK gives up. ITK also looks for keywords anywhere in a
    line, so the text is in hexadecimal.
    """
    text = record_text(record).encode().hex().encode()
    prefix = (1 << 30 | len(text)).to_bytes(4, "big")  # marks a binary string of under 2³⁰ bytes
    block = b"FIELD FieldData 1\nmdrgui 1 1 string\n" + prefix + text + b"\n"
    return legacy.replace(b"POINT_DATA", block + b"POINT_DATA", 1)


def write(path: Path, array: FileArray) -> None:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkStringArray
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    assert array.affine is not None
    data, details, record = array.data, array.storage.details, array.record
    rotation = rotation_of(array.affine)
    # The legacy format has no place for a direction. Its grid and its tensors are then both in voxel axes.
    in_voxel_axes = path.suffix.lower() == ".vtk" and not np.allclose(rotation, np.eye(3))
    if array.convention and (in_voxel_axes or details.get("components") != 6):
        data = to_matrices(data, "cyclic").reshape(*data.shape[:3], 9)  # every VTK reads nine components
    if in_voxel_axes:
        data = _turned(data, rotation.T, record)
        record = record | {"affine": array.affine.tolist(), "grid": data.shape[:3]}
    data = quantised(data, array.storage, scalable=False)[0]
    image, spacing = vtkImageData(), voxel_sizes(array.affine)
    image.SetDimensions(data.shape[:3])
    image.SetSpacing(spacing)
    image.SetOrigin(array.affine[:3, 3])
    image.SetDirectionMatrix((array.affine[:3, :3] / spacing).ravel())
    rows = data.swapaxes(0, 2).reshape(image.GetNumberOfPoints(), -1).astype(data.dtype.newbyteorder("="))
    field = numpy_to_vtk(rows, deep=True)
    field.SetName(details.get("variable", "tensors") if array.convention else "values")
    (image.GetPointData().SetTensors if array.convention else image.GetPointData().SetScalars)(field)
    if xml := path.suffix.lower() == ".vti":
        strings = vtkStringArray()
        strings.SetName("mdrgui")
        strings.InsertNextValue(record_text(record))
        image.GetFieldData().AddArray(strings)
        writer = vtkXMLImageDataWriter()
    else:
        writer = vtkStructuredPointsWriter()
        writer.SetFileTypeToBinary()
    with replacing(path) as temporary, vtk_complaints() as complaints:
        writer.SetFileName(str(temporary))
        writer.SetInputData(image)
        if not writer.Write() or writer.GetErrorCode() or complaints.GetOutput().strip():
            raise OSError(errno.EIO, "VTK could not write it; is the disk full?", str(path))
        if not xml:
            temporary.write_bytes(_with_record(temporary.read_bytes(), record))


FORMAT = Format(
    "VTK", (".vti", ".vtk"), read, write, "volume", Holds.TENSORS_3 | Holds.NUMBERS,
    export_formats=(ExportFormat("VTK", ".vti"),), conventions=("vtk",),
)  # fmt: skip
