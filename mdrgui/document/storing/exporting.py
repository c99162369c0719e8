"""The result that a document exports, with its suggested name and its caveats."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.formats.registry import split_name
from mdrgui.image import Image, kind_of, meta_of, statistics_of
from mdrgui.provenance import EXAMPLE
from mdrgui.reading.measurements import measurements_of
from mdrgui_engine.grid.states import State


class VoxelCounts(NamedTuple):
    """What a restoration does to the voxels of an image. The four counts add up to all voxels."""

    restored: int
    filled: int
    untouched: int  # not background, but outside the Region or the slice, or with nothing to be filled from
    background: int


def voxel_counts(task: Task) -> VoxelCounts:
    """Count what the task's finished result will hold, without solving it."""
    states = task.states(task.part)
    if task.only and (states == State.STRANDED).any():  # the guided fill may reach them from other slices
        states = task.problem().states
    known, missing = states == State.KNOWN, states == State.MISSING
    left = statistics_of(task.image).states() != State.OUTSIDE
    left[task.part] &= ~(known | missing)
    restored, filled, untouched = (int(np.count_nonzero(mask)) for mask in (known, missing, left))
    return VoxelCounts(restored, filled, untouched, left.size - restored - filled - untouched)


def input_stem(state: ProjectState) -> str:
    """Return the name of the input or the example, without its folder and suffix."""
    return split_name(Path(state.data_source.names[0].removeprefix(EXAMPLE)))[0]


def result_stem(state: ProjectState) -> str:
    """Return the name to suggest for the result, without a suffix.

    It says what the file holds, where the input's name may not: DWI gives tensors, a picture gives structure
    tensors, frames give Gaussians, and a complex image gives its phase.
    """
    stem, kind, channel = input_stem(state), kind_of(state.image), state.data_source.options.channel
    words = [] if channel is None else [f"channel{channel}"]
    if kind.computed_from or kind.file_tag not in stem.lower():
        words.append(kind.file_tag)
    return "_".join([stem, *words, "restored"])


def why_not_final(document: Document) -> str:
    """Return why the shown result is not the final one for the controls, or "" if it is."""
    result, task = document.shown, document.task
    if document.state.reloading:
        return "The input is still being reloaded."
    if result is None:
        return "There is no result yet."
    if document.up_to_date:
        return "" if result.stop else f"The solver has not finished, and is at iteration {result.iterations}."
    same_masks = result.task.region is task.region and result.task.inpaint is task.inpaint
    older = [] if same_masks else ["earlier masks"]
    if result.settings.alpha != task.settings.alpha:
        older.append(f"α = {result.settings.alpha:g}")
    if replace(result.settings, alpha=task.settings.alpha) != task.settings:
        older.append("earlier parameters")
    return f"The result is out of date: it was made with {' and '.join(older) or 'earlier settings'}."


def result_to_export(document: Document) -> tuple[SolverResult, str]:
    """Return the shown result and its caveats in words. An outdated result does not count as converged."""
    result = document.shown
    assert result is not None
    region = result.task.region
    caveats = [
        why_not_final(document) or ("" if result.converged else f"The run {result.reason}."),
        *(f"{warning}." for warning in (*result.gaps(), *result.warnings())),
        f"Only slice {result.task.only} is restored." if result.task.only else "",
        "" if region is None or region.all() else "Only the voxels in the Region mask are restored.",
    ]
    return result if document.up_to_date else replace(result, stop=None), " ".join(filter(None, caveats))


def check_dwi_exists(image: Image) -> None:
    """Raise `InputError` if a file of the image's DWI is gone. Nothing is read if all the files exist."""
    meta = meta_of(image)
    source = meta.origin or meta.data_source
    names = (name for name, digest in source.files if digest and name != source.options.mask)
    if not all(Path(meta.moved.get(name, name)).exists() for name in names):
        measurements_of(image)  # fails at once, with the message that names the file
