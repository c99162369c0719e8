"""Masks and other scalar volumes, brought onto an image's grid."""

from os import PathLike
from pathlib import Path

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation
from scipy import ndimage

from mdrgui.formats.common.files import about
from mdrgui.formats.pictures import colours
from mdrgui.formats.registry import format_of, read_file
from mdrgui.image import Image, geometry_of, grid_of, kind_of, meta_of, real_array, three_axes
from mdrgui.provenance import AUTOMATIC
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, shape_text
from mdrgui_engine.estimators.masking import Mask, tissue_among_air
from mdrgui_engine.grid.parts import intersection
from mdrgui_engine.grid.states import State, classify


def describe_dropped(mask: Mask) -> str:
    sizes, text = mask.dropped, ""
    if sizes:
        parts = "part" if len(sizes) == 1 else "parts"
        text = f" It leaves out {len(sizes)} smaller {parts}, of {sum(sizes):,} voxels in all."
    return text + (
        f" It leaves out {mask.hollow:,} enclosed voxels that hold only noise." if mask.hollow else ""
    )


def _describe(shape: tuple[int, ...], affine: Array | None) -> str:
    if affine is None:
        return shape_text(shape)
    rows = "; ".join(" ".join(f"{entry + 0:.4g}" for entry in row) for row in affine[:3].round(4))
    return f"{shape_text(shape)} with the affine [{rows}]"


def _reoriented(data: Array, own: Array, grid: tuple[int, ...], affine: Array) -> Array | None:
    """The data in the image's voxel order, if their voxels are the image's."""
    mapping = np.linalg.solve(affine, own)
    orientation = io_orientation(mapping)
    turned = apply_orientation(data, orientation)
    misfit = np.abs(mapping @ inv_ornt_aff(orientation, data.shape) - np.eye(4)) @ [*(np.array(grid) - 1), 1]
    return turned if turned.shape == grid and misfit.max() <= 0.05 else None  # in voxels, at the far corner


def read_scalars(path: Path) -> tuple[Array, Array | None]:
    array = read_file(path)
    if format_of(path).layout == "picture":
        return np.moveaxis(colours(array.data, backdrop=0).max(-1), 0, -1), None
    if array.data.ndim > 3:
        raise InputError(f"it is {shape_text(array.data.shape)}, not one number a voxel; extract one volume")
    return array.data, array.affine if array.oriented else None


def _without_ones(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def on_grid(
    data: Array, grid: tuple[int, ...], own: Array | None = None, affine: Array | None = None
) -> Array:
    """Where either has no affine, the voxels are matched index for index."""
    if own is not None and affine is not None:
        for unit in (1, 1e-3, 1e3):  # tools copy a header's numbers, and drop its unit of microns or metres
            if (
                turned := _reoriented(data, own * [[unit], [unit], [unit], [1]], three_axes(grid), affine)
            ) is not None:
                return turned.reshape(grid)
    elif _without_ones(data.shape) == _without_ones(grid):
        return data.reshape(grid)
    raise InputError(
        f"its grid is {_describe(data.shape, own)}, but the image's is {_describe(grid, affine)}; "
        "resample it to the image"
    )


def as_mask(data: Array) -> Array:
    return (data != 0) & ~np.isnan(data)


def mask_from(source: object, name: str, grid: tuple[int, ...], affine: Array | None) -> Array:
    """From a file or an array of any number type. Anything but 0 and NaN is true."""
    if isinstance(source, str | PathLike):
        with about(source):
            data, own = read_scalars(Path(source))
            return as_mask(on_grid(data, grid, own, affine))
    data = real_array(source, name)
    with about(name):
        return as_mask(on_grid(data, grid))


def placement(image: Image) -> tuple[tuple[int, ...], Array | None]:
    """The grid and affine that another file has to match."""
    return grid_of(image), image.affine if meta_of(image).located else None


def mask_for(image: Image, source: object, name: str) -> Array | None:
    return None if source is None else mask_from(source, name, *placement(image))


def automatic_mask(image: Image) -> Array:
    """Tensors that were fitted here have been masked already."""
    if not kind_of(image).in_space:
        raise InputError(
            f"an automatic mask is for diffusion tensors, not {kind_of(image).name}; give a file"
        )
    states = classify(geometry_of(image), image.values, meta_of(image).support)
    return (
        states > 0 if meta_of(image).fitted else tissue_among_air(image.values, states == State.KNOWN).tissue
    )


def region_for(image: Image, *sources: object) -> Array | None:
    """Where all of the masks that are given are true."""
    masks = [
        automatic_mask(image)
        if isinstance(source, str | Path) and str(source) == AUTOMATIC
        else mask_from(source, "mask", *placement(image))
        for source in sources
        if source is not None
    ]
    return intersection(*masks)


def read_anatomy(path: Path, image: Image) -> Array:
    """A scalar image on the image's grid. It is only looked at, so one on another grid is resampled."""
    grid, affine = placement(image)
    with about(path):
        data, own = read_scalars(path)
        data = np.nan_to_num(data.astype(np.float32), posinf=0, neginf=0)
        if own is None or affine is None:
            return on_grid(data, grid)
        mapping = np.linalg.solve(own, affine).round(5)
        resampled = ndimage.affine_transform(
            data, mapping, output_shape=three_axes(grid), order=1, mode="grid-constant"
        )
        if not resampled.any():
            raise InputError("it does not overlap the image; register it to the image first")
        return resampled.reshape(grid)


def read_labels(path: Path, image: Image) -> Array:
    """Whole numbers on the image's grid, 0 for no region."""
    grid, affine = placement(image)
    with about(path):
        data, own = read_scalars(path)
        data = np.nan_to_num(on_grid(data, grid, own, affine).astype(float), posinf=0.5, neginf=0.5)
        if (np.abs(data - np.rint(data)) > 1e-3).any() or np.abs(data).max() >= 2**31:
            raise InputError("its values are not all whole numbers; resample labels by nearest neighbour")
        if not data.any():
            raise InputError("it is 0 everywhere, so it has no region; choose another")
        return np.rint(data).astype(np.int32)


def same_voxels(first: Image, second: Image) -> bool:
    mapping = np.linalg.solve(first.affine, second.affine)
    return first.values.shape == second.values.shape and np.allclose(mapping, np.eye(4), atol=1e-3)
