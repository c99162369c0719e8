"""Tables of measures, such as FA and MD, in each region, before and after restoration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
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
    """Refuse an image that has several echoes, or whose kind has no measures."""
    check_one_echo(image)
    if not (kind := kind_of(image)).measures:
        raise InputError(
            f"region statistics need tensors, phases or directions, not {kind.name}; open a tensor file"
        )


def measures_in(rows: Sequence[Row]) -> list[str]:
    """Return the names of the measures in the rows, or those of diffusion tensors if there are no rows."""
    names = (name.partition("_mean")[0] for row in rows for name in row if "_mean" in name)
    return list(dict.fromkeys(names) or Tensors(length=3).measures)


def columns(with_result: bool, rows: Sequence[Row] = ()) -> list[str]:
    """Return the names of the table's columns for the measures in the rows."""
    measures, sides = measures_in(rows), ("_before", "_after") if with_result else ("",)
    numbers = [f"{name}_{what}{side}" for name, side, what in product(measures, sides, ("mean", "sd"))]
    return ["label", "voxels", *["filled"] * with_result, *numbers]


def _moments(image: Image, counted: Array, region: Array, count: int, side: str) -> dict[str, Array]:
    """Return the columns of each measure's mean and deviation, over the counted voxels that are finite."""
    kind, values = kind_of(image), image.values[counted]
    present = np.isfinite(values).all(tuple(range(1, values.ndim)))
    means, deviations = kind.moments(values[present], region[present], count)
    return {
        f"{name}_{what}{side}": table[k]
        for k, name in enumerate(kind.measures)
        for what, table in (("mean", means), ("sd", deviations))
    }


def region_rows(
    image: Image,
    labels: Array,
    restored: Image | None = None,
    filled: Array | None = None,
    finished: Array | None = None,
    within: Array | None = None,
) -> list[Row]:
    """Return a row for each label but 0, measured over its tissue `within` a mask, if one is given.

    A number that cannot be computed is None. With the mask `finished` of the voxels that have their final
    value, the column `restored` holds their share of each region.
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
    rim = statistics_of(image).artefacts.rim  # resampling has made these tensors far too large or small
    sound = counted if rim is None else counted & ~rim
    table |= _moments(image, sound, region[sound[counted]], len(names), "_before" if restored else "")
    for name, marked in (("filled", filled), ("restored", finished)):
        if marked is not None:
            table[name] = np.bincount(region, marked[counted], len(names)) / np.where(voxels, voxels, np.nan)
    if restored:
        # An exported result may be in other axes than its input.
        rotation = np.linalg.solve(meta_of(image).frame, meta_of(restored).frame)
        aligned = replace(restored, values=kind_of(restored).rotated(restored.values, rotation))
        table |= _moments(aligned, counted, region, len(names), "_after")
    cells = ([None if np.isnan(cell) else cell for cell in column.tolist()] for column in table.values())
    return [dict(zip(table, row, strict=True)) for row in zip(*cells, strict=True)]


def rows_of(result: SolverResult, labels: Array, within: Array | None = None) -> list[Row]:
    """Return a row for each label, with the measures of a result and of its input."""
    restored, in_part = result.restored(), result.task.only or not result.stop
    finished = result.finished() & bool(result.stop) if in_part else None
    return region_rows(result.task.image, labels, restored, restored.map("filled") > 0, finished, within)


def named(rows: list[Row], names: Mapping[int, str]) -> list[Row]:
    """Return the rows with the column `name` added, if there are any names."""
    return [row | {"name": names.get(cast(int, row["label"]), "")} for row in rows] if names else rows


def save_rows(rows: list[Row], path: Path) -> None:
    """Write the table of regions as CSV."""
    first = rows[0] if rows else {}
    optional = [name for name in ("restored", "name") if name in first]
    save_table(path, columns("filled" in first, rows) + optional, rows)


def check_table_name(path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table is written as CSV; end its name in .csv")


def rows_in(state: ProjectState, result: SolverResult | None, source: str) -> list[Row]:
    """Return the table of a project's regions. `source` is "labels", or a mask that counts as label 1."""
    labels = state.labels
    if source != "labels" or labels is None:
        labels = state.masks.of(source).astype(np.int8)
    rows = rows_of(result, labels) if result else region_rows(state.image, labels)
    return named(rows, state.names if source == "labels" else {})
