"""The command line that repeats the work. It is derived from the reading that is asked, and from the task."""

import hashlib
import os
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import Any

from mdrgui.document.editing.reloading import reload_image
from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.state.task import Task
from mdrgui.document.storing import project
from mdrgui.document.storing.exporting import result_stem
from mdrgui.document.storing.opening import changed_files
from mdrgui.formats.common.files import about
from mdrgui.formats.registry import SUFFIXES, split_name
from mdrgui.image import kind_of, meta_of
from mdrgui.provenance import PaintedMask
from mdrgui.version import __version__
from mdrgui.writing.saving import save_mask
from mdrgui_engine.arrays import Array
from mdrgui_engine.settings import Settings


def _flag_for(name: str) -> str:
    return "--lambda" if name == "lam" else "--" + name.replace("_", "-")


def _named_by(array: Array, folder: Path, stem: str, ending: str, *also: object) -> Path:
    """By its contents, so that a command that was copied earlier keeps its own."""
    digest = hashlib.sha256(repr((array.shape, also)).encode() + array.tobytes()).hexdigest()
    return folder / f"{stem}_{digest[:12]}{ending}"


def _input_of(state: ProjectState, folder: Path) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The source and its options. Where its files would no longer give the input, a copy of that is kept."""
    data_source = state.data_source
    if data_source.release == __version__ and not changed_files(data_source):
        return data_source.names, data_source.options.given()
    with about("No command was copied"):
        image = reload_image(state.image, data_source) if state.reloading else state.image
    path = _named_by(image.values, folder, "input", project.SUFFIX, data_source)
    project.save_project(ProjectState.fresh(image, Settings()), path)
    return (str(path),), {}


def _output_of(state: ProjectState) -> str:
    suffix, is_computed = split_name(state.data_source.paths[0])[1], kind_of(state.image).computed_from
    own_format = meta_of(state.image).storage.format and suffix.lower() in SUFFIXES
    return result_stem(state) + (suffix if own_format else ".nii.gz" if is_computed == "DWI" else ".npz")


def command_for(state: ProjectState, task: Task, folder: Path) -> tuple[str, bool]:
    """Also whether it reads a copy of the input. That and the masks are written to the folder."""
    source, options = _input_of(state, folder)
    # An α that was chosen for the last reading is not the one that the next will get.
    settings = replace(task.settings, alpha=state.settings.alpha) if state.reloading else task.settings
    unusual = [
        name for name in ("tol", "max_iter", "fill") if getattr(settings, name) != getattr(Settings, name)
    ]
    options |= {name: getattr(settings, name) for name in ("model", "solver", *settings.in_use, *unusual)}
    painted = {"mask": state.tissue} if isinstance(options.get("mask"), PaintedMask) else {}
    for kind, mask in (painted | state.masks.in_use()).items():
        options[kind] = _named_by(mask, folder, kind, ".npz")
        save_mask(state.image, options[kind], mask)
    if task.only:
        options["slice"] = task.only
    words = ["mdrgui", "restore", *source, _output_of(state)]
    for name, value in options.items():
        words += [_flag_for(name)] if value is True else [_flag_for(name), str(value)]
    command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return command, source != state.data_source.names
