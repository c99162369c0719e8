"""PNG, JPEG and TIFF, read as `(frames, rows, columns, channels)`, upright, with any alpha channel last."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.formats.common.base import ExportFormat, FileArray, Format, Hints, Stack
from mdrgui.formats.common.files import check_claim, parsing, writing
from mdrgui.formats.common.records import parse_record, record_text
from mdrgui.formats.hyperstacks import read_stack, states_axes
from mdrgui.formats.vtk_image import vtk_complaints
from mdrgui.image import Storage
from mdrgui.kinds.parts import Holds
from mdrgui.notes import Note
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, shape_text

_ORIENTATION = 274  # the EXIF tag
_PALETTE = 3  # a value of TIFF's PhotometricInterpretation tag
_TIFF = (".tif", ".tiff")


def _upright(frame: Array, orientation: int) -> Array:
    """Turn and mirror a frame as its EXIF orientation (1 to 8) prescribes."""
    if orientation in (5, 6, 7, 8):
        frame = frame.swapaxes(0, 1)
    return frame[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def stacked(frames: list[Array], names: list[str]) -> Array:
    """Stack frames along a new first axis. If their sizes differ, raise `InputError` with their `names`."""
    for frame, name in zip(frames, names, strict=True):
        if frame.shape[:2] != frames[0].shape[:2]:
            first, other = shape_text(frames[0].shape[:2]), shape_text(frame.shape[:2])
            sizes = f"{names[0]} is {first}, but {name} is {other}"
            raise InputError(f"the frames are of unequal size: {sizes}; crop them to one size")
    return np.stack(frames)


def _deep_png(path: Path) -> Array:
    """Read a 16-bit colour PNG with VTK, because Pillow would cut it to 8 bits."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOImage import vtkPNGReader

    with vtk_complaints():
        reader = vtkPNGReader()
        reader.SetFileName(str(path))
        reader.Update()
    width, height, _ = reader.GetOutput().GetDimensions()
    pixels = np.array(vtk_to_numpy(reader.GetOutput().GetPointData().GetScalars()))
    return pixels.reshape(height, width, -1)[::-1]


def _is_coloured(palette: Array) -> bool:
    """Return whether a palette, `(entries, 3)`, has any entry that is not grey.

    In a label image, a grey palette stands for its shades, whereas colours only tell the indices apart.
    """
    return bool((palette != palette[:, :1]).any())


def _read_with_pillow(path: Path, indices: bool = False, labels: bool = False) -> tuple[list[Array], str]:
    """Return the frames, each `(rows, columns, channels)`, and the record's text.

    A palette's indices are returned in place of its colours if `indices` is set, or if `labels` is set and
    the palette is coloured.
    """
    from PIL import Image, ImageOps, ImageSequence

    frames = []
    with (
        parsing("a picture", SyntaxError, Image.DecompressionBombError),
        warnings.catch_warnings(action="ignore"),
    ):
        with path.open("rb") as file:
            start = file.read(26)
        with Image.open(path) as picture:
            check_claim(picture.size)
            if labels and picture.mode == "P":
                indices = _is_coloured(np.reshape(picture.getpalette() or (), (-1, 3)))
            # A JPEG's further frames are previews and depth maps.
            for page in ImageSequence.Iterator(picture) if picture.format == "TIFF" else [picture]:
                frame = ImageOps.exif_transpose(page)
                is_plain = frame.mode in ("L", "LA", "RGB", "RGBA", "F") or frame.mode.startswith("I")
                if not (indices or is_plain):
                    frame = frame.convert("RGBA")
                frames.append(np.atleast_3d(np.asarray(frame)))
            if picture.format == "PNG" and start[24] == 16 and start[25] != 0:
                frames = [_upright(_deep_png(path), picture.getexif().get(_ORIENTATION, 1))]
            return frames, picture.info.get("mdrgui", "")


def _read_pages(pages: list[Any], path: Path) -> list[Array]:
    check_claim([len(pages), max(page.size for page in pages)], path.stat().st_size * 10_000)
    frames: list[Array] = []
    for page in pages:
        frame = np.moveaxis(page.asarray(), page.axes.index("S"), -1) if "S" in page.axes else page.asarray()
        if "S" in page.axes and page.photometric != 2 and not any(page.extrasamples):
            frames += list(np.moveaxis(frame, -1, 0)[..., None])  # frames stored as samples
        else:
            frames.append(_upright(np.atleast_3d(frame), page.tags.valueof(_ORIENTATION, 1)))
    return frames


def _is_lookup_table(file: Any, pages: list[Any]) -> bool:
    """Return whether a TIFF's palette only tints measured numbers, as in a stack or any file from ImageJ."""
    if pages[0].photometric != _PALETTE:
        return False
    shared = len(pages) > 1 and all(np.array_equal(page.colormap, pages[0].colormap) for page in pages)
    return bool(shared or file.is_imagej or file.is_ome)


def _read_tiff(path: Path, labels: bool, notes: list[Note]) -> tuple[list[Array] | Array, str, Stack | None]:
    """Return the frames, the record's text, and the axes of the pages if the file states them."""
    import tifffile

    complaints: list[logging.LogRecord] = []  # tifffile logs a broken chain of pages and carries on

    def collect(record: logging.LogRecord) -> bool:
        complaints.append(record)
        return False

    logging.getLogger("tifffile").addFilter(collect)
    try:
        with (
            parsing("TIFF", RuntimeError, SyntaxError, tifffile.TiffFileError),
            tifffile.TiffFile(path, _multifile=False) as file,
        ):
            pages = [page.aspage() for page in file.pages]
            pages = [page for page in pages if not page.is_reduced] or pages
            if any(record.levelno >= logging.ERROR for record in complaints):
                raise InputError("truncated or damaged: its list of pages breaks off; copy it again")
            first = pages[0]
            indices = _is_lookup_table(file, pages) or (
                labels and first.photometric == _PALETTE and _is_coloured(first.colormap.T)
            )
            is_plain = first.photometric in (0, 1, 2) or indices  # grey, RGB or the indices of a palette
            by_pillow = first.compression not in tifffile.TIFF.DECOMPRESSORS or not is_plain

            def decode() -> list[Array]:
                return _read_with_pillow(path, indices)[0]

            if not states_axes(file):
                return decode() if by_pillow else _read_pages(pages, path), first.description, None
            frames, stack = read_stack(file, notes, decode if by_pillow else None)
            if not by_pillow and (orientation := first.tags.valueof(_ORIENTATION, 1)) != 1:
                frames = np.stack([_upright(frame, orientation) for frame in frames])
            return frames, first.description, stack
    finally:
        logging.getLogger("tifffile").removeFilter(collect)


def read(path: Path, hints: Hints) -> FileArray:
    notes: list[Note] = []
    if path.suffix.lower() in _TIFF:
        frames, record, stack = _read_tiff(path, hints.labels, notes)
    else:
        (frames, record), stack = _read_with_pillow(path, labels=hints.labels), None
    if isinstance(frames, list):
        with parsing("a picture"):
            frames = stacked(frames, [f"page {k}" for k in range(len(frames))])
    storage = Storage("picture", frames.dtype.str)
    return FileArray(frames, storage, record=parse_record(record), notes=notes, stack=stack)


def colours(frames: Array, backdrop: float) -> Array:
    """Return the colour channels, with any transparency laid over a `backdrop` of black (0) or white (1)."""
    if frames.shape[-1] not in (2, 4):
        return frames
    full = np.iinfo(frames.dtype).max if frames.dtype.kind in "iu" else 1
    opacity = frames[..., -1:] / full
    return frames[..., :-1] * opacity + backdrop * full * (1 - opacity)


def write_tiff(path: Path, array: FileArray) -> None:
    """Write `(rows, columns[, pages])` as a grey TIFF."""
    import tifffile

    pages = np.moveaxis(np.atleast_3d(array.data), -1, 0).astype(array.storage.dtype)
    with writing(path) as file:
        tifffile.imwrite(
            file, pages, photometric="minisblack", description=record_text(array.record), metadata=None
        )


def write_png(path: Path, array: FileArray) -> None:
    """Write a mask in black and white, or a phase as grey levels."""
    from PIL import Image, PngImagePlugin

    grey, text = (array.data != 0).astype(np.uint8) * 255, PngImagePlugin.PngInfo()
    if "phase" in array.record:
        grey = np.nan_to_num(array.data).astype(array.storage.dtype)
        text.add_text("mdrgui", record_text(array.record))
    with writing(path) as file:
        Image.fromarray(grey).save(file, "PNG", pnginfo=text)  # type: ignore[arg-type]


TIFF = Format("picture", _TIFF, read, write_tiff, "picture", Holds.NUMBERS, (ExportFormat("TIFF", ".tif"),))
PNG = TIFF._replace(
    suffixes=(".png",),
    write=write_png,
    holds=Holds.MASKS | Holds.ANGLES,
    export_formats=(ExportFormat("PNG", ".png"),),
)
JPEG = PNG._replace(suffixes=(".jpg", ".jpeg"), holds=Holds(0), export_formats=())
