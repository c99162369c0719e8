"""What a format has to provide."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.crystals import Crystals
from mdrgui.formats.common.scaling import Scaling
from mdrgui.image import Storage
from mdrgui.kinds.parts import Holds
from mdrgui.notes import Note
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError


class ChoiceNeeded(InputError):
    """The file can be read once the user has set `option`."""

    def __init__(self, message: str, option: str = "", choices: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.option, self.choices = option, choices


class Stack(NamedTuple):
    """What a TIFF's pages are. They come in this order, the channel changing fastest."""

    times: int
    slices: int = 1
    channels: int = 1
    pixel: tuple[float, float] | None = None  # down and across, in mm if the file states a unit
    depth: float | None = None  # between slices


@dataclass
class FileArray:
    """An array on its way from or to a file. In a volume format it is `(x, y, z[, component])`."""

    data: Array
    storage: Storage
    affine: Array | None = None
    convention: str = ""  # of the components, as far as the header says; empty for anything but tensors
    basis: str = "as the header says"  # of that convention
    frame_is_open: bool = False  # tools with other axes write the same header
    likely: str = ""  # the convention that the file's name suggests
    frame: Array | None = None  # from the tensors' axes to RAS, where the header has its own
    support: Array | None = None
    gradients: Array | None = None  # x y z b in scanner axes, where the header has them
    record: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    oriented: bool = True  # false if the affine gives the voxels' size alone
    stack: Stack | None = None
    scaling: Scaling = field(default_factory=Scaling)  # that has yet to be applied to the data
    crystals: Crystals | None = None

    @property
    def located(self) -> bool:
        return self.affine is not None and self.oriented and self.record.get("located") is not False


class Hints(NamedTuple):
    """What a file may not say for itself."""

    variable: str | None = None
    grid: tuple[int, ...] | None = None
    affine: Array | None = None
    labels: bool = False  # so that a palette's colours only tell its numbers apart
    complex_too: bool = False  # otherwise complex numbers are refused


class ExportFormat(NamedTuple):
    """An entry of the export dialog."""

    title: str
    ending: str
    convention: str | None = None  # an offer with one is for 3×3 tensors alone


class SecondFile(NamedTuple):
    """The file that a format has beside the named one, such as a header's data. None if there is none."""

    to_write: Callable[[Path, Storage], Path | None] = lambda path, storage: None  # that `write` will make
    existing: Callable[[Path], Path | None] = lambda path: None  # that belongs to the file which is there now


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, Hints], FileArray]
    write: Callable[[Path, FileArray], None]
    layout: Literal["volume", "array", "picture"]  # components on a 3D grid; any shape; frames of pixels
    holds: Holds
    export_formats: tuple[ExportFormat, ...] = ()
    conventions: tuple[str, ...] = ()  # that a volume format can hold; the first is its default
    any_axes: bool = False  # besides those, it holds 3×3 tensors with any flips, order or fixed frame
    matrices_first: bool = False  # an array format's habit: `(n, n, *grid)`, and frames last
    frame: Callable[[Storage], Array] = lambda storage: np.eye(3)  # that `write` gives the frame "header"
    second_file: SecondFile = SecondFile()


def read_only(name: str, suffixes: tuple[str, ...], read: Callable[[Path, Hints], FileArray]) -> Format:
    """A format of volumes that holds nothing which we write."""

    def write(path: Path, array: FileArray) -> None:
        raise InputError(f"{name} files are only read; use .nii.gz")

    return Format(name, suffixes, read, write, "volume", Holds(0))


def record_text(record: dict[str, Any]) -> str:
    """One line of ASCII, which is safe in any header. MRtrix would take a # for a comment."""
    return json.dumps(record).replace("#", "\\u0023")


def parse_record(text: str | bytes) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and "mdrgui" in record else {}


def checked_affine(affine: Array) -> Array:
    if affine.shape == (4, 4) and np.isfinite(affine).all() and np.abs(affine).max() < 1e30:
        lengths = voxel_sizes(affine)
        if lengths.min() > 1e-30 and abs(np.linalg.det(affine[:3, :3] / lengths)) > 1e-3:
            return affine
    raise InputError("its voxel-to-scanner transform is singular or not finite; repair the header")


def quantised(data: Array, storage: Storage, scalable: bool = True) -> tuple[Array, float, float]:
    """The data in the storage's number type, with the slope and intercept that give them back."""
    dtype = np.dtype(storage.dtype)
    if dtype.kind in "fc":
        return data.astype(dtype, copy=False), 1.0, 0.0
    limits = np.iinfo(dtype)
    if np.isfinite(data).all():
        slope, intercept = storage.details.get("scaling", (1.0, 0.0)) if scalable else (1.0, 0.0)
        steps = np.rint((data - intercept) / slope)
        if limits.min <= steps.min() and steps.max() <= limits.max:
            return steps.astype(dtype), slope, intercept
        if scalable and dtype.kind == "i":
            slope = float(np.float32(np.abs(data).max() / (0.999 * limits.max)))
            return np.rint(data / slope).astype(dtype), slope, 0.0
    return data.astype(np.float32), 1.0, 0.0
