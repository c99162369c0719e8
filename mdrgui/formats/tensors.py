"""From a stored array to tensors: the layout, the component order and the frame, each with its reason."""

from dataclasses import replace

import numpy as np

from mdrgui.formats.base import ChoiceNeeded, FileArray
from mdrgui.formats.conventions import USUAL, parse_convention, positive_shares, to_matrices
from mdrgui.image import ASYMMETRY_LIMIT, Image, Meta, asymmetry
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_MAJORITY, _MARGIN = 0.5, 0.2  # shares of positive definite voxels


def find_matrices(data: Array, prefer_first: bool, any_size: bool = False) -> tuple[Array, bool] | None:
    """The array with its symmetric matrices last, and whether they were first.

    Unless the user or the file says that they are matrices, only sizes from 2 to 8 are believed.
    """
    if not 3 <= data.ndim <= 5:
        return None
    for first in (prefer_first, not prefer_first):
        matrices = np.moveaxis(data, (0, 1), (-2, -1)) if first else data
        n = matrices.shape[-1]
        if n == matrices.shape[-2] and (any_size or 1 < n <= 8) and asymmetry(matrices) <= ASYMMETRY_LIMIT:
            return matrices, first
    return None


def _choose(array: FileArray, asked: str | None) -> tuple[str, str, bool]:
    """The convention, the reason for it, and whether the user must hear of it."""
    shares = positive_shares(array.data, array.support)
    ranked = sorted(USUAL, key=lambda order: -shares.get(order, 0))
    best = shares.get(ranked[0], 0)
    evidence = ", ".join(f"{shares[order]:.1%} as {order}" for order in ranked) if shares else ""
    if name := asked or array.convention:
        share = shares.get(parse_convention(name).order, 1)
        basis = "as asked" if asked else "as the header says"
        if share >= _MAJORITY and share > best - _MARGIN:
            return name, basis, False
        if asked or best < _MAJORITY:
            return (
                name,
                f"{basis}, but only {share:.1%} of the voxels are then positive definite ({evidence})",
                True,
            )
    elif shares and best < _MAJORITY:
        raise InputError(
            f"its six volumes are not tensors in any known order (positive definite: {evidence}); "
            "if they are, give --convention"
        )
    if not shares or shares[ranked[1]] > best - _MARGIN:
        cause = f"positive definite: {evidence}" if shares else "every voxel is empty"
        raise ChoiceNeeded(
            f"the data do not decide the component order ({cause}); give --convention, such as fsl or mrtrix",
            "convention",
        )
    # Some conventions differ in their axes alone. Other tools may copy the record to a file that they have
    # rewritten, so it counts only where it has the order that the data show.
    written = array.record.get("convention")
    if isinstance(written, str) and not array.convention and parse_convention(written).order == ranked[0]:
        return written, "as mdrgui recorded when it wrote the file", False
    found = USUAL[ranked[0]] if array.frame is None else f"{ranked[0]},header"
    if array.convention:
        said = parse_convention(array.convention).order
        return (
            found,
            f"because the data contradict the header, which says {said} (positive definite: {evidence})",
            True,
        )
    return (
        found,
        f"because of the share of positive definite voxels ({evidence}); the axes are assumed",
        False,
    )


def decode(array: FileArray, asked: str | None, matrices: Array | None = None) -> Image:
    """An image from six components (three for 2×2), or from whole `matrices`."""
    notes: list[str] = []
    warnings = list(array.warnings)
    if matrices is None:
        name, reason, alarming = _choose(array, asked)
        convention = parse_convention(name)
        values = to_matrices(array.data, convention.order)
        (warnings if alarming else notes).append(f"Read as {name}, {convention.describe()}, {reason}.")
    else:
        name = asked or array.convention or "upper,header"
        convention, values = parse_convention(name), np.ascontiguousarray(matrices, float)
        name = asked or array.convention
        notes.append(
            f"Read as whole matrices in {convention.axes() if name else 'the axes they were stored in'}."
        )
    if not convention.confirmed:
        notes.append("That tool's axes are unconfirmed: check the glyphs against the anatomy.")
    affine = np.eye(4) if array.affine is None else array.affine
    meta = Meta(convention.to_scanner(affine, array.frame), array.affine is not None, array.storage)
    meta = replace(meta, warnings=tuple(warnings), support=array.support)
    return Image(values, "spd", affine, name, (*warnings, *notes), meta)
