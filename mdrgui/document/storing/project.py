"""Project files: a ZIP of .npy arrays and one JSON manifest. docs/formats.md describes them.

A field that was added to the format is optional, and its absence means what it did before there was one.
"""

import json
import zipfile
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.document.state.masks import Masks
from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.task import Slice, Task
from mdrgui.document.state.view import View
from mdrgui.document.state.work import Work
from mdrgui.document.storing.parameters import settings_from
from mdrgui.formats.common.base import checked_affine
from mdrgui.formats.common.files import about, check_readable, parsing, writing
from mdrgui.formats.numpy_files import HEADER_ERRORS, read_member, write_members
from mdrgui.image import Axes, Image, Meta, Storage, grid_of, meta_of, with_meta
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.running.run import Stop
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.iterate import Iterate

SUFFIX = ".mdrgui"
VERSION = 1
_IMAGE_ARRAYS = ("support", "picture", "truth")
_IMAGE_FIELDS = (
    "located",
    "source",
    "options",
    "warnings",
    "files",
    "fitted",
    "record",
    "axes",
    "has_air",
    "structure",
)
_NOISE_ARRAYS = ("level", "covariance", "correlation")
_MASK_MEMBERS = {"inpaint": "inpaint", "region": "mask"}
_VIEW_FIELDS = {field.name for field in fields(View)}
Arrays = dict[str, Array]


def is_project(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def _result(outcome: Outcome, arrays: Arrays) -> dict[str, Any]:
    iterate, task = outcome.iterate, outcome.task
    arrays["result.states"] = iterate.problem.states
    if iterate.problem.graph.size:
        arrays["result.values"] = iterate.problem.manifold.unpack(iterate.points)
    arrays |= {f"result.{member}": getattr(task, kind) for kind, member in _MASK_MEMBERS.items()}
    return {
        "settings": asdict(outcome.settings),
        "slice": task.only,
        "iterations": outcome.iterations,
        "stop": outcome.stop and outcome.stop.name.lower(),
        "energy": iterate.energy,
        "change": iterate.change,
        "residual": iterate.residual,
    }


def save_project(work: Work, path: Path) -> None:
    image, meta = work.image, meta_of(work.image)
    optional = {name: getattr(meta, name) for name in _IMAGE_ARRAYS} | {
        name: getattr(work, name) for name in ("anatomy", "seeds", "labels")
    }
    arrays = {"values": image.values, "affine": image.affine, "frame": meta.frame}
    arrays |= {member: work.masks.of(kind) for kind, member in _MASK_MEMBERS.items()}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    arrays |= _prefixed("storage", meta.storage.arrays)
    if noise := meta.noise:
        arrays |= _prefixed("noise", {name: np.asarray(getattr(noise, name)) for name in _NOISE_ARRAYS})
    manifest = {
        "mdrgui_project": VERSION,
        "image": {"manifold": image.manifold, "convention": image.convention, "notes": image.notes}
        | {name: getattr(meta, name) for name in _IMAGE_FIELDS},
        "storage": {name: getattr(meta.storage, name) for name in ("format", "dtype", "details")},
        "settings": asdict(work.settings_in_force),
        "alpha_is_automatic": work.settings.alpha == "auto",
        "solver_was_picked": work.solver_was_picked,
        "whole_volume": work.whole_volume,
        "view": asdict(work.view),
        "result": work.outcome and _result(work.outcome, arrays),
    }
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with about(path), writing(path) as file:
        write_members(file, arrays, zipfile.ZIP_DEFLATED)


def _image(manifest: dict[str, Any], arrays: Arrays) -> Image:
    info = manifest["image"]
    given: dict[str, Any] = {name: info[name] for name in _IMAGE_FIELDS if name in info}
    given = {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
    given["axes"] = Axes(*given["axes"]) if given.get("axes") else None
    given |= {name: arrays.get(name) for name in _IMAGE_ARRAYS}
    meta = Meta(
        arrays["frame"].reshape(3, 3),
        storage=Storage(**manifest["storage"], arrays=_under("storage", arrays)),
        **given,
    )
    values, affine = np.asarray(arrays["values"], float), checked_affine(arrays["affine"])
    convention = info["convention"]
    if "axes" not in info:  # then afni stood for plain voxel axes
        convention = convention.replace("afni", "afni,voxel")
    image = Image(values, info["manifold"], affine, convention, tuple(info["notes"]), meta)
    if "noise.level" not in arrays:
        return image
    level, covariance, correlation = (arrays[f"noise.{name}"].astype(float) for name in _NOISE_ARRAYS)
    grid = grid_of(image)
    np.linalg.cholesky(covariance.reshape(6, 6))  # refuses a damaged one now
    noise = Noise(
        level.reshape(grid), covariance, tuple(correlation.reshape(len(grid)).tolist()), from_fit=True
    )
    return with_meta(image, noise=noise)


def _settings(values: dict[str, Any]) -> Settings:
    """Without the field `fill`, every model filled its own holes."""
    settings = settings_from(values)
    return settings if "fill" in values or settings.fill_name == "model" else replace(settings, fill="model")


def _masks(arrays: Arrays, grid: tuple[int, ...]) -> Masks:
    return Masks(
        **{kind: arrays[member].astype(bool).reshape(grid) for kind, member in _MASK_MEMBERS.items()}
    )


def _outcome(work: Work, result: dict[str, Any], arrays: Arrays) -> Outcome:
    # Masks that equal the work's own are shared with it, which is how a result is known to be up to date.
    pairs = zip(work.masks, _masks(arrays, grid_of(work.image)), strict=True)
    masks = Masks(*(own if np.array_equal(own, used) else used for own, used in pairs))
    settings, only = _settings(result["settings"]), result["slice"] and Slice(*result["slice"])
    task = Task(work.image, settings, masks.region, masks.inpaint, only)
    problem = task.problem(arrays["states"])
    points = (
        problem.manifold.pack(arrays["values"]).reshape(problem.data.shape)
        if problem.graph.size
        else problem.data
    )
    iterate = Iterate(problem, points, result["change"], partial(float, result["energy"]), result["residual"])
    return Outcome(
        task, settings, iterate, result["iterations"], result["stop"] and Stop[result["stop"].upper()]
    )


def _work(manifest: dict[str, Any], arrays: Arrays) -> Work:
    image, settings, chosen = _image(manifest, arrays), _settings(manifest["settings"]), None
    if manifest.get("alpha_is_automatic") and settings.alpha != "auto":
        settings, chosen = replace(settings, alpha="auto"), float(settings.alpha)
    grid, stored_view = grid_of(image), manifest["view"]
    view = View(**{name: stored_view[name] for name in _VIEW_FIELDS & {"cursor", *stored_view}})
    for axis, position in enumerate(view.cursor):
        Slice(axis, position).part(grid)
    work = Work(
        image,
        settings,
        _masks(arrays, grid),
        view,
        chosen,
        # The window itself chooses only these two.
        bool(manifest.get("solver_was_picked", settings.solver not in ("pdra", "auto"))),
        bool(manifest["whole_volume"]),
        arrays["anatomy"].reshape(grid) if "anatomy" in arrays else None,
        seeds=np.nan_to_num(arrays["seeds"].astype(float)).reshape(-1, 3) if "seeds" in arrays else None,
        labels=arrays["labels"].astype(np.int32).reshape(grid) if "labels" in arrays else None,
    )
    result = manifest["result"]
    return replace(work, outcome=_outcome(work, result, _under("result", arrays))) if result else work


def load_project(path: Path) -> Work:
    with about(path):
        check_readable(path)
        with parsing("an mdrgui project", AttributeError, *HEADER_ERRORS), zipfile.ZipFile(path) as archive:
            manifest = json.loads(read_member(archive, "manifest").tobytes())
            if manifest["mdrgui_project"] != VERSION:
                raise InputError(
                    f"it is a project of version {manifest['mdrgui_project']}; upgrade mdrgui to open it"
                )
            names = [member.removesuffix(".npy") for member in archive.namelist()]
            return _work(manifest, {name: read_member(archive, name) for name in names})
