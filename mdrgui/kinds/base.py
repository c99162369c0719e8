"""What a kind of value has to declare."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Literal, NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import Chart


class Holds(Flag):
    """What a file can hold."""

    TENSORS_3 = auto()
    TENSORS_2 = auto()
    TENSORS_N = auto()  # of any other size
    VALUES = auto()  # Gaussians and other vectors
    MAPS = auto()
    MASKS = auto()
    ANGLES = auto()
    CRYSTALS = auto()  # with their phases, and only those that were read from this format
    NUMBERS = VALUES | MAPS | MASKS | ANGLES
    ALL = TENSORS_3 | TENSORS_2 | TENSORS_N | NUMBERS


class Map(NamedTuple):
    """Numbers derived from each value."""

    title: str
    compute: Callable[..., Array]
    has_unit: bool = False  # that of the values
    is_vector: bool = False
    axes: Literal["", "own", "scanner"] = ""  # of a direction: those of the values, or the scanner's
    period: float = 0.0  # of an angle, which lies about 0 and has a circular mean
    of_crystals: bool = False  # it is computed from a whole map, and is also given its `Crystals`


# From values, each one's region and the number of regions: means and deviations, `(measures, regions)`.
Moments = Callable[[Array, Array, int], tuple[Array, Array]]


@dataclass(frozen=True)
class ValueKind:
    """What values mean. Every layer asks here, and none tells it from an array's shape."""

    name: str  # in the plural, for messages
    describe: Callable[[Array, str], str]  # one finite value in words, given its unit
    maps: dict[str, Map]
    histograms: tuple[Map, ...]  # the two quantities that show a restoration's bias
    measures: tuple[str, ...] = ()  # the quantities that the table of regions has…
    moments: Moments | None = None  # …and their means and deviations

    stored_as: Holds = Holds.VALUES
    is_matrix: bool = False  # it has a size and a mean eigenvalue, and turns with the axes as Q D Qᵀ
    in_space: bool = False  # it has three axes, which a convention relates to the scanner's
    is_diffusion: bool = False  # its size is a diffusivity, and a scan of it has air around the tissue
    is_direction: bool = False  # it turns with the axes as Q v
    is_rotation: bool = False  # it is shown as a map of grains

    best_unlocated: str = "nlmmse"  # the best model for such values where they are not from a scanner
    additive_noise: bool = False  # the noise adds to the components; otherwise it lies in the tangent space
    chart: type[Chart] = Chart  # in which the guided fill interpolates…
    follows: Literal["fibres", "structure", "edges"] = "edges"  # …and along what

    glyphs: Callable[[Array], Array] | None = None  # the 3×3 tensors whose ellipsoids stand for values
    pointer: Literal["", "line", "arrow"] = ""  # the one glyph of a direction
    cyclic: bool = False  # an angle: it has a cyclic colour map, and fringes that run on through a hole
    pools_glyphs: bool = False  # zoomed out, one glyph stands for a block, where otherwise a map would
    starts_along: bool = False  # glyphs lie along the structure until the user says otherwise
    entries: tuple[str, ...] = ()  # of values with no glyphs: the ones that get panes of their own
    survey: Literal["", "orientation", "fibre"] = ""  # the map that gives the colour survey its hue
    tracts: Callable[[Array], Array] | None = None  # the tensors whose long axes streamlines follow

    @property
    def has_glyphs(self) -> bool:
        return self.glyphs is not None


# Maps that are not derived from the values, but come with an image: the title, and which images have one.
ATTACHED_MAPS = {
    "noise": ("Noise level", "any image"),
    "moved": ("Distance moved", "a restored image"),
    "filled": ("Filled voxels", "a restored image"),
    "uncertainty": ("Uncertainty of the fill", "an image restored with the guided fill"),
}


def entry_map(title: str, k: int) -> Map:
    return Map(title, lambda values: np.where(np.isfinite(values[..., k]), values[..., k], 0))


def numbers_text(values: Array, unit: str = "") -> str:
    return f"{', '.join(f'{value:.3g}' for value in values.ravel())} {unit}".rstrip()


def plain_moments(table: Array, region: Array, count: int) -> tuple[Array, Array]:
    """Of the columns of a table. The deviation is the sample's, as in MRtrix's mrstats."""
    voxels = np.bincount(region, minlength=count)
    means = np.array([np.bincount(region, column, count) for column in table.T]) / np.where(
        voxels, voxels, np.nan
    )
    squares = np.array([np.bincount(region, column**2, count) for column in table.T - means[:, region]])
    return means, np.sqrt(squares / np.where(voxels > 1, voxels - 1, np.nan))
