"""Tensors that lie in several files: FSL's eigenvalues and eigenvectors, or a file for each component."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mdrgui.formats.common.base import FileArray
from mdrgui.formats.common.conventions import ORDERS, to_components
from mdrgui.formats.common.files import about
from mdrgui.formats.common.folders import named_beside
from mdrgui.formats.registry import format_of, read_file, split_name
from mdrgui.image import Storage
from mdrgui_engine.errors import InputError, shape_text

_EIGEN = ("L1", "L2", "L3", "V1", "V2", "V3")
_COMPONENTS = ORDERS["upper"].split()


class IncompleteSet(InputError):
    """Some of the files are there, so it is not to be taken for an image of its own."""


def _siblings(path: Path, tags: Sequence[str], before: str) -> list[Path] | None:
    """The files whose names differ from this one's in the tag alone. None if it stands by itself."""
    stem, suffix = split_name(path)
    if not (match := re.fullmatch(f"({before})({'|'.join(tags)})((?![a-z0-9]).*)", stem, re.IGNORECASE)):
        return None
    names = [f"{match[1]}{tag}{match[3]}{suffix}" for tag in tags]
    found = named_beside(path, names)
    absent = [name for name, file in zip(names, found, strict=True) if not file]
    if absent and len(absent) < len(tags) - 1:
        other = ", or give --manifold line for these directions alone" * (match[2].upper() in _EIGEN[3:])
        raise IncompleteSet(
            f"it is one of six files that hold the tensors, but {absent[0]} is absent; "
            f"copy it beside it{other}"
        )
    return None if absent else list(filter(None, found))


def _read_all(paths: list[Path], lengths: Sequence[tuple[int, ...]]) -> list[FileArray]:
    arrays: list[FileArray] = []
    for path, length in zip(paths, lengths, strict=True):
        with about(path.name):
            arrays.append(array := read_file(path))
            first, wanted = arrays[0], arrays[0].data.shape[:3] + length
            if array.data.shape != wanted:
                raise InputError(f"it is {shape_text(array.data.shape)}, but should be {shape_text(wanted)}")
            if (
                first.affine is not None
                and array.affine is not None
                and not np.allclose(first.affine, array.affine, atol=1e-3)
            ):
                raise InputError(f"its affine is not that of {paths[0].name}; they do not belong together")
    return arrays


def read_set(path: Path) -> FileArray | None:
    """The tensors of the set that this file belongs to, if it belongs to one."""
    if format_of(path).layout != "volume":
        return None
    if paths := _siblings(path, _EIGEN, r"(?:.*[_.-])?"):
        arrays = _read_all(paths, [()] * 3 + [(3,)] * 3)
        values, vectors = (
            np.array([array.data for array in part], float) for part in (arrays[:3], arrays[3:])
        )
        data = to_components(np.einsum("k...,k...i,k...j->...ij", values, vectors, vectors), "upper")
        convention, basis = "fsl", "from dtifit's six files of eigenvalues and eigenvectors"
    elif paths := _siblings(path, _COMPONENTS, r"(?:.*[_.-])?(?:[dt]|dt|tensor)?"):
        arrays = _read_all(paths, [()] * 6)
        data = np.stack([array.data for array in arrays], -1)
        convention, basis = "upper,voxel", "from a file for each component"
    else:
        return None
    first = arrays[0]
    geometry = first.storage.details.copy()
    geometry.pop("scaling", None)
    geometry["assembled"] = True
    storage = Storage(first.storage.format, "<f4", geometry)
    return FileArray(data, storage, first.affine, convention, basis, notes=first.notes)
