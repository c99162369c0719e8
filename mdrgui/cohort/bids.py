"""The search for the diffusion scans of a BIDS dataset, and for their brain masks."""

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
_WEIGHTED_IN_MS = (0.1, 5)  # six or more b-values in this range are shells in ms/µm², not b = 0
_BRAIN = {("desc", "brain"), ("label", "brain"), ("brain", "")}

_PlacedMask = tuple[Array, Array | None]  # a 3D mask, and its affine if the file has one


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
    """Return whether a scan has only b = 0. An unreadable scan gives False, so its job reports the fault."""
    if volumes_in(scan) == 1:
        return True
    with suppress(InputError):
        if bval := find_for(scan, "bval"):
            b, (low, high) = b_values_in(bval), _WEIGHTED_IN_MS
            return bool(b.max() <= _LARGEST_B0 and np.count_nonzero((b >= low) & (b < high)) < 6)
    return False


def _scans_of_folder(folder: Path) -> dict[Path, str]:
    """Return the scans of a `dwi` folder, each with the reason to pass it over, or "" to restore it.

    Magnitude DWI is preferred, because the residuals of its fit give the noise. Tensor files are taken only
    if the folder has no usable DWI.
    """
    images = _images_in(folder)
    dwi = {path: name_parts(path)[0] for path in images if name_parts(path)[1] == "dwi"}
    magnitudes = [named | {"part": "mag"} for named in dwi.values() if named.get("part", "mag") == "mag"]
    scans = {}
    for path, entities in dwi.items():
        if entities.get("part", "mag") == "mag":
            scans[path] = "It has only b = 0 volumes, so no tensors can be fitted." * _is_unweighted(path)
        elif entities | {"part": "mag"} not in magnitudes:
            scans[path] = f"It is part-{entities['part']} of a complex scan; add its magnitude as part-mag."
    has_usable_dwi = "" in scans.values()
    return scans if has_usable_dwi else scans | dict.fromkeys(filter(_is_tensor, images), "")


def _subjects(dataset: Path, labels: Sequence[str]) -> list[Path]:
    present = {path.name: path for path in sorted(dataset.glob("sub-*")) if path.is_dir()}
    wanted = [f"sub-{label.strip().removeprefix('sub-')}" for label in labels]
    if unknown := [name for name in wanted if name not in present]:
        raise InputError(f"{dataset}: it has no {unknown[0]}; check --participant-label")
    return [path for name, path in present.items() if name in wanted or not wanted]


def scans_in(dataset: Path, labels: Sequence[str] = ()) -> dict[Path, str]:
    """Return the scans of a dataset, each with the reason to pass it over, or "" to restore it.

    `labels` selects subjects, and by default all are taken. A subject with no scan is listed by its folder.
    """
    scans: dict[Path, str] = {}
    for subject in _subjects(dataset, labels):
        folders = [subject / "dwi", *sorted(subject.glob("ses-*/dwi"))]
        subject_scans = {path: why for folder in folders for path, why in _scans_of_folder(folder).items()}
        scans |= subject_scans or {subject: "It has no DWI and no tensors."}
    if not labels and all(path.parent == dataset for path in scans):
        fix = "name a dataset, or one pipeline's folder in derivatives"
        raise InputError(f"{dataset}: it has no DWI or tensors in sub-*/dwi; {fix}")
    return scans


def _sidecar_allows_brain(mask: Path) -> bool:
    """Return whether the `Type` in a mask's sidecars is Brain, or is not stated."""
    fields, doubts = merged_fields(sidecars_of(mask, sidecar_of(mask)))
    for text in doubts:
        NOTES.send(warning(Topic.TISSUE, text))
    return str(fields.get("Type", "Brain")).lower() == "brain"


def _placed_mask(path: Path) -> _PlacedMask:
    with about(path.name):
        values, affine = read_scalars(path)
    return as_mask(values).reshape(three_axes(values.shape)), affine


def _cover_the_same(first: _PlacedMask, second: _PlacedMask) -> bool:
    """Return whether two masks cover the same voxels, whatever the order of their axes.

    A dataset may hold one mask twice: compressed and not, in two number types, or in two axis orders.
    """
    (mask, affine), (other, other_affine) = first, second
    if affine is None or other_affine is None:
        return affine is other_affine and np.array_equal(mask, other)
    aligned = reoriented(other, other_affine, mask.shape, affine)
    return aligned is not None and np.array_equal(mask, aligned)


def _choose_mask(candidates: list[Path], scan: Path) -> Path:
    """Return the first readable of several equally specific masks, and warn of the unreadable masks.

    Raise `InputError` if none is readable, or if the readable masks cover different voxels.
    """
    masks, faults = {}, []
    for path in candidates:
        try:
            masks[path] = _placed_mask(path)
        except InputError as error:
            faults.append(error)
    if not masks:
        raise faults[0]
    first, *others = masks
    for other in others:
        if not _cover_the_same(masks[first], masks[other]):
            fix = "remove one, or choose one with --mask '{dir}/NAME'"
            raise rivalry(first, other, "and they differ", fix)
    for fault in faults:
        NOTES.send(warning(Topic.TISSUE, f"{scan}: the mask {first.name} is used, and not {fault}."))
    return first


def brain_mask_of(scan: Path, used_before: str = "") -> Path | None:
    """Return the brain mask of a scan, or None if it has none.

    The mask must be in the scan's folder and space, and have no entity that the scan lacks. Masks with
    "brain" in their names are preferred. Among identical masks the file `used_before` is chosen, so that an
    output that was made with it stays valid.
    """
    scan_entities = name_parts(scan)[0]
    brain_masks: dict[Path, Entities] = {}
    other_masks: dict[Path, Entities] = {}
    for path in sorted(_images_in(scan.parent), key=lambda path: path.name != Path(used_before).name):
        entities, suffix = name_parts(path)
        rest = dict(entities.items() - _BRAIN)
        if suffix != "mask" or "desc" in rest or rest.get("space") != scan_entities.get("space"):
            continue
        if rest.items() <= scan_entities.items() and _sidecar_allows_brain(path):
            (brain_masks if rest != entities else other_masks)[path] = rest
    best = most_specific(brain_masks or other_masks)
    return _choose_mask(best, scan) if len(best) > 1 else next(iter(best), None)
