"""From an image, a map or a mask to a file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mdrgui.formats.common.base import FileArray, Format
from mdrgui.formats.common.conventions import parse_convention, to_components, untwisted, usual_axes
from mdrgui.formats.common.files import about
from mdrgui.formats.common.memory import check_room
from mdrgui.formats.registry import format_of, split_name
from mdrgui.image import (
    Image,
    Storage,
    grid_of,
    kind_of,
    map_titles,
    masked,
    meta_of,
    rotated,
    three_axes,
)
from mdrgui.kinds.base import Holds
from mdrgui.version import __version__
from mdrgui.writing.offers import check_holds
from mdrgui.writing.outputs import check_outputs, image_output, inputs_of, map_output, mask_output
from mdrgui.writing.restating import as_numbers, with_lengths
from mdrgui.writing.storage import plain_storage, storage_for
from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.errors import InputError, look_up
from mdrgui_engine.progress import step


def _own_convention(image: Image) -> str:
    """Twists that mended a fit's gradients are not handed on to the tools that will read its tensors."""
    return untwisted(image.convention) if meta_of(image).fitted else image.convention


def convention_for(image: Image, target: Format, asked: str | None) -> str:
    """The name of the convention to write; empty for whole matrices in the image's own axes."""
    source, kind = meta_of(image).storage, kind_of(image)
    if asked is not None and parse_convention(asked).order == "cyclic" and "vtk" not in target.conventions:
        raise InputError(
            f"{target.name} files cannot hold VTK's order, which would be read as MRtrix's; use .vti"
        )
    if kind.is_direction:
        check_holds(target, image, kind.stored_as)
        keeps_own = source.format == target.name or (target.any_axes and image.convention)
        usual = usual_axes(target.name, image.manifold) if target.layout == "volume" else ""
        return asked or (image.convention if keeps_own else usual)
    if asked and kind.stored_as not in Holds.TENSORS_2 | Holds.TENSORS_3:
        raise InputError(f"conventions are for 2×2 and 3×3 tensors, not {kind.name}; leave it out")
    check_holds(target, image, kind.stored_as)
    if not kind.is_matrix:
        return ""
    if target.layout == "array":
        as_before = source.format == target.name and source.details.get("as_components")
        return asked or (image.convention if as_before else "")
    free = target.any_axes and kind.in_space
    if asked and not (
        asked in target.conventions[:1] or (free and parse_convention(asked).frame != "header")
    ):
        able = target.conventions if free else target.conventions[:1]
        raise InputError(
            f"{target.name} files cannot hold these tensors in the convention {asked}; use {', '.join(able)}"
        )
    own = _own_convention(image)
    keeps_own = free and own and (source.format == target.name or own in target.conventions)
    return asked or (own if keeps_own else target.conventions[0])


def check_output(image: Image, path: Path, convention: str | None = None) -> str:
    """Refuse now what could not be written later. Returns the convention."""
    check_outputs([image_output(image, path)], inputs_of(image))
    with about(path):
        return convention_for(image, format_of(path), convention)


def check_maps(image: Image, names: Iterable[str], guided: bool) -> None:
    """Refuse now the maps that its result will not have."""
    for name in names:
        look_up("map", name, map_titles(image))
        if name == "uncertainty" and not guided:
            raise InputError("only the guided fill has the map uncertainty; give --fill guided")


def _turn(image: Image, target: Format, convention: str) -> Array:
    """From the image's axes to the file's."""
    if not convention:
        return np.eye(3)
    header = target.frame(storage_for(image, target)) if target.layout == "volume" else meta_of(image).frame
    return np.linalg.solve(
        parse_convention(convention).to_scanner(image.affine, header), meta_of(image).frame
    )


def _components(tensors: Array, turn: Array, order: str, dtype: DTypeLike) -> Array:
    """In blocks, so that the turned tensors never exist all at once."""
    n = tensors.shape[-1]
    flat = tensors.reshape(-1, n, n)
    components = np.empty((len(flat), n * (n + 1) // 2), dtype)

    def work(block: slice) -> None:
        components[block] = to_components(rotated(flat[block], turn), order)

    in_blocks(work, len(flat))
    return components.reshape(*tensors.shape[:-2], -1)


def _write(
    image: Image, path: Path, data: Array, storage: Storage, record: dict[str, Any], convention: str = ""
) -> None:
    target, meta, grid = format_of(path), meta_of(image), grid_of(image)
    record = {"mdrgui": __version__} | meta.record | record
    support = meta.support
    if target.layout == "volume":
        data = data.reshape(three_axes(grid) + data.shape[len(grid) :])
        support = None if support is None else support.reshape(data.shape[:3])
    else:
        record |= {"affine": image.affine.tolist(), "frame": meta.frame.tolist()}
    if target.layout == "picture":
        data = data.reshape(*(*grid, 1)[:2], -1)
        data = data[..., 0] if data.shape[2] == 1 else data
    if not meta.located:
        record["located"] = False
    array = FileArray(data, storage, image.affine, convention, support=support, record=record)
    target.write(path, replace(array, crystals=meta.crystals))


def save_image(image: Image, path: Path, convention: str | None = None) -> str:
    """Returns the convention that was written."""
    name = check_output(image, path, convention)
    with about(path), step(f"Writing {path.name}"):
        target, meta = format_of(path), meta_of(image)
        check_room(image, 1.5, "writing")
        storage, data = storage_for(image, target), image.values
        if storage is not meta.storage:
            data = masked(data, meta.support)  # other formats mark the background with zeros
        record: dict[str, Any] = {"manifold": image.manifold} | (
            {"structure": True} if meta.structure else {}
        )
        if meta.crystals:
            record["phases"] = [(name, symmetry.laue) for name, symmetry in meta.crystals.phases]
            record["grain_angle"] = meta.crystals.grain_angle
        elif kind_of(image).cyclic:
            data, storage, scale = as_numbers(replace(image, values=data), storage, target)
            record |= {"phase": scale} if scale else {}
        elif kind_of(image).is_direction:
            data = with_lengths(image, data)
            if not np.allclose(turn := _turn(image, target, name), np.eye(3), atol=1e-9):
                data = data @ turn.T
            if np.dtype(storage.dtype).kind != "f" and "scaling" not in storage.details:
                storage = replace(storage, dtype="<f4")
            record |= {"axes": name} if name else {}
            if target.layout == "array" and storage.details.get("components_first"):
                data, record["components_first"] = np.moveaxis(data, -1, 0), True
        elif name:
            turn = _turn(image, target, name)
            if np.allclose(turn, np.eye(3), atol=1e-9):
                turn = np.eye(3)
            elif np.dtype(storage.dtype).kind != "f":
                storage = replace(storage, dtype="<f4")
            dtype = (
                storage.dtype if target.layout == "volume" and np.dtype(storage.dtype).kind == "f" else float
            )
            data = _components(data, turn, parse_convention(name).order, dtype)
            record["convention"] = name
            if target.layout == "array" and storage.details.get("components_first"):
                data, record["components_first"] = np.moveaxis(data, -1, 0), True
        elif kind_of(image).is_matrix:
            record["matrices_first"] = first = storage.details.get("matrices_first", target.matrices_first)
            data = np.moveaxis(data, (-2, -1), (0, 1)) if first else data
        _write(image, path, data, storage, record, name if kind_of(image).is_matrix else "")
    return name


def save_map(image: Image, path: Path, name: str, convention: str | None = None) -> None:
    """A direction is in the axes that the tensors would have in this file and convention."""
    check_outputs([map_output(image, path)], inputs_of(image))
    with about(path), step(f"Writing {path.name}"):
        target, data = format_of(path), image.map(name)
        check_holds(target, image, Holds.MAPS, vectors=data.shape != grid_of(image))
        derived, record = kind_of(image).maps.get(name), {"map": name}
        if derived and derived.axes == "own" and target.layout == "volume":
            record["axes"] = convention_for(image, target, convention)
            data = data @ _turn(image, target, record["axes"]).T
        _write(image, path, data, plain_storage(image, format_of(path), "<f4"), record)


def save_mask(image: Image, path: Path, mask: Array) -> None:
    check_outputs([mask_output(image, path)], inputs_of(image))
    with about(path):
        check_holds(format_of(path), image, Holds.MASKS)
        _write(
            image, path, mask.astype(np.uint8), plain_storage(image, format_of(path), "|u1"), {"map": "mask"}
        )


def map_path(path: Path, name: str) -> Path:
    """Where a map goes beside an export."""
    stem, suffix = split_name(path)
    with about(path):
        holds = format_of(path).holds
        other = ".tif" if holds == Holds.CRYSTALS else ".nii.gz"
        return path.with_name(f"{stem}_{name}{suffix if Holds.MAPS in holds else other}")
