"""Parameters as a file, for `--parameters`, and as a command line."""

import json
import os
import shlex
import subprocess
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from mdrgui.document.state.task import Task
from mdrgui.formats.common.files import about, check_readable, parsing, writing
from mdrgui.formats.registry import SUFFIXES, split_name
from mdrgui.image import meta_of
from mdrgui_engine.errors import InputError, tidied
from mdrgui_engine.settings import Settings

VERSION = 1
_KEY = "mdrgui_parameters"
_SPELLINGS = {"lambda": "lam", "max-iter": "max_iter"}  # as on the command line


def flag_for(name: str) -> str:
    return "--lambda" if name == "lam" else "--" + name.replace("_", "-")


def settings_from(values: dict[str, Any]) -> Settings:
    names = [field.name for field in fields(Settings)]
    if unknown := [name for name in values if name not in names]:
        raise InputError(f"unknown parameter {unknown[0]!r}; use {', '.join(names)}")
    return Settings(**values)


def save_parameters(settings: Settings, path: Path) -> None:
    with about(path), writing(path) as file:
        file.write(json.dumps({_KEY: VERSION} | asdict(settings), indent=2).encode() + b"\n")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    pairs = [(_SPELLINGS.get(tidied(name), tidied(name)), value) for name, value in pairs]
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"it sets {repeated[0]!r} twice; keep one")
    return dict(pairs)


def load_parameters(path: Path) -> Settings:
    with about(path):
        check_readable(path)
        with parsing("JSON parameters", RecursionError):
            try:
                values = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
            except json.JSONDecodeError as error:
                raise InputError(
                    f"line {error.lineno} is not plain JSON ({error.msg}); correct it"
                ) from error
        if not isinstance(values, dict):
            raise InputError("not a parameter file; save one from the window's File menu")
        if (version := values.pop(_KEY, VERSION)) != VERSION:
            raise InputError(f"its {_KEY} is {version!r}, not {VERSION}; upgrade mdrgui if it is newer")
        return settings_from(values)


def command_for(task: Task, masks: dict[str, Path], output: Path | None = None) -> str:
    """The command that repeats a task. `masks` are the files that hold its region and inpaint."""
    meta, settings = meta_of(task.image), task.settings
    stem, suffix = split_name(Path(meta.source[0]))
    own_format = meta.storage.format and meta.picture is None and suffix.lower() in SUFFIXES
    output = output or Path(
        f"{stem.replace(':', '_')}_restored{suffix if own_format else '.nii.gz' if meta.fitted else '.npz'}"
    )
    used = ["model", "solver", *settings.in_use]
    used += [
        name for name in ("tol", "max_iter", "fill") if getattr(settings, name) != getattr(Settings, name)
    ]
    options = meta.options | {name: getattr(settings, name) for name in used} | masks
    if task.only:
        options["slice"] = task.only
    words = ["mdrgui", "restore", *meta.source, str(output)]
    for name, value in options.items():
        words += [flag_for(name)] if value is True else [flag_for(name), str(value)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
