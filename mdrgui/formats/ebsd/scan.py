"""Reading and writing a map, given what its format makes of the text.

Neither format has a place for our record, and the header must stay as it is. So the record lies beside an
export, as `NAME.ctf.json`.
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdrgui.crystals import Crystals, Phase
from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints, record_text
from mdrgui.formats.common.files import parsing, require_memory, write_together
from mdrgui.formats.common.second_files import JSON_RECORD, read_record, record_path
from mdrgui.formats.ebsd.points import placed
from mdrgui.formats.ebsd.table import Column, Table, with_columns
from mdrgui.image import Storage
from mdrgui.kinds.parts import Holds
from mdrgui.notes import Note, Topic, warning
from mdrgui_engine.arrays import Array
from mdrgui_engine.crystals.sorting import ABSENT
from mdrgui_engine.errors import InputError, shape_text
from mdrgui_engine.manifolds.quaternions import from_euler, to_euler

_SAME = 1e-9  # between quaternions: such a point keeps its line as it is
_FULL = 0.7  # a share of the cells. A round area fills more, and a grid that was misread fewer.
_BYTES = 8  # of memory for each of the file's


class Layout(NamedTuple):
    """The columns of a table."""

    euler: tuple[int, ...]
    x: int
    y: int
    phase: int
    contrast: int | None
    mark: int | None  # that says of a point that it was filled…
    marked: float  # …by this number
    per_radian: float
    form: bytes  # of an angle


class Scan(NamedTuple):
    table: Table
    layout: Layout
    phases: tuple[Phase, ...]
    codes: list[int]  # of each phase, in the table
    of_points: Array  # each one's phase, counted from 1, or 0 if it is unindexed
    promised: int  # points, by the header
    notes: list[Note]

    def quaternions(self) -> Array:
        """`(points, 4)`, and NaN where a point is unindexed."""
        angles = self.table.numbers[:, self.layout.euler].T / self.layout.per_radian
        return from_euler(np.where(self.of_points > 0, angles, np.nan)).T


Parser = Callable[[bytes], Scan]


def _parsed(parse: Parser, text: bytes) -> Scan:
    """Without the rows of zeros that pad a scan which was stopped. An export keeps those lines."""
    if b"\0" in text[:4]:
        raise InputError("it is saved as UTF-16, or is no text; save it as UTF-8")
    scan = parse(text)
    table, at_origin = scan.table, ~scan.table.numbers[:, [scan.layout.x, scan.layout.y]].any(1)
    kept = ~(at_origin & (scan.of_points == 0) & (at_origin.cumsum() > 1))
    if kept.all():
        return scan
    table = table._replace(rows=table.rows[kept], numbers=table.numbers[kept])
    return scan._replace(table=table, of_points=scan.of_points[kept])


def _record(path: Path, text: bytes) -> dict:
    """Only while the map is the one that it was written with."""
    record = read_record(path)
    return record if record and record.pop("sha256", "") == hashlib.sha256(text).hexdigest() else {}


def _read(name: str, parse: Parser, path: Path) -> FileArray:
    require_memory(_BYTES * path.stat().st_size, "reading it", "crop the map")
    with parsing(f"an {name} map"):
        text = path.read_bytes()
        scan, record = _parsed(parse, text), _record(path, text)
    return replace(array_of(name, scan, text), record=record)


def array_of(name: str, scan: Scan, text: bytes) -> FileArray:
    """`name` is the format's."""
    numbers, layout, notes = scan.table.numbers, scan.layout, scan.notes
    lattice, cells, affine = placed(numbers[:, layout.x], numbers[:, layout.y])

    def on_grid(values: Array, elsewhere: float, dtype: type) -> Array:
        grid: Array = np.full((*lattice.shape, *values.shape[1:]), elsewhere, dtype)
        grid.reshape(-1, *values.shape[1:])[cells] = values
        return grid

    if scan.table.broken_off or len(cells) < scan.promised:
        count = f"{len(cells):,}" + f" of the {scan.promised:,}" * (len(cells) < scan.promised)
        notes.append(
            warning(Topic.FILE, f"It has only {count} points, as a scan has that was stopped early.")
        )
    elif len(cells) < _FULL * np.prod(lattice.shape):
        doubt = f"Its points fill little of their grid of {shape_text(lattice.shape)}; check its coordinates."
        notes.append(warning(Topic.FILE, doubt))
    contrast = None if layout.contrast is None else on_grid(numbers[:, layout.contrast], 0, np.float32)
    crystals = Crystals(scan.phases, on_grid(scan.of_points, ABSENT, np.int16), lattice.shifted, contrast)
    storage = Storage(name, arrays={"text": np.frombuffer(text, np.uint8)})
    data = on_grid(scan.quaternions(), np.nan, float)
    return FileArray(data, storage, affine, notes=notes, oriented=False, crystals=crystals)


def _edited(scan: Scan, array: FileArray) -> bytes:
    numbers, layout, crystals = scan.table.numbers, scan.layout, array.crystals
    lattice, cells, _ = placed(numbers[:, layout.x], numbers[:, layout.y])
    if crystals is None or array.data.shape != (*lattice.shape, 4):
        raise InputError("the map no longer has the points of its file; write it as .npz")
    values, phases = array.data.reshape(-1, 4)[cells], crystals.of_points.ravel()[cells]
    present = (phases > 0) & np.isfinite(values).all(1) & values.any(1)
    changed = np.flatnonzero(present & ~(np.abs(values - scan.quaternions()).max(1) < _SAME))
    replaced = phases != scan.of_points
    filled = np.flatnonzero(
        present & (replaced if crystals.filled is None else replaced | crystals.filled.ravel()[cells])
    )
    angles = to_euler(values[changed].T) * layout.per_radian
    columns = {k: Column(changed, row, layout.form) for k, row in zip(layout.euler, angles, strict=True)}
    columns[layout.phase] = Column(filled, np.array(scan.codes)[phases[filled] - 1], b"%d")
    if layout.mark is not None:
        columns[layout.mark] = Column(filled, np.full(len(filled), layout.marked), b"%g")
    return with_columns(scan.table, columns)


def _write(parse: Parser, path: Path, array: FileArray) -> None:
    text = _edited(_parsed(parse, array.storage.arrays["text"].tobytes()), array)
    record = record_text(array.record | {"sha256": hashlib.sha256(text).hexdigest()})
    write_together({path: text, record_path(path): record.encode()})


def format_for(name: str, suffix: str, parse: Parser) -> Format:
    def read(path: Path, hints: Hints) -> FileArray:
        return _read(name, parse, path)

    def write(path: Path, array: FileArray) -> None:
        _write(parse, path, array)

    export_formats = (ExportFormat(f"{name} map", suffix),)
    return Format(
        name, (suffix,), read, write, "array", Holds.CRYSTALS, export_formats, second_file=JSON_RECORD
    )
