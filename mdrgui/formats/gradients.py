"""FSL's bval and bvec files and MRtrix's tables, however they were saved."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdrgui.formats.common.bids import inherited
from mdrgui.formats.common.files import about
from mdrgui.formats.common.folders import files_beside, named_beside
from mdrgui.formats.common.text import read_text
from mdrgui.formats.registry import SUFFIXES, split_name
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan)", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[1-9]\d?\.\d{3}")  # as 2.000, which may have a thousands separator
_UNGROUPED = re.compile(r"\d{1,3}|0\.0+")  # what else a file with such separators can hold
EDDY = ".eddy_rotated_bvecs"


def find_beside(dwi: Path, kind: str) -> Path | None:
    """`kind` is "bval" or "bvec"; or "b" for MRtrix's table or "eddy", which have the image's own name."""
    stem = split_name(dwi)[0]
    if kind in ("b", "eddy"):
        return named_beside(dwi, [stem + (".b" if kind == "b" else EDDY)])[0]
    own = [
        f"{stem}{joint}{kind}{plural}{ending}"
        for joint in "._"
        for plural in ("", "s")
        for ending in ("", ".txt")
    ]
    names = (*own, f"{kind}s", kind, f"{kind}s.txt", f"{kind}.txt")
    return next(filter(None, named_beside(dwi, names)), None)


def find_for(dwi: Path, kind: str) -> Path | None:
    """Its "bval" or "bvec", beside it or by the inheritance of BIDS."""
    return find_beside(dwi, kind) or inherited(dwi, kind)


def stray_eddy_files(dwi: Path) -> list[Path]:
    """Directions from FSL's eddy that lie beside the image, and beside no image of their own name."""
    beside = files_beside(dwi)
    images = {split_name(path)[0] for path in beside if split_name(path)[1].lower() in SUFFIXES}
    return [
        path for path in beside if path.suffix == EDDY and path.stem not in images and path.name[0] != "."
    ]


def _text(path: Path) -> str:
    return read_text(path, "a gradient table")


def _table(text: str, skipped: int) -> Array:
    """Of the numbers as they are written."""
    rows = []
    for number, line in enumerate(text.replace("−", "-").splitlines()[skipped:], 1 + skipped):
        words = re.findall(r"[^\s,;\"'\x1a\ufeff]+", line.split("#")[0])
        if wrong := next((word for word in words if not _NUMBER.fullmatch(word)), None):
            raise InputError(
                f"line {number} has {wrong[:20]!r}, which is not a number; keep only numbers in it"
            )
        if words:
            rows.append(words)
    if len({len(row) for row in rows}) != 1:
        raise InputError(
            "its rows are missing or of unequal length; check for lost numbers and decimal commas"
        )
    return np.array(rows, object)


def _read(path: Path, volumes: int, width: int, what: str, skipped: int = 0) -> Array:
    with about(path):
        table = _table(_text(path), skipped)
        if table.shape not in ((volumes, width), (width, volumes)):
            raise InputError(
                f"it has {table.shape[0]} rows of {table.shape[1]} numbers, "
                f"but the image needs {volumes} {what}; "
                "check that they belong together, and that it has no decimal commas"
            )
    return table if table.shape == (volumes, width) else table.T


def b_values_in(path: Path) -> Array:
    with about(path):
        return _table(_text(path), 0).astype(float).ravel()


class Table(NamedTuple):
    bvals: Array
    bvecs: Array
    grouped: str  # a b-value as it is written, if its point may be a thousands separator


def _numbers(bvals: Array, bvecs: Array) -> Table:
    grouped = [word for word in bvals if _GROUPED.fullmatch(word)]
    possible = len(grouped) + sum(bool(_UNGROUPED.fullmatch(word)) for word in bvals) == len(bvals)
    return Table(bvals.astype(float), bvecs.astype(float), max(grouped, key=float, default="") * possible)


def read_gradients(bval: Path, bvec: Path, volumes: int) -> Table:
    return _numbers(
        _read(bval, volumes, 1, "b-values")[:, 0], _read(bvec, volumes, 3, "directions of 3 numbers")
    )


def read_table(path: Path, volumes: int) -> Table:
    """MRtrix's: x, y, z in scanner axes, and b."""
    with about(path):
        lines = _text(path).splitlines()
    # Older tables begin with their number of rows.
    counted = bool(lines) and lines[0].strip() == str(volumes)
    words = _read(path, volumes, 4, "rows of x, y, z and b", skipped=int(counted))
    return _numbers(words[:, 3], words[:, :3])
