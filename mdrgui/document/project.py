"""Project files: a ZIP of .npy arrays and one JSON manifest. docs/formats.md describes version 1."""

import json
import zipfile
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.masks import KINDS
from mdrgui.document.parameters import settings_from
from mdrgui.document.task import Outcome, Slice, Task
from mdrgui.document.view import View
from mdrgui.formats.base import checked_affine
from mdrgui.formats.files import about, check_readable, parsing, writing
from mdrgui.formats.numpy_files import HEADER_ERRORS, read_member, write_members
from mdrgui.image import Image, Meta, Storage, grid_of, meta_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.run import Stop
from mdrgui_engine.solvers.iterate import Iterate

SUFFIX = ".mdrgui"
VERSION = 1
_IMAGE_ARRAYS = ("support", "picture", "truth")


def _result(outcome: Outcome, arrays: dict[str, Array]) -> dict[str, Any]:
    iterate, task = outcome.iterate, outcome.task
    arrays["result.states"] = iterate.problem.states
    if iterate.problem.graph.size:
        arrays["result.values"] = iterate.problem.manifold.unpack(iterate.points)
    arrays |= {f"result.{kind}": getattr(task, kind) for kind in KINDS}
    return {
        "settings": asdict(outcome.settings),
        "slice": task.only,
        "iterations": outcome.iterations,
        "stop": outcome.stop and outcome.stop.name.lower(),
        "energy": iterate.energy,
        "change": iterate.change,
        "residual": iterate.residual,
    }


def save_project(document: Document, path: Path) -> None:
    image, meta = document.image, meta_of(document.image)
    optional = {name: getattr(meta, name) for name in _IMAGE_ARRAYS} | {"anatomy": document.anatomy}
    arrays = {"values": image.values, "affine": image.affine, "frame": meta.frame, **document.masks.arrays}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    arrays |= {f"storage.{name}": array for name, array in meta.storage.arrays.items()}
    manifest = {
        "mdrgui_project": VERSION,
        "image": {"manifold": image.manifold, "convention": image.convention, "notes": image.notes}
        | {name: getattr(meta, name) for name in ("located", "source", "options", "warnings")},
        "storage": {
            "format": meta.storage.format,
            "dtype": meta.storage.dtype,
            "details": meta.storage.details,
        },
        "settings": asdict(document.settings),
        "whole_volume": document.whole_volume,
        "view": asdict(document.view),
        "result": document.shown and _result(document.shown, arrays),
    }
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with about(path), writing(path) as file:
        write_members(file, arrays, zipfile.ZIP_DEFLATED)


def _image(manifest: dict[str, Any], arrays: dict[str, Array]) -> Image:
    extras = {
        name.removeprefix("storage."): array for name, array in arrays.items() if name.startswith("storage.")
    }
    info = manifest["image"]
    meta = Meta(
        arrays["frame"].reshape(3, 3),
        info["located"],
        Storage(**manifest["storage"], arrays=extras),
        tuple(info["source"]),
        info["options"],
        tuple(info["warnings"]),
        **{name: arrays.get(name) for name in _IMAGE_ARRAYS},  # type: ignore[arg-type]
    )
    affine = checked_affine(arrays["affine"])
    return Image(
        np.asarray(arrays["values"], float),
        info["manifold"],
        affine,
        info["convention"],
        tuple(info["notes"]),
        meta,
    )


def _outcome(document: Document, result: dict[str, Any], arrays: dict[str, Array]) -> Outcome:
    # Masks that are the document's own are shared with it, which is how a result is known to be up to date.
    masks = {kind: arrays[f"result.{kind}"] for kind in KINDS}
    masks |= {kind: own for kind, own in document.masks.arrays.items() if np.array_equal(own, masks[kind])}
    settings, only = settings_from(result["settings"]), result["slice"] and Slice(*result["slice"])
    task = Task(document.image, settings, masks["mask"], masks["inpaint"], only, document.typical)
    problem = task.problem(arrays["result.states"])
    points = (
        problem.manifold.pack(arrays["result.values"]).reshape(problem.data.shape)
        if problem.graph.size
        else problem.data
    )
    iterate = Iterate(problem, points, result["change"], partial(float, result["energy"]), result["residual"])
    return Outcome(
        task, settings, iterate, result["iterations"], result["stop"] and Stop[result["stop"].upper()]
    )


def load_project(path: Path) -> Document:
    with about(path):
        check_readable(path)
        with parsing("an mdrgui project", AttributeError, *HEADER_ERRORS), zipfile.ZipFile(path) as archive:
            manifest = json.loads(read_member(archive, "manifest").tobytes())
            if manifest["mdrgui_project"] != VERSION:
                raise InputError(
                    f"it is a project of version {manifest['mdrgui_project']}; upgrade mdrgui to open it"
                )
            names = [member.removesuffix(".npy") for member in archive.namelist()]
            arrays = {name: read_member(archive, name) for name in names}
            document = Document(_image(manifest, arrays), settings_from(manifest["settings"]))
            grid = grid_of(document.image)
            document.masks.arrays = {kind: arrays[kind].astype(bool).reshape(grid) for kind in KINDS}
            document.anatomy = arrays["anatomy"].reshape(grid) if "anatomy" in arrays else None
            document.view = View(**{field.name: manifest["view"][field.name] for field in fields(View)})
            for axis, position in enumerate(document.view.cursor):
                Slice(axis, position).part(grid)
            document.whole_volume, document.path = bool(manifest["whole_volume"]), path
            if manifest["result"]:
                document.outcome = _outcome(document, manifest["result"], arrays)
    return document
