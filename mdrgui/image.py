"""An image of tensors or distributions, and where it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.crystals import Crystals, without_symmetry
from mdrgui.kinds import value_kind
from mdrgui.kinds.base import ATTACHED_MAPS, ValueKind
from mdrgui.notes import Note, Severity, Topic
from mdrgui.provenance import Reading
from mdrgui_engine.arrays import Array
from mdrgui_engine.crystals.sorting import ABSENT
from mdrgui_engine.crystals.survey import CrystalSurvey
from mdrgui_engine.errors import InputError, look_up, tidied
from mdrgui_engine.estimators.phase import trust_from
from mdrgui_engine.fill.guides import Guidance
from mdrgui_engine.grid.parts import intersection
from mdrgui_engine.manifolds import Manifold, manifold_for
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.survey import Survey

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
    cure: str = ""  # for doubtful ones: the convention that fits


@dataclass(frozen=True)
class Meta:
    """The internal side of an image."""

    frame: Array = field(default_factory=lambda: np.eye(3))  # from the tensors' axes to scanner RAS
    located: bool = False  # whether the affine came from a header
    storage: Storage = field(default_factory=Storage)
    reading: Reading = field(default_factory=Reading)
    notes: tuple[Note, ...] = ()
    support: Array | None = None  # false where the file marks a voxel as background
    tissue: Array | None = None  # the mask that tensors were read or fitted with
    unweighted: Array | None = None  # of the DWI, by which that mask can be judged
    axes: Axes | None = None
    magnitude: Array | None = None  # of the signal whose phase it is
    echoes: tuple["Image", ...] = ()  # if its values are theirs, side by side on one more axis
    crystals: Crystals | None = None  # of an EBSD map
    picture: Array | None = None  # that structure tensors were computed from
    structure: bool = False  # the tensors are structure tensors
    truth: Array | None = None
    fitted: bool = False  # to DWI, in loading
    noise: Noise | None = None  # from the residuals of that fit, or from the magnitude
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

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self._meta.notes))

    def world_values(self) -> Array:
        """The same tensors or directions in scanner RAS axes. Other values are unchanged."""
        if kind_of(self).is_direction:
            return self.values @ self._meta.frame.T
        turned = rotated(self.values, self._meta.frame) if kind_of(self).is_matrix else self.values
        return turned.copy() if turned is self.values else turned

    def map(self, name: str) -> Array:
        """A scalar or vector for each voxel, such as "fa" or "v1"; 0 where there is no value."""
        meta, name = self._meta, tidied(name)
        look_up("map", name, map_titles(self))
        if meta.echoes:
            return np.stack([echo.map(name) for echo in echoes_of(self)], -1)
        if name in meta.maps:
            return meta.maps[name]()
        if name == "noise":
            return noise_map(unsurveyed(self))
        if name in ATTACHED_MAPS:
            raise InputError(f"only {ATTACHED_MAPS[name][1]} has the map {name}")
        derived = kind_of(self).maps[name]
        if derived.of_crystals:
            return derived.compute(self.values, crystals_of(self))
        values = self.world_values() if derived.axes == "scanner" else self.values
        return derived.compute(masked(values, meta.support))

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_survey", "_trust", "_labelled")
        }


def meta_of(image: Image) -> Meta:
    return image._meta


def with_meta(image: Image, **changes: Any) -> Image:
    return replace(image, _meta=replace(image._meta, **changes))


def reading_of(image: Image) -> Reading:
    return image._meta.reading


def with_notes(image: Image, *notes: Note, replacing: Topic | None = None) -> Image:
    """Warnings come first, and then how the tensors were read."""
    kept = [note for note in image._meta.notes if note.topic != replacing]
    ranked = sorted((*kept, *notes), key=lambda n: (n.severity != Severity.WARNING, n.topic != Topic.ORDER))
    return with_meta(image, notes=tuple(ranked))


def warnings_of(image: Image) -> list[str]:
    return [str(note) for note in image._meta.notes if note.severity == Severity.WARNING]


def crystals_of(image: Image) -> Crystals:
    """Of an image of rotations."""
    crystals = image._meta.crystals or without_symmetry(image.values.shape[:-1])
    if image.values.shape != (*crystals.of_points.shape, 4):
        raise InputError("the values are no longer on the grid of their map; restore a part with mask=")
    return crystals


def values_of(image: Image) -> Array:
    """As its geometry has them, which for crystals is with their phases."""
    if not image._meta.crystals:
        return image.values
    if "_labelled" not in vars(image):
        vars(image)["_labelled"] = crystals_of(image).labelled(image.values)
    labelled: Array = vars(image)["_labelled"]
    return labelled


def with_values(image: Image, values: Array, filled: Array) -> Image:
    """The inverse of `values_of`."""
    if not (crystals := image._meta.crystals):
        return replace(image, values=values)
    phases = np.where(filled, values[..., 4], crystals.of_points).astype(np.int16)
    return with_meta(
        replace(image, values=values[..., :4].copy()),
        crystals=replace(
            crystals, of_points=phases, filled=filled if crystals.filled is None else filled | crystals.filled
        ),
    )


def geometry_of(image: Image) -> Manifold:
    if image._meta.crystals:
        return image._meta.crystals.grains.space
    return manifold_for(image.manifold, image.values.shape[: -1 if image._meta.echoes else None])


def kind_of(image: Image) -> ValueKind:
    return value_kind(image.manifold, image.values.shape[-1], image._meta.structure)


def map_titles(image: Image) -> dict[str, str]:
    """Of every map that the image has, or will have once it is restored."""
    return {name: entry[0] for name, entry in (kind_of(image).maps | ATTACHED_MAPS).items()}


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


def guidance_for(image: Image) -> Guidance:
    """Directions without a header need not point along their grid."""
    kind = kind_of(image)
    follow = "edges" if kind.is_direction and not image._meta.located else kind.follows
    return Guidance(follow, kind.chart, rotation_of(image.affine).T @ image._meta.frame, kind.cyclic)


def trust_of(image: Image) -> Array | None:
    """The factor on each voxel's data term."""
    if image._meta.magnitude is None:
        return None
    if "_trust" not in vars(image):
        vars(image)["_trust"] = trust_from(image._meta.magnitude, limit_of(image))
    trust: Array = vars(image)["_trust"]
    return trust


def limit_of(image: Image) -> Array | None:
    """Where the file and the mask that it was read with allow tissue; None for everywhere."""
    support, tissue = image._meta.support, image._meta.tissue
    # A script may have cropped the values, which leaves a fit's mask behind. Its air is empty anyway.
    return intersection(support, tissue if tissue is not None and tissue.shape == grid_of(image) else None)


def survey_of(image: Image) -> Survey:
    """Its voxels' states and noise. The first call takes a pass over the image, which then keeps them."""
    if "_survey" not in vars(image) and (crystals := image._meta.crystals):
        vars(image)["_survey"] = CrystalSurvey(
            crystals.grains, values_of(image), crystals.of_points == ABSENT
        )
    elif "_survey" not in vars(image):
        additive, fitted = kind_of(image).additive_noise, image._meta.noise
        vars(image)["_survey"] = Survey(geometry_of(image), image.values, limit_of(image), additive, fitted)
    survey: Survey = vars(image)["_survey"]
    return survey


def unsurveyed(image: Image) -> Image:
    """For an image from the caller, who may write to its values between two calls."""
    return replace(image)


def noise_map(image: Image, region: Array | None = None) -> Array:
    return survey_of(image).noise(region)[()].level.copy()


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
    geometry_of(image)  # refuses a wrong shape
    if kind_of(image).is_matrix and asymmetry(image.values) > ASYMMETRY_LIMIT:
        raise InputError("the matrices are not symmetric; check that they are on the array's last two axes")
    return image
