"""Which formats can hold what. `save` and the export dialog both ask here."""

from collections.abc import Collection, Sequence
from pathlib import Path

from mdrgui.formats.common.base import ExportFormat, Format
from mdrgui.formats.registry import FORMATS, SUFFIXES
from mdrgui.image import Image, grid_of, kind_of, meta_of, three_axes
from mdrgui.kinds.parts import Holds
from mdrgui_engine.errors import InputError


def can_hold(target: Format, image: Image, what: Holds, vectors: bool = False) -> bool:
    """`vectors`: a map has several numbers a voxel."""
    if Holds.CRYSTALS in target.holds:
        return what == Holds.VALUES and meta_of(image).storage.format == target.name
    if what not in target.holds:
        return False
    if target.layout == "picture" and meta_of(image).echoes and what != Holds.MASKS:
        return False
    if target.layout != "picture" or three_axes(grid_of(image))[2] == 1:
        return True
    # A picture has one axis of pages, for slices or for entries, and only where it holds maps.
    return Holds.MAPS in target.holds and what != Holds.VALUES and not vectors


def export_formats_for(image: Image, what: Holds, vectors: bool = False) -> list[ExportFormat]:
    """The formats with the most room for the image's geometry come first."""
    order = ("volume", "array", "picture") if meta_of(image).located else ("array", "picture", "volume")
    export_formats: list[ExportFormat] = []
    for target in sorted(
        FORMATS, key=lambda target: (target.holds != Holds.CRYSTALS, order.index(target.layout))
    ):
        if can_hold(target, image, what, vectors):
            named = [
                export_format
                for export_format in target.export_formats
                if export_format.convention and what == Holds.TENSORS_3
            ]
            if what == Holds.VALUES and kind_of(image).has_axes and target.any_axes:
                named = [
                    export_format
                    for export_format in target.export_formats
                    if export_format.convention in ("fsl", "mrtrix")
                ]
            export_formats += named or [
                export_format for export_format in target.export_formats if not export_format.convention
            ]
    return export_formats


def check_holds(target: Format, image: Image, what: Holds, vectors: bool = False) -> None:
    if not can_hold(target, image, what, vectors):
        subject = {Holds.MAPS: "this map", Holds.MASKS: "this mask"}.get(what, f"these {kind_of(image).name}")
        *others, last = dict.fromkeys(
            export_format.ending for export_format in export_formats_for(image, what, vectors)
        )
        fix = f"use {', '.join(others)} or {last}"
        if target.layout == "picture" and Holds.MAPS not in target.holds:
            fix += ", or `mdrgui render` for a picture"
        limit = ", but 3×3 tensors only" if target.holds == Holds.TENSORS_3 else ""
        if target.holds == Holds.CRYSTALS and image.manifold == "rotation" and what == Holds.VALUES:
            limit = f", since they keep the header and the axes of an input that was {target.suffixes[0]} too"
        raise InputError(f"{target.suffixes[0]} files cannot hold {subject}{limit}; {fix}")


def export_path(typed: Path, export_format: ExportFormat, any_of: Collection[str] = ()) -> Path:
    """The file that a save dialog's answer stands for.

    The offer that was picked decides the format, unless the name has an ending in `any_of`. When the filter
    changes, a dialog swaps only the last part of an ending such as .nii.gz, so the leftovers are dropped.
    """
    own = (
        SUFFIXES[export_format.ending.lower()].suffixes
        if export_format.ending.lower() in SUFFIXES
        else (export_format.ending,)
    )
    allowed: Sequence[str] = (*own, *any_of)
    pieces = {f".{piece}" for suffix in (*SUFFIXES, *allowed) for piece in suffix.split(".") if piece}
    stem = typed
    while stem.suffix.lower() in pieces:
        stem = stem.with_suffix("")
    endings = [typed.name[-len(suffix) :] for suffix in allowed if typed.name.lower().endswith(suffix)]
    return stem.with_name(stem.name + (endings[0] if endings else export_format.ending))
