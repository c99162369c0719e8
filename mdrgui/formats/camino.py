"""Camino's raw tensors: for each voxel an exit code, ln S0 and six components, big-endian, x fastest."""

from pathlib import Path

import numpy as np

from mdrgui.formats.common.base import ChoiceNeeded, ExportFormat, FileArray, Format, Hints
from mdrgui.formats.common.files import check_claim, parsing, read_numbers, write_together
from mdrgui.formats.common.links import DEAD_LINK, is_dead_link
from mdrgui.formats.common.records import JSON_RECORD, read_record, record_path, record_text
from mdrgui.image import Storage, three_axes
from mdrgui.kinds.parts import Holds
from mdrgui_engine.errors import InputError, shape_text


def _dtype(path: Path) -> np.dtype:
    return np.dtype(">f8" if path.suffix.lower() == ".bdouble" else ">f4")


def split_voxels(array: FileArray) -> FileArray:
    """Reduce Camino's eight numbers a voxel to the six tensor components, in place.

    The exit code and ln S0 are kept in the storage for an export. A negative exit code marks the background.
    """
    array.storage.arrays["camino"] = array.data[..., :2].copy()
    array.data, array.support, array.convention = array.data[..., 2:], array.data[..., 0] >= 0, "camino"
    return array


def read(path: Path, hints: Hints) -> FileArray:
    dtype, size = _dtype(path), path.stat().st_size
    if size % (8 * dtype.itemsize):
        cause = "its size is not a whole number of voxels of 8 values"
        raise InputError(f"truncated or not Camino tensors: {cause}; copy it again")
    voxels = size // (8 * dtype.itemsize)
    with parsing("Camino tensors"):
        record = read_record(path)
        grid, affine = hints.grid or record.get("grid"), hints.affine
        if not grid and is_dead_link(sidecar := record_path(path)):
            message = f"its grid is in {sidecar.name}, which {DEAD_LINK}; fetch it, or give --grid"
            raise ChoiceNeeded(message, "grid")
        if not grid:
            message = f"it states no grid for its {voxels:,} voxels; give --grid XxYxZ or --grid IMAGE"
            raise ChoiceNeeded(message, "grid")
        if not hints.grid:
            affine = np.array(record["affine"], float)
        if check_claim(grid) != voxels:
            raise InputError(f"its {voxels:,} voxels do not make a grid of {shape_text(grid)}; check --grid")
        with path.open("rb") as file:
            data = read_numbers(file, dtype, (8, voxels)).reshape((8, *three_axes(grid)), order="F")
    array = FileArray(np.moveaxis(data, 0, -1), Storage("Camino", dtype.str), affine, record=record)
    return split_voxels(array)


def write(path: Path, array: FileArray) -> None:
    assert array.affine is not None
    inside = (array.data != 0).any(-1) if array.support is None else array.support
    prefix = np.array(array.storage.arrays.get("camino", np.zeros((*inside.shape, 2))))
    prefix[..., 0] = np.where(inside == (prefix[..., 0] >= 0), prefix[..., 0], inside - 1.0)
    record = array.record | {"grid": inside.shape, "affine": array.affine.tolist()}
    voxels = np.moveaxis(np.concatenate([prefix, array.data], -1), -1, 0).astype(_dtype(path)).tobytes("F")
    write_together({path: voxels, record_path(path): record_text(record).encode()})


FORMAT = Format(
    "Camino", (".bdouble", ".bfloat"), read, write, "volume", Holds.TENSORS_3,
    export_formats=(ExportFormat("Camino", ".Bdouble"),), conventions=("camino",), second_file=JSON_RECORD,
)  # fmt: skip
