"""From files to an image: tensors as they are, or estimated from DWI, a picture or a stack."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mdrgui.formats import camino, pictures
from mdrgui.formats.base import Hints, Stored, checked_affine
from mdrgui.formats.conventions import parse_convention
from mdrgui.formats.files import about, parsing
from mdrgui.formats.gradients import find_beside, read_gradients
from mdrgui.formats.masks import mask_from
from mdrgui.formats.registry import SUFFIXES, format_of, read_stored, split_name
from mdrgui.formats.tensors import decode, find_matrices
from mdrgui.image import RASTER, Image, Meta, Storage, geometry_of, with_meta
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, look_up, shape_text
from mdrgui_engine.estimators.diffusion import brain_mask, design_matrix, fit_tensors
from mdrgui_engine.estimators.gaussians import fit_gaussians
from mdrgui_engine.estimators.structure import RHO, SIGMA, structure_tensors
from mdrgui_engine.manifolds import MANIFOLDS

# What a restored file says of its making, which a conversion passes on.
_HISTORY = ("parameters", "slice", "voxels", "iterations", "energy", "residual", "converged")


@dataclass(frozen=True)
class Options:
    """The keywords of `mdrgui.load`."""

    convention: str | None = None
    manifold: str | None = None
    variable: str | None = None
    grid: str | Sequence[int] | None = None
    bval: str | None = None
    bvec: str | None = None
    mask: object = None
    sigma: float | None = None
    rho: float | None = None


def _hints(options: Options) -> Hints:
    grid = options.grid
    if isinstance(grid, str) and not re.fullmatch(r"\d+([x×, ]+\d+){0,2}", grid.strip()):
        with about(grid):
            reference = read_stored(Path(grid))
        return Hints(options.variable, reference.data.shape[:3], reference.affine)
    lengths = np.ravel(
        () if grid is None else [int(n) for n in re.findall(r"\d+", grid)] if isinstance(grid, str) else grid
    )
    if grid is not None and not (lengths.dtype.kind in "iu" and 1 <= len(lengths) <= 3 and lengths.min() > 0):
        raise InputError(
            f"the grid must be one to three positive whole numbers or an image file, not {grid!r}"
        )
    return Hints(options.variable, tuple(lengths.tolist()) or None)


def from_picture(picture: Array, sigma: float | None = None, rho: float | None = None) -> Image:
    sigma, rho = SIGMA if sigma is None else sigma, RHO if rho is None else rho
    tensors = structure_tensors(picture, sigma, rho)
    note = f"Structure tensors with σ = {sigma:g} and ρ = {rho:g}, scaled to determinant 1."
    return Image(tensors, "spd1", RASTER, "", (note,), Meta(RASTER[:3, :3], picture=picture))


def from_frames(frames: Array) -> Image:
    affine = RASTER if frames.ndim == 3 else np.eye(4)
    return Image(
        fit_gaussians(frames), "gaussian", affine, "", (f"Gaussians estimated from {len(frames)} frames.",)
    )


def _grey_frames(path: Path, stored: Stored) -> Array:
    if format_of(path).kind == "picture":
        channels = pictures.colours(stored.data, backdrop=0)
        return channels[..., 0] if channels.shape[-1] == 1 else channels.mean(-1)
    if format_of(path).kind != "array" or stored.data.ndim != 2:
        raise InputError("not a frame; a stack is made of pictures or of 2D arrays")
    return stored.data[None]


def _from_several(paths: list[Path]) -> Image:
    frames: list[Array] = []
    names: list[str] = []
    for path in paths:
        with about(path.name):
            found = list(_grey_frames(path, read_stored(path)))
        frames, names = frames + found, names + [path.name] * len(found)
    if not frames:
        raise InputError("it holds no pictures; name a folder of frames, or an image file")
    return from_frames(pictures.stacked(frames, names))


def _from_dwi(path: Path, stored: Stored, options: Options) -> Image | None:
    """None if there are no gradients."""
    volumes, affine = stored.data.shape[3], np.eye(4) if stored.affine is None else stored.affine
    bval, bvec = (
        Path(given) if given else find_beside(path, kind)
        for kind, given in (("bval", options.bval), ("bvec", options.bvec))
    )
    if stored.gradients is not None and not (options.bval or options.bvec):
        if stored.gradients.shape != (volumes, 4):
            raise InputError(
                f"its header's gradient table does not match its {volumes} volumes; give --bval and --bvec"
            )
        bvals, bvecs, name, origin = (
            stored.gradients[:, 3],
            stored.gradients[:, :3],
            "mrtrix",
            "the header's gradients",
        )
    elif bval and bvec:
        (bvals, bvecs), name, origin = (
            read_gradients(bval, bvec, volumes),
            "fsl",
            f"{bval.name} and {bvec.name}",
        )
    else:
        return None
    design_matrix(bvals, bvecs)  # refuses a useless table before a mask is made from it
    if options.mask is None:
        mask, region = brain_mask(stored.data, bvals), "an automatic brain mask"
    else:
        mask, region = mask_from(options.mask, "mask", stored.data.shape[:3], stored.affine), "the given mask"
    convention = parse_convention(name := options.convention or name)
    note = f"Fitted by weighted least squares with {origin}, inside {region}; {convention.describe()}."
    header = {key: value for key, value in stored.storage.details.items() if key == "header"}
    storage = Storage(stored.storage.format if header else "", "<f4", header)
    meta = Meta(
        convention.to_scanner(affine, stored.frame),
        stored.affine is not None,
        storage,
        warnings=tuple(stored.warnings),
        fitted=True,
    )
    return Image(
        fit_tensors(stored.data, bvals, bvecs, mask), "spd", affine, name, (*stored.warnings, note), meta
    )


def _plain_values(stored: Stored, manifold: str) -> Image:
    affine = np.eye(4) if stored.affine is None else stored.affine
    meta = Meta(located=stored.affine is not None, storage=stored.storage)
    return Image(np.ascontiguousarray(stored.data, float), manifold, affine, _meta=meta)


def _from_volume(path: Path, stored: Stored, options: Options, manifold: str | None) -> Image:
    data = stored.data
    if data.ndim == 3:
        raise InputError(
            f"it has one number a voxel ({shape_text(data.shape)}), like an FA map, not tensors; "
            "open the tensor file"
        )
    count = data.shape[3]
    if manifold not in (None, "spd", "spd1"):
        return _plain_values(stored, manifold)
    if not (options.bval or options.bvec):
        if count == 6 or (count == 3 and stored.convention):
            return decode(stored, options.convention)
        n = {4: 2, 9: 3}.get(count) if stored.convention or count == 9 else None
        if n and (found := find_matrices(data.reshape(*data.shape[:3], n, n), False)):
            return decode(stored, options.convention, found[0])
        if count == 8 and (options.convention or "").startswith("camino"):
            return decode(camino.split_voxels(stored), options.convention)
    if stored.convention and not options.bval:
        raise InputError(f"its {count} components are not symmetric matrices; symmetrise them first")
    if image := _from_dwi(path, stored, options):
        return image
    cure = "if it is DWI, give its gradients with --bval and --bvec" if count > 6 else "open the tensor file"
    raise InputError(
        f"it has {count} volumes, not 6 tensor components, and no bval and bvec files lie beside it; {cure}"
    )


def _from_array(stored: Stored, options: Options, manifold: str | None) -> Image:
    data, matlab = stored.data, stored.storage.format == "MATLAB"
    if manifold in (None, "spd", "spd1"):
        if found := find_matrices(data, prefer_first=matlab):
            stored.storage.details["matrices_first"] = found[1]
            return decode(stored, options.convention, found[0])
        if 2 <= data.ndim <= 4 and data.shape[-1] == 6:
            stored.storage.details["as_components"] = True
            return decode(stored, options.convention)
        if manifold == "spd1" and data.ndim == 2:
            return from_picture(data, options.sigma, options.rho)
        if data.ndim > 2 and {(2, 2), (3, 3)} & {data.shape[-2:], data.shape[:2] if matlab else ()}:
            raise InputError(
                f"its {shape_text(data.shape)} matrices are not symmetric; symmetrise them first"
            )
    if manifold in (None, "gaussian") and data.ndim > 1:
        if data.shape[-1] == 2:
            return _plain_values(stored, "gaussian")
        if data.ndim == 2 or (data.ndim == 3 and not matlab) or manifold:
            return from_frames(data[None] if data.ndim == 2 else np.moveaxis(data, -1, 0) if matlab else data)
    elif manifold not in (None, "spd", "spd1"):
        return _plain_values(stored, manifold)
    raise InputError(
        f"its array is {shape_text(data.shape)}, not tensors; store (*grid, 3, 3), (3, 3, "
        "*grid) or (*grid, 6)"
    )


def _apply_record(stored: Stored) -> None:
    """An array that mdrgui wrote carries the geometry that its format has no place for."""
    if "affine" in stored.record and stored.affine is None:
        with parsing("an export of mdrgui"):
            stored.affine = checked_affine(np.array(stored.record["affine"], float))
            stored.frame = np.array(stored.record["frame"], float).reshape(3, 3)


def _from_file(path: Path, options: Options) -> Image:
    stored = read_stored(path, _hints(options))
    kind, record = format_of(path).kind, stored.record
    if "map" in record and kind == "array":
        raise InputError(
            f"it is the map {record['map']}, not an image that can be restored; open the tensor file"
        )
    manifold = options.manifold or record.get("manifold")
    _apply_record(stored)
    if kind == "picture" and "manifold" in record:
        stored.data = np.moveaxis(stored.data[..., 0], 0, -1)
        image = _plain_values(stored, record["manifold"])
    elif kind == "picture" and len(stored.data) == 1 and manifold != "gaussian":
        return from_picture(pictures.colours(stored.data[0], backdrop=1), options.sigma, options.rho)
    elif kind == "picture":
        return from_frames(_grey_frames(path, stored))
    else:
        image = (
            _from_volume(path, stored, options, manifold)
            if kind == "volume"
            else _from_array(stored, options, manifold)
        )
    if manifold == "spd1":
        image = replace(image, manifold=manifold)
    if record.get("located") is False:
        image = with_meta(image, located=False)
    return with_meta(image, record={key: record[key] for key in _HISTORY if key in record})


def load_files(paths: Sequence[Path], options: Options) -> Image:
    if not paths:
        raise InputError("no file was given")
    name = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    with about(name), np.errstate(invalid="ignore", over="ignore"):  # any bits may be in a file
        if options.convention is not None:
            parse_convention(options.convention)
        if options.manifold is not None:
            look_up("manifold", options.manifold, MANIFOLDS)
        with parsing("an image"):
            listing = sorted(paths[0].iterdir()) if len(paths) == 1 and paths[0].is_dir() else None
        if listing is not None:
            frames = [
                p for p in listing if split_name(p)[1].lower() in SUFFIXES and not p.name.startswith(".")
            ]
            image = _from_several([path for path in frames if format_of(path).kind != "volume"])
        else:
            image = _from_several(list(paths)) if len(paths) > 1 else _from_file(paths[0], options)
        geometry_of(image)
    return image
