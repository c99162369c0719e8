"""Reading phase images as angles, with their units, their echoes and their magnitude."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy import ndimage

from mdrgui.formats.common.base import FileArray
from mdrgui.formats.common.bids import merged_fields, name_parts, sidecars_of
from mdrgui.formats.common.files import about
from mdrgui.formats.common.links import first_file
from mdrgui.formats.common.phase_scales import GREY_8, PhaseScale, ScaleChoice, scale_of
from mdrgui.formats.registry import format_of, read_file, sidecar_of
from mdrgui.image import RASTER, Image, Meta, Storage, meta_of, real_array, with_echoes, with_meta, with_notes
from mdrgui.kinds.angles import Angles
from mdrgui.notes import Note, Severity, Topic, warning
from mdrgui.provenance import LoadOptions
from mdrgui.reading.grids import on_grid
from mdrgui.reading.masks import mask_for, placement, scalars_of
from mdrgui.reading.stacks import channel_needed, checked_index, grey_volume
from mdrgui.reading.tissue import is_automatic
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, normalised_name, shape_text
from mdrgui_engine.estimators.phase import incoherent_share, noise_of_phase, with_signal

# The suffixes of phase files, by BIDS or dcm2niix, and those of their magnitudes where they are known.
_MAGNITUDES = {"phasediff": "magnitude1", "phase1": "magnitude1", "phase2": "magnitude2"}
_SUFFIXES = ("phase", "ph", *_MAGNITUDES)
_MUCH_AIR = 0.1  # a larger fraction of pure noise gets a warning
_ZEROED = 0.05  # if one connected region of zeros has more than this fraction of the voxels, it is a mask's


def is_named_phase(path: Path) -> bool:
    """Return whether the file is named as BIDS or dcm2niix name a phase image."""
    entities, suffix = name_parts(path)
    return entities.get("part") == "phase" or suffix.lower() in _SUFFIXES


def magnitude_beside(path: Path, warn: bool = True) -> Path | None:
    """Return the magnitude file that goes with a phase file by their BIDS names, or None."""
    entities, suffix = name_parts(path)
    stem, _, ending = path.name.partition(".")
    if entities.get("part") == "phase":
        stems = [stem.replace("_part-phase", part) for part in ("_part-mag", "")]
    else:
        stems = [stem.removesuffix(suffix) + _MAGNITUDES[suffix]] if suffix in _MAGNITUDES else []
    names = (f"{other}.{end}" for other in stems if other != stem for end in (ending, "nii", "nii.gz"))
    return first_file(map(path.with_name, names), warn)


def _choose_scale(path: Path, array: FileArray, numbers: Array) -> ScaleChoice:
    """Choose a phase's scale from an export's record, a picture's 8 bits, or the sidecar and the range."""
    with suppress(KeyError, TypeError, ValueError):  # another tool may have copied the record, and rescaled
        scale, finite = PhaseScale(*map(float, array.record["phase"])), numbers[np.isfinite(numbers)]
        if scale.turn > 0 and (not finite.size or scale.holds(finite.min(), finite.max())):
            return ScaleChoice(scale, "as mdrgui recorded")
    if format_of(path).layout == "picture" and array.storage.dtype == "|u1":
        return ScaleChoice(GREY_8, "since it has 8 bits")
    fields, warnings = merged_fields(sidecars_of(path, sidecar_of(path)))
    array.notes += [warning(Topic.FILE, text) for text in warnings]
    units, maker = (normalised_name(str(fields.get(name, ""))) for name in ("Units", "Manufacturer"))
    return scale_of(numbers, units, maker)


def _magnitudes(source: object, image: Image, count: int) -> list[Array]:
    """Return `count` magnitudes on the image's grid, from a path or an array. One volume may serve all."""
    (grid, affine), data_affine = placement(image), None
    if isinstance(source, str | PathLike):
        array = read_file(Path(source))
        if array.data.ndim == 4 and format_of(Path(source)).layout != "picture":
            data, data_affine = array.data, array.affine if array.oriented else None
        else:
            data, data_affine = scalars_of(Path(source), array)
    else:
        data = real_array(source, "the magnitude")
    volumes = list(np.moveaxis(data, -1, 0)) if data.ndim == 4 else [data]
    if len(volumes) not in (1, count):
        raise InputError(f"it has {len(volumes)} volumes, but the phase has {count}; give the same echoes")
    if np.mean(data < 0) > 0.1:
        raise InputError("it has many negative values, so it is not a magnitude; check the files' order")
    cleaned = (np.nan_to_num(volume, posinf=0, neginf=0).clip(min=0) for volume in volumes)
    placed = [on_grid(volume, grid, data_affine, affine) for volume in cleaned]
    if placed[0][1]:
        raise InputError("its grid differs from that of the phase; give the magnitude of the same scan")
    return [volume.astype(float) for volume, _ in placed] * (count // len(volumes))


def _zeroed(numbers: Array, storage: Storage) -> Array | None:
    """Return the large regions that another tool's mask has set to zero, or None if there are none.

    Such a tool writes either the stored number 0, or the number whose scaled value is nearest to 0.
    """
    slope, intercept = storage.details.get("scaling", (1, 0))
    stored = (numbers - intercept) / slope
    near = 0.51 * (np.dtype(storage.dtype).kind in "iu")
    for zeros in (np.abs(numbers) <= near * abs(slope), np.abs(stored) <= near):
        labels = ndimage.label(zeros)[0]
        wide = np.bincount(labels.ravel()) > _ZEROED * numbers.size
        if wide[1:].any() and not zeros.all():
            return wide[labels] & zeros
    return None


def _air_warning(angles: Array) -> list[Note]:
    """Return a warning if much of a volume's phase is pure noise."""
    if angles.ndim < 3 or (share := incoherent_share(angles)) < _MUCH_AIR:
        return []
    text = f"About {share:.0%} of its phase is pure noise, as in air, which misleads the automatic α."
    return [warning(Topic.TISSUE, text, advice="give --magnitude or --mask")]


def _with_signal(image: Image, numbers: Array, magnitude: Array | None, mask: object) -> Image:
    """Return one echo with its tissue mask, and with its magnitude and noise if the magnitude is known.

    The tissue is the given `mask`, or else where the magnitude has signal, or else what is not zeroed in
    `numbers`, the values in the file.
    """
    given = None if is_automatic(mask) else mask_for(image, mask, "mask")
    if magnitude is None:
        if given is not None:
            return with_meta(image, tissue=given)
        if (zeroed := _zeroed(numbers, meta_of(image).storage)) is None:
            return with_notes(image, *_air_warning(image.values))
        text = f"{np.count_nonzero(zeroed):,} voxels of zeros are treated as background."
        return with_notes(with_meta(image, tissue=~zeroed, support=~zeroed), Note(Topic.TISSUE, text))
    tissue = with_signal(image.values, magnitude) if given is None else given
    if not (tissue & (magnitude > 0)).any():
        raise InputError("its magnitude is 0 in all the tissue; give another magnitude, or none")
    relative = (magnitude / magnitude.max()).astype(np.float32)
    kind = Angles(magnitude=relative, noise=noise_of_phase(image.values, magnitude, tissue))
    image = with_meta(image, tissue=tissue, kind=kind)
    left_out = np.count_nonzero(~tissue) if given is None else 0
    text = "Voxels of low magnitude are treated as noisier, and get less weight."
    text += f" {left_out:,} voxels of air are left out." if left_out else ""
    return with_notes(image, Note(Topic.TISSUE, text))


def from_phase(path: Path, array: FileArray, options: LoadOptions) -> Image:
    """Make an image of angles in radians, with all of the file's echoes unless a channel is chosen."""
    numbers, affine, channel = array.data, array.affine, options.channel
    if format_of(path).layout == "picture":
        (numbers, of_pages), channel = grey_volume(array, channel), None
        affine = of_pages if affine is None else affine
    if not 1 <= numbers.ndim <= 4:
        raise InputError(f"it is {shape_text(numbers.shape)}, but a phase has 1 to 3 axes, or 4 with echoes")
    series = numbers if numbers.ndim == 4 else numbers[..., None]
    if channel is not None and series.shape[-1] > 1:
        array.storage.details["unread"] = "other echoes"
    if is_complex := numbers.dtype.kind == "c":
        note = Note(Topic.ORDER, "Its values are complex, so their phase is read.")
        angles = np.angle(series).astype(float)
        angles[~np.isfinite(series)] = np.nan
    else:
        choice = _choose_scale(path, array, numbers)
        fix = "if that is wrong, convert it to radians, and give it a sidecar with Units: rad"
        note = Note(Topic.ORDER, str(choice))
        note = warning(note.topic, note.text, advice=fix) if choice.doubtful else note
        highest = float(np.max(numbers, where=np.isfinite(numbers), initial=0))
        angles, array.storage.details["phase"] = choice.scale.radians(series), [*choice.scale, highest]
    if affine is None:
        affine = RASTER if numbers.ndim == 2 else np.eye(4)
    first = Image(angles[..., 0], "circle", affine, _meta=Meta(located=array.located, storage=array.storage))
    count, notes = series.shape[-1], [note, *array.notes]
    magnitudes: list[Array | None] = [None] * count
    if is_complex:
        magnitudes = list(np.moveaxis(np.nan_to_num(np.abs(series), posinf=0), -1, 0))
    source = magnitude_beside(path) if options.magnitude is None and not is_complex else options.magnitude
    if source is not None:
        with about(source if isinstance(source, str | PathLike) else "the magnitude"):
            magnitudes = list(_magnitudes(source, first, count))
        notes += [Note(Topic.FILE, f"Its magnitude is {source.name}.")] if isinstance(source, Path) else []
    chosen = range(count) if channel is None else [checked_index("echo", channel, count)]
    echoes = []
    for k in chosen:
        storage = replace(array.storage, arrays={"lengths": np.abs(series[..., k])} if is_complex else {})
        echo = with_meta(replace(first, values=np.ascontiguousarray(angles[..., k])), storage=storage)
        echoes.append(with_notes(_with_signal(echo, series[..., k], magnitudes[k], options.mask), *notes))
    if len(chosen) == 1:
        which = [Note(Topic.ORDER, f"This is echo {chosen[0]} of {count}, counted from 0.")] * (count > 1)
        return with_notes(with_meta(echoes[0], notes=tuple(which)), *meta_of(echoes[0]).notes)
    warnings = [
        note._replace(text=f"Echo {k}: {note.text}")
        for k, echo in enumerate(echoes)
        for note in meta_of(echo).notes
        if note.severity == Severity.WARNING and note not in meta_of(echoes[0]).notes
    ]
    storage = replace(array.storage, arrays={"lengths": np.abs(series)} if is_complex else {})
    note = Note(Topic.FILE, f"Each of its {count} echoes is restored separately.")
    return with_echoes(with_notes(with_meta(echoes[0], storage=storage), note, *warnings), echoes)


def check_one_echo(image: Image) -> None:
    """Raise `ChoiceNeeded` if the image has several echoes."""
    if count := len(meta_of(image).echoes):
        raise channel_needed(f"it has {count} echoes", count)
