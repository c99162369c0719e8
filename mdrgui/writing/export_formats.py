"""Which formats can hold which data. Both `save` and the export dialog use these rules."""

from collections.abc import Collection
from pathlib import Path

from mdrgui.formats.common.base import ExportFormat, Format
from mdrgui.formats.registry import FORMATS, SUFFIXES
from mdrgui.image import Image, grid_of, kind_of, meta_of, three_axes
from mdrgui.kinds.parts import Holds
from mdrgui_engine.errors import InputError


def can_hold(target: Format, image: Image, what: Holds, vectors: bool = False) -> bool:
    """Return whether the format can hold `what` of this image. `vectors` means a map with components."""
    if Holds.CRYSTALS in target.holds:
        return what == Holds.VALUES and meta_of(image).storage.format == target.name
    if what not in target.holds:
        return False
    if target.layout == "picture" and meta_of(image).echoes and what != Holds.MASKS:
        return False
    if target.layout != "picture" or three_axes(grid_of(image))[2] == 1:
        return True
    # Only picture formats that hold maps have pages, and the pages can be slices or components, but not both.
    return Holds.MAPS in target.holds and what != Holds.VALUES and not vectors


def export_formats_for(image: Image, what: Holds, vectors: bool = False) -> list[ExportFormat]:
    """Return the export dialog's entries for `what` of this image, the best for its geometry first."""
    order = ("volume", "array", "picture") if meta_of(image).located else ("array", "picture", "volume")
    export_formats: list[ExportFormat] = []
    targets = [target for target in FORMATS if can_hold(target, image, what, vectors)]
    targets.sort(key=lambda target: (target.holds != Holds.CRYSTALS, order.index(target.layout)))
    for target in targets:
        entries = target.export_formats
        named = [entry for entry in entries if entry.convention and what == Holds.TENSORS_3]
        if what == Holds.VALUES and kind_of(image).has_axes and target.any_axes:
            named = [entry for entry in entries if entry.convention in ("fsl", "mrtrix")]
        export_formats += named or [entry for entry in entries if not entry.convention]
    return export_formats


def check_holds(target: Format, image: Image, what: Holds, vectors: bool = False) -> None:
    """Raise `InputError`, naming the formats that would do, unless `can_hold` is true."""
    if not can_hold(target, image, what, vectors):
        subject = {Holds.MAPS: "this map", Holds.MASKS: "this mask"}.get(what, f"these {kind_of(image).name}")
        *others, last = dict.fromkeys(entry.ending for entry in export_formats_for(image, what, vectors))
        fix = f"use {', '.join(others)} or {last}"
        if target.layout == "picture" and Holds.MAPS not in target.holds:
            fix += ", or `mdrgui render` for a picture"
        limit = " (they hold only 3×3 tensors)" if target.holds == Holds.TENSORS_3 else ""
        if target.holds == Holds.CRYSTALS and image.manifold == "rotation" and what == Holds.VALUES:
            limit = f", since they need the header and the axes of a {target.suffixes[0]} input"
        raise InputError(f"{target.suffixes[0]} files cannot hold {subject}{limit}; {fix}")


def export_path(typed: Path, export_format: ExportFormat, any_of: Collection[str] = ()) -> Path:
    """Return the path to write, from the name that was typed in a save dialog and the format that was picked.

    The picked format decides the suffix, unless the name has a suffix in `any_of`. When the filter changes, a
    dialog swaps only the last part of a suffix such as .nii.gz, so the leftover parts are dropped.
    """
    target = SUFFIXES.get(export_format.ending.lower())
    allowed = [*(target.suffixes if target else [export_format.ending]), *any_of]
    parts = {f".{part}" for suffix in (*SUFFIXES, *allowed) for part in suffix.split(".") if part}
    stem = typed
    while stem.suffix.lower() in parts:
        stem = stem.with_suffix("")
    endings = [typed.name[-len(suffix) :] for suffix in allowed if typed.name.lower().endswith(suffix)]
    return stem.with_name(stem.name + (endings[0] if endings else export_format.ending))
