"""The axes and the pixel size that ImageJ and OME state in a TIFF."""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mdrgui.formats.common.base import Stack
from mdrgui.formats.common.files import read_numbers
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_MILLIMETRES = {"nm": 1e-6, "um": 1e-3, "micron": 1e-3, "microns": 1e-3, "cm": 10.0, "m": 1e3, "inch": 25.4}


def _length(value: object, unit: object) -> float | None:
    """In mm, or as it is if the unit is none of length. None if it is not stated."""
    name = str(unit).replace("\\u00B5", "u").replace("µ", "u").replace("μ", "u").lower()
    length = abs(float(str(value or 0))) * _MILLIMETRES.get(name, 1.0)
    return length if 1e-12 < length < 1e12 else None


def _pixel(down: float | None, across: float | None) -> tuple[float, float] | None:
    return (down, across) if down and across else None


def frames_behind_one_directory(file: Any, path: Path) -> list[Array]:
    """Over 4 GB, ImageJ describes the first image alone, and the others follow its bytes."""
    page, count = file.pages[0], (file.imagej_metadata or {}).get("images", 1)
    if len(file.pages) > 1 or count <= 1 or not page.is_contiguous or "S" in page.axes[:1]:
        return []
    with path.open("rb") as stream:
        stream.seek(page.dataoffsets[0])
        numbers = read_numbers(stream, page.dtype.newbyteorder(file.byteorder), (count, *page.shape))
    return list(numbers.reshape(count, *page.shape[:2], -1))


def _of_imagej(file: Any, count: int) -> Stack:
    said, unit = file.imagej_metadata, file.imagej_metadata.get("unit")
    times, slices, channels = (int(said.get(name, 1)) for name in ("frames", "slices", "channels"))
    if times * slices * channels == 1:
        times = int(said.get("images", count))
    across, down = (1 / dots if dots else 0 for dots in file.pages[0].resolution)
    pixel = _pixel(_length(down, said.get("yunit", unit)), _length(across, unit))
    return Stack(times, slices, channels, pixel, _length(said.get("spacing"), said.get("zunit", unit)))


def _of_ome(file: Any, frames: list[Array]) -> tuple[list[Array], Stack]:
    first, *others = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
    if others:
        raise InputError(
            f"it holds {len(others) + 1} images; save the one that you want as a file of its own"
        )
    sizes = {axis: int(first.attrib[f"Size{axis}"]) for axis in "TZC"}
    sizes["C"] = max(sizes["C"] // frames[0].shape[-1], 1)  # it counts a page's colours too
    down, across, depth = (
        _length(first.get(f"PhysicalSize{axis}"), first.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "YXZ"
    )
    if math.prod(sizes.values()) == len(frames):
        order = first.attrib["DimensionOrder"][:1:-1]  # the slowest first
        pages = np.arange(len(frames)).reshape([sizes[axis] for axis in order])
        frames = [frames[k] for k in pages.transpose([order.index(axis) for axis in "TZC"]).ravel()]
    return frames, Stack(sizes["T"], sizes["Z"], sizes["C"], _pixel(down, across), depth)


def arranged(file: Any, frames: list[Array]) -> tuple[list[Array], Stack | None]:
    """The frames in the order of a `Stack`, if the file says what they are."""
    if file.is_ome:
        frames, stack = _of_ome(file, frames)
    elif file.is_imagej:
        stack = _of_imagej(file, len(frames))
    else:
        return frames, None
    if (stated := stack.times * stack.slices * stack.channels) != len(frames):
        raise InputError(
            f"its header states {stated} images, but it holds {len(frames)}; "
            "copy it again, or save the whole stack as one file"
        )
    return frames, stack
