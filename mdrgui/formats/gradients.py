"""FSL's bval and bvec files and MRtrix's tables, however they were saved."""

import codecs
import re
from pathlib import Path

import numpy as np

from mdrgui.formats.common.files import about, check_readable, parsing
from mdrgui.formats.registry import split_name
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan)", re.IGNORECASE | re.ASCII)
_LARGEST_FILE = 1 << 22


def find_beside(dwi: Path, kind: str) -> Path | None:
    """`kind` is "bval", "bvec", or "b" for MRtrix's table, which must have the image's own name."""
    stem = split_name(dwi)[0]
    names = {path.name.lower(): path for path in sorted(dwi.parent.iterdir())}
    if kind == "b":
        return names.get(f"{stem}.b".lower())
    own = [
        f"{stem}{joint}{kind}{plural}{ending}"
        for joint in "._"
        for plural in ("", "s")
        for ending in ("", ".txt")
    ]
    return next(
        (
            names[name.lower()]
            for name in (*own, f"{kind}s", kind, f"{kind}s.txt", f"{kind}.txt")
            if name.lower() in names
        ),
        None,
    )


def _text(path: Path) -> str:
    check_readable(path)
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError("far too large for a gradient table; name the text file")
    with parsing("a gradient table"):
        raw = path.read_bytes()
        unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
        return raw.decode(
            next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked), errors="replace"
        )


def _table(text: str, skipped: int) -> Array:
    rows = []
    for number, line in enumerate(text.replace("−", "-").splitlines()[skipped:], 1 + skipped):
        words = re.findall(r"[^\s,;\"'\x1a\ufeff]+", line.split("#")[0])
        if wrong := next((word for word in words if not _NUMBER.fullmatch(word)), None):
            raise InputError(
                f"line {number} has {wrong[:20]!r}, which is not a number; keep only numbers in it"
            )
        if words:
            rows.append([float(word) for word in words])
    if len({len(row) for row in rows}) != 1:
        raise InputError(
            "its rows are missing or of unequal length; check for lost numbers and decimal commas"
        )
    return np.array(rows)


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


def read_gradients(bval: Path, bvec: Path, volumes: int) -> tuple[Array, Array]:
    return _read(bval, volumes, 1, "b-values")[:, 0], _read(bvec, volumes, 3, "directions of 3 numbers")


def read_table(path: Path, volumes: int) -> Array:
    """MRtrix's: x, y, z in scanner axes, and b."""
    with about(path):
        lines = _text(path).splitlines()
    # Older tables begin with their number of rows.
    counted = bool(lines) and lines[0].strip() == str(volumes)
    return _read(path, volumes, 4, "rows of x, y, z and b", skipped=int(counted))
