"""From an image's values to the numbers that a file stores, by the `encoding` of the image's kind."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mdrgui.formats.common.base import Format
from mdrgui.formats.common.conventions import parse_convention, to_components, untwisted, usual_axes
from mdrgui.formats.common.phase_scales import GREY_16, RADIANS, PhaseScale
from mdrgui.image import Image, Storage, kind_of, meta_of
from mdrgui.kinds.parts import Holds
from mdrgui.writing.storage import storage_for
from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.errors import InputError
from mdrgui_engine.tensors.components import rotated


class Encoded(NamedTuple):
    """Values as a file will hold them, and what its record must say so that they can be read back."""

    data: Array
    storage: Storage
    record: dict[str, Any]
    convention: str = ""  # of the components of matrices


def rotation_to_file(image: Image, target: Format, convention: str) -> Array:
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


def _with_lengths(image: Image, units: Array) -> Array:
    """A filled voxel that had no length gets the median one."""
    lengths = meta_of(image).storage.arrays.get("lengths")
    if lengths is None or lengths.shape != units.shape[: lengths.ndim]:
        return units
    had = np.isfinite(lengths) & (lengths > 0)
    lengths = np.where(had, lengths, np.median(lengths[had]) if had.any() else 1)
    return units * lengths.reshape(*lengths.shape, *[1] * (units.ndim - lengths.ndim))


def _angles(image: Image, storage: Storage, target: Format, convention: str) -> Encoded:
    """Encode angles on their input's scale, or as its complex values. In other formats they are radians."""
    dtype, lengths = np.dtype(storage.dtype), storage.arrays.get("lengths")
    if dtype.kind == "c":
        phasors = _with_lengths(image, np.exp(1j * image.values))
        # The air's zeros have no phase, and stay zeros.
        return Encoded(
            phasors * (True if lengths is None else (lengths != 0) | (image.values != 0)), storage, {}
        )
    *fields, highest = storage.details.get("phase", [*RADIANS, np.pi])
    scale = PhaseScale(*fields)
    if Holds.MAPS not in target.holds and dtype not in (np.uint8, np.uint16):  # PNG has no other numbers
        scale, highest, storage = GREY_16, 0, replace(storage, dtype="<u2")
    whole = np.dtype(storage.dtype).kind in "iu"
    numbers = scale.numbers(image.values, abs(storage.details.get("scaling", (1, 0))[0]) * whole, highest)
    return Encoded(
        np.rint(numbers) if whole and target.layout == "picture" else numbers, storage, {"phase": scale}
    )


def _in_input_layout(encoded: Encoded, target: Format) -> Encoded:
    """Put the components first in an array whose input had them so."""
    if not (target.layout == "array" and encoded.storage.details.get("components_first")):
        return encoded
    return encoded._replace(
        data=np.moveaxis(encoded.data, -1, 0), record=encoded.record | {"components_first": True}
    )


def _directions(image: Image, storage: Storage, target: Format, convention: str) -> Encoded:
    data = _with_lengths(image, image.values)
    if not np.allclose(rotation := rotation_to_file(image, target, convention), np.eye(3), atol=1e-9):
        data = data @ rotation.T
    if np.dtype(storage.dtype).kind != "f" and "scaling" not in storage.details:
        storage = replace(storage, dtype="<f4")
    return _in_input_layout(Encoded(data, storage, {"axes": convention} if convention else {}), target)


def _matrices(image: Image, storage: Storage, target: Format, convention: str) -> Encoded:
    """Encode matrices as components in a convention, or whole if there is none."""
    if not convention:
        first = storage.details.get("matrices_first", target.matrices_first)
        data = np.moveaxis(image.values, (-2, -1), (0, 1)) if first else image.values
        return Encoded(data, storage, {"matrices_first": first})
    if np.allclose(rotation := rotation_to_file(image, target, convention), np.eye(3), atol=1e-9):
        rotation = np.eye(3)
    elif np.dtype(storage.dtype).kind != "f":
        storage = replace(storage, dtype="<f4")
    dtype = storage.dtype if target.layout == "volume" and np.dtype(storage.dtype).kind == "f" else float
    data = _components(image.values, rotation, parse_convention(convention).order, dtype)
    return _in_input_layout(Encoded(data, storage, {"convention": convention}, convention), target)


def _convention_of_matrices(image: Image, target: Format, asked: str | None) -> str:
    source, kind = meta_of(image).storage, kind_of(image)
    if target.layout == "array":
        as_before = source.format == target.name and source.details.get("as_components")
        return asked or (image.convention if as_before else "")
    free = target.any_axes and kind.has_axes
    if asked and not (
        asked in target.conventions[:1] or (free and parse_convention(asked).frame != "header")
    ):
        able = target.conventions if free else target.conventions[:1]
        raise InputError(
            f"{target.name} files cannot hold these tensors in the convention {asked}; use {', '.join(able)}"
        )
    # Flips that corrected a fit's gradients are not handed on to the tools that will read its tensors.
    own = untwisted(image.convention) if kind.computed_from else image.convention
    keeps_own = free and own and (source.format == target.name or own in target.conventions)
    return asked or (own if keeps_own else target.conventions[0])


def _convention_of_directions(image: Image, target: Format, asked: str | None) -> str:
    keeps_own = meta_of(image).storage.format == target.name or (target.any_axes and image.convention)
    usual = usual_axes(target.name, image.manifold) if target.layout == "volume" else ""
    return asked or (image.convention if keeps_own else usual)


class Encoding(NamedTuple):
    encode: Callable[[Image, Storage, Format, str], Encoded]  # the last argument is the convention
    # From the convention that the user asked for, if any, to the one that is written.
    convention: Callable[[Image, Format, str | None], str] = lambda image, target, asked: ""


ENCODINGS = {
    "plain": Encoding(lambda image, storage, target, convention: Encoded(image.values, storage, {})),
    "angles": Encoding(_angles),
    "directions": Encoding(_directions, _convention_of_directions),
    "matrices": Encoding(_matrices, _convention_of_matrices),
}
