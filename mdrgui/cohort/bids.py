"""Finding the diffusion scans of a BIDS dataset and their masks, and saying what is passed over."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mdrgui.formats.common.bids import (
    DESCRIPTION,
    Entities,
    merged_fields,
    most_specific,
    name_parts,
    rivalry,
    sidecars_of,
)
from mdrgui.formats.common.files import about
from mdrgui.formats.gradients import b_values_in, find_for
from mdrgui.formats.nifti import volumes_in
from mdrgui.formats.registry import sidecar_of, split_name
from mdrgui.image import three_axes
from mdrgui.notes import NOTES, Topic, warning
from mdrgui.reading.grids import reoriented
from mdrgui.reading.masks import as_mask, read_scalars
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError

_IMAGES = (".nii", ".nii.gz")
_LARGEST_B0 = 50  # in s/mm². Scanners state up to about this much for an unweighted volume.
_WEIGHTED_IN_MS = (0.1, 5)  # b-values in this range are not those, but shells in ms/µm²
_BRAIN = {("desc", "brain"), ("label", "brain"), ("brain", "")}

_PlacedMask = tuple[Array, Array | None]  # with its affine


def is_dataset(path: Path) -> bool:
    return path.is_dir() and ((path / DESCRIPTION).is_file() or any(path.glob("sub-*/**/dwi")))


def _images_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("sub-*")) if split_name(path)[1] in _IMAGES]


def _is_tensor(path: Path) -> bool:
    entities, suffix = name_parts(path)
    parameter = entities.get("param", entities.get("parameter", "tensor"))
    modelled = entities.get("model", "").lower() in ("tensor", "dti")
    is_model = suffix in ("dwimap", "diffmodel", "model") and modelled
    return suffix == "tensor" or (is_model and parameter in ("tensor", "diffusivity", "all"))


def _is_unweighted(scan: Path) -> bool:
    """What cannot be read is not: its job will say what is wrong with it."""
    if volumes_in(scan) == 1:
        return True
    with suppress(InputError):
        if bval := find_for(scan, "bval"):
            b, (low, high) = b_values_in(bval), _WEIGHTED_IN_MS
            return bool(b.max() <= _LARGEST_B0 and np.count_nonzero((b >= low) & (b < high)) < 6)
    return False


def _scans_of_folder(folder: Path) -> dict[Path, str]:
    """Its magnitude DWI, whose residuals give the noise, or else its tensors."""
    images = _images_in(folder)
    parts = {path: name_parts(path)[0] for path in images if name_parts(path)[1] == "dwi"}
    magnitudes = [
        entities | {"part": "mag"} for entities in parts.values() if entities.get("part", "mag") == "mag"
    ]
    found = {}
    for path, entities in parts.items():
        if entities.get("part", "mag") == "mag":
            found[path] = "It has only b = 0, as for correcting distortion." * _is_unweighted(path)
        elif entities | {"part": "mag"} not in magnitudes:
            found[path] = f"It is part-{entities['part']} of a complex scan; add its magnitude as part-mag."
    return found if "" in found.values() else found | dict.fromkeys(filter(_is_tensor, images), "")


def _subjects(dataset: Path, labels: Sequence[str]) -> list[Path]:
    present = {path.name: path for path in sorted(dataset.glob("sub-*")) if path.is_dir()}
    wanted = [f"sub-{label.strip().removeprefix('sub-')}" for label in labels]
    if unknown := [name for name in wanted if name not in present]:
        raise InputError(f"{dataset}: it has no {unknown[0]}; check --participant-label")
    return [path for name, path in present.items() if name in wanted or not wanted]


def scans_in(dataset: Path, labels: Sequence[str] = ()) -> dict[Path, str]:
    """Each scan, with the reason if it is passed over. A subject that has none is there as its folder."""
    found: dict[Path, str] = {}
    for subject in _subjects(dataset, labels):
        folders = [subject / "dwi", *sorted(subject.glob("ses-*/dwi"))]
        own = {path: why for folder in folders for path, why in _scans_of_folder(folder).items()}
        found |= own or {subject: "It has no DWI and no tensors."}
    if not labels and all(path.parent == dataset for path in found):
        raise InputError(
            f"{dataset}: it has no DWI or tensors in sub-*/dwi; name a dataset or one derivative"
        )
    return found


def _said_to_be_brain(mask: Path) -> bool:
    fields, doubts = merged_fields(sidecars_of(mask, sidecar_of(mask)))
    for text in doubts:
        NOTES.send(warning(Topic.TISSUE, text))
    return str(fields.get("Type", "Brain")).lower() == "brain"


def _placed_mask(path: Path) -> _PlacedMask:
    with about(path.name):
        values, affine = read_scalars(path)
    return as_mask(values).reshape(three_axes(values.shape)), affine


def _cover_the_same(first: _PlacedMask, second: _PlacedMask) -> bool:
    """A mask may be there both packed and plain, in two number types, or in two orders of its axes."""
    (mask, affine), (other, theirs) = first, second
    if affine is None or theirs is None:
        return affine is theirs and np.array_equal(mask, other)
    turned = reoriented(other, theirs, mask.shape, affine)
    return turned is not None and np.array_equal(mask, turned)


def _one_of(rivals: list[Path], scan: Path) -> Path:
    """The first that can be read, if all such cover the same voxels. The others get a warning."""
    masks, faults = {}, []
    for path in rivals:
        try:
            masks[path] = _placed_mask(path)
        except InputError as error:
            faults.append(error)
    if not masks:
        raise faults[0]
    first, *others = masks
    for other in others:
        if not _cover_the_same(masks[first], masks[other]):
            fix = "remove one, or give --mask, in which {dir} is the scan's folder"
            raise rivalry(first, other, "and they differ", fix)
    for fault in faults:
        NOTES.send(warning(Topic.TISSUE, f"{scan}: it takes the mask {first.name}, and passes over {fault}."))
    return first


def brain_mask_of(scan: Path, used_before: str = "") -> Path | None:
    """One beside it, in its space, with no entity that it lacks. One that is named a brain's goes first.

    Of equal masks, the file that was `used_before` is taken, so that an output made with it still stands.
    """
    own = name_parts(scan)[0]
    named: dict[Path, Entities] = {}
    unnamed: dict[Path, Entities] = {}
    for path in sorted(_images_in(scan.parent), key=lambda path: path.name != Path(used_before).name):
        entities, suffix = name_parts(path)
        rest = dict(entities.items() - _BRAIN)
        if suffix != "mask" or "desc" in rest or rest.get("space") != own.get("space"):
            continue
        if rest.items() <= own.items() and _said_to_be_brain(path):
            (named if rest != entities else unnamed)[path] = rest
    best = most_specific(named or unnamed)
    return _one_of(best, scan) if len(best) > 1 else next(iter(best), None)
