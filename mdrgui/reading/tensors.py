"""Reading a file's array as tensors: finding its layout, component order and axes, and noting the reasons."""

from typing import NamedTuple

import numpy as np

from mdrgui.formats.common.base import ChoiceNeeded, FileArray
from mdrgui.formats.common.conventions import USUAL_TOOLS, parse_convention, positive_shares, to_matrices
from mdrgui.image import ASYMMETRY_LIMIT, Image, Meta, asymmetry, meta_of, with_meta, with_notes
from mdrgui.kinds import kind_for
from mdrgui.notes import Note, Topic, warning
from mdrgui.provenance import LoadOptions
from mdrgui.reading import axes
from mdrgui.reading.masks import mask_from
from mdrgui.reading.tissue import MOSTLY_VALID, is_automatic, with_tissue
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.estimators.masking import coherent
from mdrgui_engine.grid.parts import intersection

# The fraction of positive definite voxels that an order needs, and the lead that decides between two orders.
_MAJORITY, _MARGIN = 0.5, 0.2
# Conventions that differ in their axes alone, so that a header cannot tell them apart.
_RIVALS = {
    "mrtrix": {"tortoise": "TORTOISE"},
    "tortoise": {"mrtrix": "MRtrix"},
    "dipy": {"afni": "AFNI"},
    "afni": {"ants": "ANTs", "ants,bvec": "DIPY"},
    "ants": {"ants,bvec": "DIPY"},
}


class _Choice(NamedTuple):
    """The convention that was chosen for a file's components."""

    name: str
    reason: str  # ends the note "Read as fsl, …"
    alarming: bool = False  # that note is a warning
    frame_is_ambiguous: bool = False


def find_matrices(data: Array, prefer_first: bool, any_size: bool = False) -> tuple[Array, bool] | None:
    """Return the array as symmetric matrices, `(*grid, n, n)`, and whether the file had them first; or None.

    Only n from 2 to 8 is accepted, unless `any_size` says that the user or the file has declared matrices.
    """
    if not 3 <= data.ndim <= 5:
        return None
    for first in (prefer_first, not prefer_first):
        matrices = np.moveaxis(data, (0, 1), (-2, -1)) if first else data
        n = matrices.shape[-1]
        if n == matrices.shape[-2] and (any_size or 1 < n <= 8) and asymmetry(matrices) <= ASYMMETRY_LIMIT:
            return matrices, first
    return None


def _shares(array: FileArray, region: Array | None) -> dict[str, float]:
    """Return the fraction of the voxels in `region` that is positive definite in each component order.

    If no order fits most voxels, many may be background with one number in every component, which is then
    left out. Or they may be air, so only voxels that resemble their neighbours are counted.
    """
    limit = intersection(array.support, region)
    shares = positive_shares(array.data, limit)
    if shares and max(shares.values()) < MOSTLY_VALID:
        limit = intersection((array.data != array.data[..., :1]).any(-1), limit)
        shares = positive_shares(array.data, limit) or shares
    if shares and max(shares.values()) < MOSTLY_VALID and array.data[..., 0].size >= 1000:
        tissue = intersection(coherent(array.data), limit)
        within = positive_shares(array.data, tissue) if tissue.sum() >= 100 else {}
        if within and max(within.values()) >= MOSTLY_VALID:
            return within
    return shares


def _recorded(array: FileArray, order: str) -> str:
    """Return the convention in the record of an export, or "" if there is none or it cannot be trusted.

    Other tools may copy the record to a file that they have rewritten. So it counts only if it has the
    `order` that the data show, and the layout that the header shows.
    """
    written = array.record.get("convention")
    if not isinstance(written, str) or parse_convention(written).order != order:
        return ""
    fits_header = array.frame_is_ambiguous and (parse_convention(written).five_d or written == "afni")
    if array.convention and not fits_header:
        return ""
    # Release 1.0.0 wrote AFNI's tensors in plain voxel axes.
    return written.replace("afni", "afni,voxel") if array.record["mdrgui"] == "1.0.0" else written


def _choose(array: FileArray, asked: str | None, region: Array | None) -> _Choice:
    """Choose the convention of the components, or raise `InputError` if the data do not decide it.

    A convention that the user `asked` for always wins, and the header's wins unless the data contradict it.
    Otherwise the order is the one in which most voxels are positive definite.
    """
    shares = _shares(array, region)
    ranked = sorted(USUAL_TOOLS, key=lambda order: -shares.get(order, 0))
    best = shares.get(ranked[0], 0)
    evidence = ", ".join(f"{shares[order]:.1%} as {order}" for order in ranked) if shares else ""
    as_recorded = "as mdrgui recorded when it wrote the file"
    if name := asked or array.convention:
        order = parse_convention(name).order
        share, basis = shares.get(order, 1), "as asked" if asked else array.convention_reason
        if share >= _MAJORITY and share > best - _MARGIN:
            if not asked and (written := _recorded(array, order)):
                return _Choice(written, as_recorded)
            return _Choice(name, basis, frame_is_ambiguous=array.frame_is_ambiguous and not asked)
        if asked or best < _MAJORITY:
            reason = f"{basis}, but only {share:.1%} of the voxels are then positive definite ({evidence})"
            return _Choice(name, reason, alarming=True)
    elif shares and best < _MAJORITY:
        cause = f"its six volumes are not tensors in any known order (positive definite: {evidence})"
        raise InputError(f"{cause}; to read them anyway, give --convention")
    if not shares or shares[ranked[1]] > best - _MARGIN:
        cause = f"positive definite: {evidence}" if shares else "every voxel is empty"
        fix = "give --convention, such as fsl or mrtrix"
        raise ChoiceNeeded(f"the data do not decide the component order ({cause}); {fix}", "convention")
    inferred = USUAL_TOOLS[ranked[0]] if array.frame is None else f"{ranked[0]},header"
    if array.convention:
        stated = parse_convention(array.convention).order
        reason = f"because the data contradict the header's order, {stated} (positive definite: {evidence})"
        return _Choice(inferred, reason, alarming=True, frame_is_ambiguous=True)
    if written := _recorded(array, ranked[0]):
        return _Choice(written, as_recorded)
    if array.convention_by_name and parse_convention(array.convention_by_name).order == ranked[0]:
        return _Choice(array.convention_by_name, "because of the file's name", frame_is_ambiguous=True)
    reason = f"because {best:.0%} of the tissue is then positive definite"
    return _Choice(inferred, reason, frame_is_ambiguous=True)


def decode(array: FileArray, options: LoadOptions, matrices: Array | None = None) -> Image:
    """Make an image of tensors from the array's six components (three for 2×2), or from whole `matrices`."""
    asked, mask, frame_of = options.convention, options.mask, array.frame_of
    grid = array.data.shape[:-1] if matrices is None else matrices.shape[:-2]
    automatic = is_automatic(mask)
    known_affine = array.affine if array.located else None
    region = None if mask is None or automatic else mask_from(mask, "mask", grid, known_affine)
    if matrices is None:
        chosen = _choose(array, asked, region)
        values = to_matrices(array.data, parse_convention(chosen.name).order)
    else:
        chosen, values = _Choice(asked or array.convention, ""), np.ascontiguousarray(matrices, float)
    kind = kind_for(values, "spd", options.kind)
    meta = Meta(frame_of(chosen.name), array.located, array.storage, support=array.support, kind=kind)
    image = with_notes(Image(values, "spd", array.affine_or_identity, chosen.name, meta), *array.notes)
    if not kind.may_have_air:
        return _described(with_meta(image, tissue=region), chosen, whole=matrices is not None)
    image, tissue = with_tissue(image, mask if automatic else region)
    if kind.has_axes:
        rivals = _RIVALS.get(chosen.name, {}) if chosen.frame_is_ambiguous else {}
        image = axes.checked(image, tissue, frame_of, rivals)
        verdict = getattr(meta_of(image).axes, "verdict", "")
        may_be_dipy = chosen.name == "ants" and rivals
        mirrored = may_be_dipy and not np.allclose(frame_of("ants"), frame_of("ants,bvec"))
        if mirrored and verdict == "assumed" and not array.convention_by_name:
            text = "ANTs and DIPY write this header with opposite x axes, and the fibres do not tell them "
            text += "apart. ANTs is assumed; if DIPY wrote the file, give --convention ants,bvec."
            image = with_notes(image, warning(Topic.FRAME, text))
    return _described(image, chosen, whole=matrices is not None)


def _described(image: Image, chosen: _Choice, whole: bool) -> Image:
    """Add the note that says how the tensors were read. `whole` means that the file held whole matrices."""
    name, axes_seen = image.convention, meta_of(image).axes
    convention = parse_convention(name or "upper,header")
    if whole:
        text = f"Read as whole matrices in {convention.axes() if name else 'the axes they were stored in'}."
    else:
        text = f"Read as {name}, {convention.describe()}, {chosen.reason}."
    if chosen.alarming:
        return with_notes(image, warning(Topic.ORDER, text))
    if not convention.confirmed and (not axes_seen or axes_seen.verdict == "assumed"):
        text += " These axes are unconfirmed for that tool, so check the glyphs against the anatomy."
    return with_notes(image, Note(Topic.ORDER, text))
