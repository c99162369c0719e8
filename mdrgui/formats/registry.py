"""The formats, found by a file's ending."""

from pathlib import Path

import numpy as np

from mdrgui.formats import (
    afni,
    camino,
    freesurfer,
    matlab,
    metaimage,
    mif,
    nifti,
    numpy_files,
    pictures,
    teem,
    vtk_image,
)
from mdrgui.formats.common.base import FileArray, Format, Hints, checked_affine
from mdrgui.formats.common.files import check_readable, require_memory
from mdrgui.formats.common.scaling import Scaling
from mdrgui.formats.ebsd import ang, ctf
from mdrgui.image import real_array
from mdrgui_engine.errors import InputError, shape_text
from mdrgui_engine.progress import step

FORMATS = (
    nifti.FORMAT,
    mif.FORMAT,
    teem.FORMAT,
    vtk_image.FORMAT,
    metaimage.FORMAT,
    camino.FORMAT,
    freesurfer.FORMAT,
    afni.FORMAT,
    numpy_files.FORMAT,
    matlab.FORMAT,
    pictures.TIFF,
    pictures.PNG,
    pictures.JPEG,
    ctf.FORMAT,
    ang.FORMAT,
)
SUFFIXES = {suffix: entry for entry in FORMATS for suffix in entry.suffixes}


class ComplexValues(InputError):
    """Where real ones are needed."""


def split_name(path: Path) -> tuple[str, str]:
    """The name without its format's ending, and the ending as it is written."""
    for suffix in SUFFIXES:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], path.name[-len(suffix) :]
    return path.stem, path.suffix


def sidecar_of(path: Path) -> Path:
    return path.with_name(split_name(path)[0] + ".json")


def format_of(path: Path) -> Format:
    suffix = split_name(path)[1]
    if suffix.lower() not in SUFFIXES:
        raise InputError(f"unknown file type {suffix!r}; use one of {' '.join(SUFFIXES)}")
    return SUFFIXES[suffix.lower()]


def read_stored(path: Path, hints: Hints | None = None) -> FileArray:
    """With the numbers as the file stores them. `apply_scaling` makes values of them."""
    check_readable(path)
    with step(f"Reading {path.name}"):
        array = format_of(path).read(path, hints or Hints())
    is_complex = np.iscomplexobj(array.data)
    if is_complex and not (hints and hints.complex_too):
        fix = "; give --manifold circle for their phase" * (hints is not None and not hints.labels)
        raise ComplexValues(f"its values must be real numbers, not {array.data.dtype}{fix}")
    if not (array.data if is_complex else real_array(array.data, "its values")).size:
        raise InputError("its image has no pixels; the file is damaged")
    if array.affine is not None:
        checked_affine(array.affine)
    return array


def apply_scaling(array: FileArray) -> FileArray:
    """Whatever needs all values at once needs them in double precision, so there must be room for that."""
    data = array.data
    require_memory(
        (8 - data.itemsize) * data.size, f"reading {shape_text(data.shape)} numbers", "crop the image"
    )
    with np.errstate(invalid="ignore", over="ignore"):  # any bits may be in a file
        array.data, array.scaling = array.scaling.applied(data), Scaling()
    return array


def read_file(path: Path, hints: Hints | None = None) -> FileArray:
    return apply_scaling(read_stored(path, hints))
