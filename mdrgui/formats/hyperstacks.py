"""TIFFs that say what their axes are: ImageJ's, OME's and tifffile's own. tifffile orders their pages."""

import json
import math
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mdrgui.formats.common.base import Stack
from mdrgui.formats.common.files import check_claim
from mdrgui.formats.common.units import in_millimetres, is_stated
from mdrgui.notes import Note, Topic, warning
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_RGB = 2  # as a photometric interpretation
_SIGNED = -32768  # ImageJ stores signed numbers this much too high, and says so in its calibration
_INCOMPLETE = "copy it again, or save the whole stack as one file"

Sizes = tuple[float | None, float | None, float | None]  # down, across and between slices


def _length(value: object, unit: object, notes: list[Note]) -> float | None:
    length = abs(float(str(value or 0))) * in_millimetres(unit, notes)
    return length if 1e-12 < length < 1e12 else None


def _sizes_of_imagej(file: Any, notes: list[Note]) -> Sizes:
    """It leaves out a spacing of 1. It calls any stack slices, so only a unit shows that they are."""
    said, unit = file.imagej_metadata, file.imagej_metadata.get("unit")
    across, down = (1 / dots if dots else 0 for dots in file.pages[0].resolution)
    in_space = (
        is_stated(unit) and said.get("slices", 1) > 1 and not ("finterval" in said and "frames" not in said)
    )
    return (
        _length(down, said.get("yunit", unit), notes),
        _length(across, unit, notes),
        _length(said.get("spacing", 1 if in_space else None), said.get("zunit", unit), notes),
    )


def _sizes_of_ome(file: Any, notes: list[Note]) -> Sizes:
    first, *others = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
    if others:
        raise InputError(
            f"it holds {len(others) + 1} images; save the one that you want as a file of its own"
        )
    down, across, depth = (
        _length(first.get(f"PhysicalSize{axis}"), first.get(f"PhysicalSize{axis}Unit", "um"), notes)
        for axis in "YXZ"
    )
    return down, across, depth


def _calibrated(data: Array, said: dict[str, Any], notes: list[Note]) -> Array:
    if said.get("cf") is None:
        return data
    if said["cf"] != 0:
        notes.append(warning(Topic.FILE, "ImageJ's calibration is not a straight line, and is not applied."))
        return data
    offset, slope = float(said.get("c0", 0)), float(said.get("c1", 1))
    if (offset, slope, data.dtype) == (_SIGNED, 1, np.uint16):
        return (data ^ np.uint16(-_SIGNED)).view(np.int16)
    return (offset + slope * data).astype(np.float32)


def _stated_by_imagej(file: Any) -> int:
    said = file.imagej_metadata
    return max(
        math.prod(int(said.get(name, 1)) for name in ("frames", "slices", "channels")),
        int(said.get("images", 1)),
    )


def states_axes(file: Any) -> bool:
    """Programs that crop or split a stack may leave tifffile's description, which then does not fit."""
    if file.is_ome or file.is_imagej:
        return bool(file.is_ome or _stated_by_imagej(file) > 1 or len(file.pages) == 1)
    try:
        said, page = json.loads(file.pages[0].shaped_description or "{}"), file.pages[0]
        fits = said.get("truncated") or math.prod(said["shape"]) == len(file.pages) * page.size
        return bool(fits and set(said["axes"].upper()) > set("YX"))
    except (ValueError, KeyError, TypeError, AttributeError):
        return False


def _whole_series(file: Any) -> Any:
    series, pages = file.series[0], len(file.pages)
    if file.is_imagej and not file.is_ome:
        stated = _stated_by_imagej(file)
        if series.kind != "imagej" or (1 < pages != stated and series.keyframe.samplesperpixel == 1):
            raise InputError(
                f"truncated: its header states {stated} images, but it holds {pages}; {_INCOMPLETE}"
            )
    elif file.is_ome and (series.kind != "ome" or None in series.pages or len(series.pages) < pages):
        raise InputError(f"its header states other images than the {pages} that it holds; {_INCOMPLETE}")
    return series


def read_stack(file: Any, notes: list[Note], decode: Callable[[], list[Array]] | None) -> tuple[Array, Stack]:
    """`(pages, rows, columns, colours)`, in the order of a `Stack`. `decode` is for what tifffile cannot."""
    down, across, depth = (
        _sizes_of_ome(file, notes)
        if file.is_ome
        else _sizes_of_imagej(file, notes)
        if file.is_imagej
        else (None,) * 3
    )
    series = _whole_series(file)
    check_claim(series.shape, file.filehandle.size * 10_000)
    axes, page = series.axes.upper(), series.keyframe
    if decode:
        pages = decode()
        colours_first = page.axes.startswith("S")
        data = np.stack(
            [
                np.moveaxis(pages[one.index], -1, 0) if colours_first else pages[one.index]
                for one in series.pages
            ]
        )
        data = data.reshape(*series.shape, *[-1] * (data.size > series.size))
        axes += "S" * (data.ndim > len(axes))
    else:
        data = series.asarray(maxworkers=1)
    is_colour = page.photometric == _RGB or any(page.extrasamples) or bool(decode)
    roles = ["C" if axis == "S" and not is_colour else axis if axis in "ZCYXS" else "T" for axis in axes]
    groups = [[k for k, role in enumerate(roles) if role == wanted] for wanted in "TZCYXS"]
    times, slices, channels, *frame = (math.prod(data.shape[k] for k in group) for group in groups)
    data = data.transpose([k for group in groups for k in group]).reshape(-1, *frame)
    stack = Stack(times, slices, channels, (down, across) if down and across else None, depth)
    return _calibrated(data, (file.is_imagej and file.imagej_metadata) or {}, notes), stack
