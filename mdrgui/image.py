"""An image of tensors or distributions, and where it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypedDict, TypeVar, cast

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.kinds import kind_for
from mdrgui.kinds.base import Kind
from mdrgui.notes import Note, Severity, Topic
from mdrgui.provenance import DataSource
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, look_up, normalised_name
from mdrgui_engine.grid.parts import intersection
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.statistics import ImageStatistics

T = TypeVar("T")
# Maps that are not derived from the values, but come with an image: the title, and which images have one.
ATTACHED_MAPS = {
    "noise": ("Noise level", "any image"),
    "moved": ("Distance moved", "a restored image"),
    "filled": ("Filled voxels", "a restored image"),
    "uncertainty": ("Uncertainty of the fill", "an image restored with the guided fill"),
}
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
    assembled: bool  # the tensors were put together from six files
    unread: str  # what else the file holds, in words: other variables, echoes or channels
    phase: list[float]  # of angles: their `PhaseScale`, and the highest number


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
    fix: str = ""  # for doubtful ones: the convention that fits


@dataclass(frozen=True)
class Meta:
    """The internal side of an image."""

    frame: Array = field(default_factory=lambda: np.eye(3))  # from the tensors' axes to scanner RAS
    located: bool = False  # whether the affine came from a header
    storage: Storage = field(default_factory=Storage)
    data_source: DataSource = field(default_factory=DataSource)
    origin: DataSource | None = None  # if `data_source` is of a project: how that project's input was read
    moved: dict[str, str] = field(default_factory=dict)  # new paths of files that moved with their project
    notes: tuple[Note, ...] = ()
    support: Array | None = None  # false where the file marks a voxel as background
    tissue: Array | None = None  # the mask that tensors were read or fitted with
    axes: Axes | None = None
    echoes: tuple["Image", ...] = ()  # if its values are theirs, side by side on one more axis
    truth: Array | None = None
    maps: dict[str, Callable[[], Array]] = field(default_factory=dict)  # some of ATTACHED_MAPS
    record: dict[str, Any] = field(default_factory=dict)  # of the restoration that made this image
    kind: Kind | None = None  # with its extra data; None lets `Image` take the manifold's default kind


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


@dataclass(frozen=True, eq=False)
class Image:
    """Made by `mdrgui.load` and `mdrgui.restore`; its constructor is internal.

    values: float64 `(*grid, n, n)` or `(*grid, k)`, in the file's voxel order, axes and units. Angles are
        in radians, as `(*grid,)` or `(*grid, echoes)`.
    manifold: the name of the values' geometry.
    affine: from voxel indices to scanner RAS.
    convention: the component order and frame that the file was read with.
    notes: what was assumed, and why.
    """

    values: Array = field(repr=False)
    manifold: str = "spd"
    affine: Array = field(default_factory=lambda: np.eye(4), repr=False)
    convention: str = ""
    _meta: Meta = field(default_factory=Meta, repr=False)

    def __post_init__(self) -> None:
        if not (self._meta.kind and self._meta.kind.fits(self.manifold, self.values.shape)):
            object.__setattr__(self, "_meta", replace(self._meta, kind=kind_for(self.values, self.manifold)))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self._meta.notes))

    def world_values(self) -> Array:
        """The same tensors or directions in scanner RAS axes. Other values are unchanged."""
        turned = kind_of(self).rotated(self.values, self._meta.frame)
        return turned.copy() if turned is self.values else turned

    def map(self, name: str) -> Array:
        """A scalar or vector for each voxel, such as "fa" or "v1"; 0 where there is no value."""
        meta, name = self._meta, normalised_name(name)
        look_up("map", name, map_titles(self))
        if meta.echoes:
            return np.stack([echo.map(name) for echo in echoes_of(self)], -1)
        if name in meta.maps:
            return meta.maps[name]()
        if name == "noise":
            return noise_map(uncached(self))
        if name in ATTACHED_MAPS:
            raise InputError(f"only {ATTACHED_MAPS[name][1]} has the map {name}")
        derived = kind_of(self).maps[name]
        values = self.world_values() if derived.axes == "scanner" else self.values
        return derived.compute(masked(values, meta.support))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}


def meta_of(image: Image) -> Meta:
    return image._meta


def with_meta(image: Image, **changes: Any) -> Image:
    return replace(image, _meta=replace(image._meta, **changes))


def data_source_of(image: Image) -> DataSource:
    return image._meta.data_source


def with_notes(image: Image, *notes: Note, replacing: Topic | None = None) -> Image:
    """Warnings come first, and then how the tensors were read."""
    kept = [note for note in image._meta.notes if note.topic != replacing]
    ranked = sorted((*kept, *notes), key=lambda n: (n.severity != Severity.WARNING, n.topic != Topic.ORDER))
    return with_meta(image, notes=tuple(ranked))


def warnings_of(image: Image) -> list[str]:
    return [str(note) for note in image._meta.notes if note.severity == Severity.WARNING]


def kind_of(image: Image) -> Kind:
    assert image._meta.kind
    return image._meta.kind


def with_kind(image: Image, key: str) -> Image:
    """Return the image as the kind that `kind=` names."""
    kind, own = kind_for(image.values, image.manifold, key), kind_of(image)
    if own.computed_from and kind.key != own.key:
        raise InputError(
            f"values computed from {own.computed_from} are of the kind {own.key}, not {key}; leave kind out"
        )
    return image if kind.key == own.key else with_meta(image, kind=kind)


def _cached(image: Image, name: str, compute: Callable[[], T]) -> T:
    """Compute something once for each image. `uncached` and pickling drop what has been kept."""
    cache = vars(image).setdefault("_cache", {})
    if name not in cache:
        cache[name] = compute()
    return cast(T, cache[name])


def values_of(image: Image) -> Array:
    """Return the values in the form that the image's manifold takes, which for EBSD includes the phases."""
    return _cached(image, "values", lambda: kind_of(image).on_manifold(image.values))


def geometry_of(image: Image) -> Manifold:
    shape = image.values.shape[: -1 if image._meta.echoes else None]
    return _cached(image, "geometry", lambda: kind_of(image).geometry(image.manifold, shape))


def map_titles(image: Image) -> dict[str, str]:
    """Of every map that the image has, or will have once it is restored."""
    return {name: entry[0] for maps in (kind_of(image).maps, ATTACHED_MAPS) for name, entry in maps.items()}


def grid_of(image: Image) -> tuple[int, ...]:
    return image.values.shape[
        : image.values.ndim - len(geometry_of(image).value_shape) - bool(image._meta.echoes)
    ]


def echoes_of(image: Image) -> list[Image]:
    """The images that are restored, each by itself. Most files have one."""
    echoes = image._meta.echoes
    return [replace(echo, values=image.values[..., k].copy()) for k, echo in enumerate(echoes)] or [image]


def with_echoes(image: Image, echoes: Sequence[Image]) -> Image:
    """The inverse of `echoes_of`. All else is the image's."""
    together = replace(image, values=np.stack([echo.values for echo in echoes], -1))
    return with_meta(together, echoes=tuple(echoes))


def spacing_of(image: Image) -> tuple[float, ...]:
    lengths = voxel_sizes(image.affine)[: len(grid_of(image))]
    # Headers are single precision, so equal spacings of an oblique scan differ in the seventh digit.
    return tuple(float(f"{length:.6g}") for length in lengths)


def data_weights_of(image: Image) -> Array | None:
    """Return the factor on each voxel's data term, or None if all are 1."""
    return _cached(image, "weights", lambda: kind_of(image).data_weights(limit_of(image)))


def limit_of(image: Image) -> Array | None:
    """Where the file and the mask that it was read with allow tissue; None for everywhere."""
    support, tissue = image._meta.support, image._meta.tissue
    # A script may have cropped the values, which leaves a fit's mask behind. Its air is empty anyway.
    return intersection(support, tissue if tissue is not None and tissue.shape == grid_of(image) else None)


def statistics_of(image: Image) -> ImageStatistics:
    """Its voxels' states and noise. The first call takes a pass over the image, which then keeps them."""
    return _cached(
        image,
        "statistics",
        lambda: kind_of(image).statistics(geometry_of(image), values_of(image), limit_of(image)),
    )


def uncached(image: Image) -> Image:
    """For an image from the caller, who may write to its values between two calls."""
    return replace(image)


def noise_map(image: Image, region: Array | None = None) -> Array:
    return statistics_of(image).noise(region)[()].level.copy()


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


def image_from_array(data: object, manifold: str, kind: str | None = None) -> Image:
    values = real_array(data, "the values").astype(float, copy=False)
    image = Image(values, manifold, _meta=Meta(kind=kind_for(values, manifold, kind)))
    if len(geometry_of(image).value_shape) == 2 and asymmetry(values) > ASYMMETRY_LIMIT:
        raise InputError("the matrices are not symmetric; check that they are on the array's last two axes")
    return image
