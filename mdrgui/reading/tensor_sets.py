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
    """The error for a set with absent files. The named file is then not tried as an image by itself."""


def _siblings(path: Path, tags: Sequence[str], before: str) -> list[Path] | None:
    """Return the file for each tag, named like `path` but for the tag, or None if `path` is in no such set.

    `before` is a regular expression for the part of the name before the tag.
    """
    stem, suffix = split_name(path)
    if not (match := re.fullmatch(f"({before})({'|'.join(tags)})((?![a-z0-9]).*)", stem, re.IGNORECASE)):
        return None
    names = [f"{match[1]}{tag}{match[3]}{suffix}" for tag in tags]
    files = named_beside(path, names)
    absent = [name for name, file in zip(names, files, strict=True) if not file]
    if absent and len(absent) < len(tags) - 1:
        other = ", or give --manifold line for these directions alone" * (match[2].upper() in _EIGEN[3:])
        cause = f"it is one of six files that hold the tensors, but {absent[0]} is absent"
        raise IncompleteSet(f"{cause}; put all six in one folder{other}")
    return None if absent else list(filter(None, files))


def _read_all(paths: list[Path], lengths: Sequence[tuple[int, ...]]) -> list[FileArray]:
    """Read files that must share a grid and an affine. `lengths` has each file's shape beyond the grid."""
    arrays: list[FileArray] = []
    for path, length in zip(paths, lengths, strict=True):
        with about(path.name):
            arrays.append(array := read_file(path))
            first, wanted = arrays[0], arrays[0].data.shape[:3] + length
            if array.data.shape != wanted:
                raise InputError(f"it is {shape_text(array.data.shape)}, but should be {shape_text(wanted)}")
            affines = [affine for affine in (first.affine, array.affine) if affine is not None]
            if len(affines) == 2 and not np.allclose(affines[0], affines[1], atol=1e-3):
                raise InputError(f"its affine is not that of {paths[0].name}; they do not belong together")
    return arrays


def read_set(path: Path) -> FileArray | None:
    """Return the tensor components of the set of six files that this file belongs to, or None."""
    if format_of(path).layout != "volume":
        return None
    if paths := _siblings(path, _EIGEN, r"(?:.*[_.-])?"):
        arrays = _read_all(paths, [()] * 3 + [(3,)] * 3)
        values = np.array([array.data for array in arrays[:3]], float)
        vectors = np.array([array.data for array in arrays[3:]], float)
        data = to_components(np.einsum("k...,k...i,k...j->...ij", values, vectors, vectors), "upper")
        convention, reason = "fsl", "from dtifit's six files of eigenvalues and eigenvectors"
    elif paths := _siblings(path, _COMPONENTS, r"(?:.*[_.-])?(?:[dt]|dt|tensor)?"):
        arrays = _read_all(paths, [()] * 6)
        data = np.stack([array.data for array in arrays], -1)
        convention, reason = "upper,voxel", "from a file for each component"
    else:
        return None
    first = arrays[0]
    geometry = first.storage.details.copy()
    geometry.pop("scaling", None)
    geometry["assembled"] = True
    storage = Storage(first.storage.format, "<f4", geometry)
    return FileArray(data, storage, first.affine, convention, reason, notes=first.notes)
