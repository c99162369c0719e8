"""An image of tensors or distributions, and where it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.values import ATTACHED_MAPS, ValueKind, value_kind
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, look_up, tidied
from mdrgui_engine.fill.guides import Guidance
from mdrgui_engine.grid.states import State, classify
from mdrgui_engine.manifolds import Manifold, manifold_for
from mdrgui_engine.noise.from_values import noise_from_values
from mdrgui_engine.noise.model import Noise

# Pictures are indexed (row, column), with rows running down.
RASTER = np.array([[0.0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


class Details(TypedDict, total=False):
    """What some formats note of a file. Plain JSON, because projects store it."""

    header: str  # NIfTI: the whole header, in base 64
    bucket: bool  # NIfTI: five axes and no intent, as AFNI writes
    scaling: tuple[float, float]  # NIfTI and MRtrix: the slope and the intercept
    components_first: bool  # MRtrix: a voxel's components lie side by side. NumPy: `(components, *grid)`
    space: str  # NRRD: the header's fields of these names…
    kind: str
    encoding: str
    frame: list[list[float]]  # …its measurement frame…
    axis: int  # …and which axis has the components
    variable: str  # MATLAB, NumPy and VTK: the array's name
    hdf5: bool  # MATLAB: version 7.3
    cells: bool  # MATLAB: six cells, as ExploreDTI writes
    components: int  # VTK: six or nine
    matrices_first: bool  # MATLAB and NumPy: `(n, n, *grid)`
    as_components: bool  # MATLAB and NumPy: `(*grid, 6)`


@dataclass(frozen=True)
class Storage:
    """How a file held its array, so that an export can hold it alike."""

    format: str = ""
    dtype: str = "<f8"
    details: Details = field(default_factory=lambda: Details())
    arrays: dict[str, Array] = field(default_factory=dict)


class Axes(NamedTuple):
    """What the fibres say of the axes that a volume's tensors were read in."""

    verdict: str  # "confirmed", "corrected", "assumed" or "doubtful"
    text: str
    cure: str = ""  # for doubtful ones: the convention that fits


@dataclass(frozen=True)
class Meta:
    """The internal side of an image."""

    frame: Array = field(default_factory=lambda: np.eye(3))  # from the tensors' axes to scanner RAS
    located: bool = False  # whether the affine came from a header
    storage: Storage = field(default_factory=Storage)
    source: tuple[str, ...] = ()  # what `load` was given…
    options: dict[str, Any] = field(default_factory=dict)  # …and with which keywords
    files: tuple[str, ...] = ()  # every file that was read for it
    warnings: tuple[str, ...] = ()  # the notes that must not be missed
    support: Array | None = None  # false where the file marks a voxel as background
    region: Array | None = None  # the mask that `load` was given for tensors
    axes: Axes | None = None
    has_air: bool = False  # noise around the tissue, where no mask was used
    picture: Array | None = None  # that structure tensors were computed from
    structure: bool = False  # the tensors are structure tensors, even with no picture
    truth: Array | None = None
    fitted: bool = False  # to DWI, in loading
    noise: Noise | None = None  # from the residuals of that fit
    maps: dict[str, Callable[[], Array]] = field(default_factory=dict)  # some of ATTACHED_MAPS
    record: dict[str, Any] = field(default_factory=dict)  # of the restoration that made this image


def three_axes(shape: Sequence[int]) -> tuple[int, ...]:
    """A shape's first three lengths, with 1 for the axes that it lacks."""
    return (*shape, 1, 1)[:3]


def rotation_of(affine: Array) -> Array:
    """The affine's unit columns, made exactly orthogonal."""
    columns = affine[:3, :3] / voxel_sizes(affine)
    if np.array_equal(columns.T @ columns, np.eye(3)):
        return columns
    left, _, right = np.linalg.svd(columns)
    return left @ right


def rotated(tensors: Array, rotation: Array) -> Array:
    """Q D Qᵀ. Two-dimensional tensors take Q's upper left corner, if Q keeps their plane."""
    n = tensors.shape[-1]
    q = rotation[:n, :n]
    if (
        n not in (2, 3)
        or np.allclose(q, np.eye(n), rtol=0, atol=1e-14)
        or not np.allclose(q @ q.T, np.eye(n), atol=1e-3)
    ):
        return tensors
    with np.errstate(invalid="ignore"):
        flat = tensors.reshape(-1, n * n) @ np.kron(q, q).T
    mirror = np.arange(n * n).reshape(n, n)
    return flat[:, np.minimum(mirror, mirror.T)].reshape(tensors.shape)


@dataclass(frozen=True, eq=False)
class Image:
    """Made by `mdrgui.load` and `mdrgui.restore`; its constructor is internal.

    values: float64 `(*grid, n, n)` or `(*grid, k)`, in the file's voxel order, axes and units.
    manifold: the name of the values' geometry.
    affine: from voxel indices to scanner RAS.
    convention: the component order and frame that the file was read with.
    notes: what was assumed, and why.
    """

    values: Array = field(repr=False)
    manifold: str = "spd"
    affine: Array = field(default_factory=lambda: np.eye(4), repr=False)
    convention: str = ""
    notes: tuple[str, ...] = ()
    _meta: Meta = field(default_factory=Meta, repr=False)

    def world_values(self) -> Array:
        """The same tensors in scanner RAS axes. Other values are unchanged."""
        turned = rotated(self.values, self._meta.frame) if is_tensors(self) else self.values
        return turned.copy() if turned is self.values else turned

    def map(self, name: str) -> Array:
        """A scalar or vector for each voxel, such as "fa" or "v1"; 0 where there is no value."""
        meta, name = self._meta, tidied(name)
        look_up("map", name, map_titles(self))
        if name in meta.maps:
            return meta.maps[name]()
        if name == "noise":
            return noise_of(self).level.copy()
        if name in ATTACHED_MAPS:
            raise InputError(f"only {ATTACHED_MAPS[name][1]} has the map {name}")
        values = self.world_values() if name == "colour-fa" else self.values
        return kind_of(self).maps[name].compute(masked(values, meta.support))


def meta_of(image: Image) -> Meta:
    return image._meta


def with_meta(image: Image, **changes: Any) -> Image:
    return replace(image, _meta=replace(image._meta, **changes))


def with_remarks(image: Image, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> Image:
    """A warning is a note too, and comes first."""
    image = replace(image, notes=(*warnings, *image.notes, *notes))
    return with_meta(image, warnings=(*image._meta.warnings, *warnings))


def geometry_of(image: Image) -> Manifold:
    return manifold_for(image.manifold, image.values.shape)


def is_structure(image: Image) -> bool:
    return image._meta.structure or image._meta.picture is not None or image.manifold == "spd1"


def kind_of(image: Image) -> ValueKind:
    return value_kind(image.manifold, image.values.shape[-1], is_structure(image))


def map_titles(image: Image) -> dict[str, str]:
    """Of every map that the image has, or will have once it is restored."""
    return {name: entry[0] for name, entry in (kind_of(image).maps | ATTACHED_MAPS).items()}


def is_tensors(image: Image) -> bool:
    return len(geometry_of(image).value_shape) == 2


def grid_of(image: Image) -> tuple[int, ...]:
    return image.values.shape[: -len(geometry_of(image).value_shape)]


def spacing_of(image: Image) -> tuple[float, ...]:
    lengths = voxel_sizes(image.affine)[: len(grid_of(image))]
    # Headers are single precision, so equal spacings of an oblique scan differ in the seventh digit.
    return tuple(float(f"{length:.6g}") for length in lengths)


def guidance_for(image: Image) -> Guidance:
    """What a fill follows. A bare 2×2 tensor may be of diffusion or structure, so the edges decide."""
    to_grid = rotation_of(image.affine).T @ image._meta.frame
    if is_structure(image):
        return Guidance("structure", to_grid)
    return Guidance("fibres", to_grid) if kind_of(image).tensor_size == 3 else Guidance()


def limit_of(image: Image) -> Array | None:
    """Where the file and the mask that it was loaded with allow tissue; None for everywhere."""
    limits = [limit for limit in (image._meta.support, image._meta.region) if limit is not None]
    return np.logical_and.reduce(limits) if limits else None


def noise_of(image: Image, states: Array | None = None, part: tuple[slice, ...] = ()) -> Noise:
    """In a part of the image whose voxels have these states. Only the known ones are read."""
    manifold, meta = geometry_of(image), image._meta
    states = classify(manifold, image.values, limit_of(image)) if states is None else states
    return noise_from_values(
        manifold, image.values[part], states == State.KNOWN, meta.noise and meta.noise[part]
    )


def masked(values: Array, support: Array | None) -> Array:
    return (
        values
        if support is None
        else np.where(np.expand_dims(support, tuple(range(support.ndim, values.ndim))), values, 0)
    )


def real_array(data: object, what: str) -> Array:
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"{what} is not a rectangular array") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return array


def asymmetry(matrices: Array) -> float:
    """The largest difference between mirrored entries, as a share of that matrix's diagonal."""
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        size = sum(np.abs(matrices[..., k, k], dtype=float) for k in range(matrices.shape[-1]))
        shares = (
            np.abs(matrices[..., i, j].astype(float) - matrices[..., j, i]) / size
            for i, j in zip(rows, columns, strict=True)
        )
        return max((float(np.max(share, where=~np.isnan(share), initial=0)) for share in shares), default=0.0)


ASYMMETRY_LIMIT = 1e-4


def image_from_array(data: object, manifold: str) -> Image:
    image = Image(real_array(data, "the values").astype(float, copy=False), manifold)
    if is_tensors(image) and asymmetry(image.values) > ASYMMETRY_LIMIT:
        raise InputError("the matrices are not symmetric; check that they are on the array's last two axes")
    return image
