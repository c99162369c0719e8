"""Measures by region, before and after."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.formats.common.memory import check_room
from mdrgui.formats.tables import save_table
from mdrgui.image import Image, kind_of, meta_of, statistics_of
from mdrgui.kinds.tensors import Tensors
from mdrgui.reading.phases import check_one_echo
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.states import State

Row = dict[str, object]


def check_measurable(image: Image) -> None:
    check_one_echo(image)
    if not kind_of(image).measures:
        raise InputError(
            f"regions are measured in tensors, phases and directions, not {kind_of(image).name}; "
            "open a tensor file"
        )


def measures_in(rows: Sequence[Row]) -> list[str]:
    """Those of diffusion tensors, if there are no rows."""
    names = (name.partition("_mean")[0] for row in rows for name in row if "_mean" in name)
    return list(dict.fromkeys(names) or Tensors(length=3).measures)


def columns(with_result: bool, rows: Sequence[Row] = ()) -> list[str]:
    sides = ("_before", "_after") if with_result else ("",)
    numbers = [
        f"{name}_{what}{side}" for name in measures_in(rows) for side in sides for what in ("mean", "sd")
    ]
    return ["label", "voxels", *["filled"] * with_result, *numbers]


def _moments(image: Image, counted: Array, region: Array, count: int, side: str) -> dict[str, Array]:
    """Over the voxels that have values."""
    kind, values = kind_of(image), image.values[counted]
    present = np.isfinite(values).all(tuple(range(1, values.ndim)))
    means, deviations = kind.moments(values[present], region[present], count)
    return {
        f"{name}_{what}{side}": table[k]
        for k, name in enumerate(kind.measures)
        for what, table in (("mean", means), ("sd", deviations))
    }


def _in_axes_of(image: Image, restored: Image) -> Image:
    """Return the result in its input's axes, since an export may be in others."""
    rotation = np.linalg.solve(meta_of(image).frame, meta_of(restored).frame)
    return replace(restored, values=kind_of(restored).rotated(restored.values, rotation))


def region_rows(
    image: Image,
    labels: Array,
    restored: Image | None = None,
    filled: Array | None = None,
    finished: Array | None = None,
    within: Array | None = None,
) -> list[Row]:
    """A row for each label but 0, over its tissue `within` any mask. What cannot be worked out is None.

    With `finished`, the column `restored` has the share of those voxels: the others have no final value.
    """
    check_measurable(image)
    states = statistics_of(image).states()
    if restored and filled is None:
        valid = statistics_of(restored).states() == State.KNOWN
        filled = valid & (states != State.KNOWN)
    names = np.unique(labels[labels != 0])
    counted = (labels != 0) & ((states != State.OUTSIDE) | (False if filled is None else filled))
    counted &= True if within is None else within
    check_room(image, 2 * counted.mean(), "measuring")
    region = np.searchsorted(names, labels[counted])
    table = {"label": names, "voxels": (voxels := np.bincount(region, minlength=len(names)))}
    table |= _moments(image, counted, region, len(names), "_before" if restored else "")
    for name, marked in (("filled", filled), ("restored", finished)):
        if marked is not None:
            table[name] = np.bincount(region, marked[counted], len(names)) / np.where(voxels, voxels, np.nan)
    if restored:
        table |= _moments(_in_axes_of(image, restored), counted, region, len(names), "_after")
    cells = zip(*(column.tolist() for column in table.values()), strict=True)
    return [
        {name: None if np.isnan(cell) else cell for name, cell in zip(table, row, strict=True)}
        for row in cells
    ]


def rows_of(result: SolverResult, labels: Array, within: Array | None = None) -> list[Row]:
    restored, in_part = result.restored(), result.task.only or not result.stop
    finished = result.finished() & bool(result.stop) if in_part else None
    return region_rows(result.task.image, labels, restored, restored.map("filled") > 0, finished, within)


def named(rows: list[Row], names: Mapping[int, str]) -> list[Row]:
    return [row | {"name": names.get(cast(int, row["label"]), "")} for row in rows] if names else rows


def save_rows(rows: list[Row], path: Path) -> None:
    first = rows[0] if rows else {}
    save_table(
        path,
        columns("filled" in first, rows) + [name for name in ("restored", "name") if name in first],
        rows,
    )


def labels_of(state: ProjectState, source: str) -> Array:
    """The label image, or one of the masks as the label 1."""
    return (
        state.labels
        if source == "labels" and state.labels is not None
        else state.masks.of(source).astype(np.int8)
    )


def check_table_name(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table is written as CSV; end its name in .csv")


def rows_in(state: ProjectState, result: SolverResult | None, source: str) -> list[Row]:
    labels = labels_of(state, source)
    rows = rows_of(result, labels) if result else region_rows(state.image, labels)
    return named(rows, state.names if source == "labels" else {})
