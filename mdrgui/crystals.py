"""What an orientation map has besides its rotations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.crystals.grains import Grains
from mdrgui_engine.crystals.symmetry import Symmetry, rotations_of
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.manifolds.rotation import Orientations

GRAIN_ANGLE = 5.0  # degrees


class Phase(NamedTuple):
    name: str
    symmetry: Symmetry


@dataclass(frozen=True, eq=False)
class Crystals:
    phases: tuple[Phase, ...]
    of_points: Array  # on the grid: the phase from 1, 0 where unindexed, and −1 where the file has no point
    shifted: int | None = None  # as in `Lattice`
    contrast: Array | None = None  # of the bands, or the image quality
    grain_angle: float = GRAIN_ANGLE
    filled: Array | None = None  # of a restored map

    @cached_property
    def grains(self) -> Grains:
        space = Orientations([rotations_of(phase.symmetry) for phase in self.phases])
        return Grains(
            space, Lattice(self.of_points.shape, self.shifted), np.radians(self.grain_angle), self.contrast
        )

    def labelled(self, quaternions: Array) -> Array:
        """As `Orientations` has its values: each with its phase, and NaN where there is none."""
        values = np.concatenate([quaternions, self.of_points[..., None]], -1)
        values[(self.of_points <= 0) | ~np.isfinite(quaternions).all(-1) | ~quaternions.any(-1)] = np.nan
        return values


def without_symmetry(grid: tuple[int, ...]) -> Crystals:
    """For plain rotations, which are then shown and measured as a triclinic crystal's."""
    return Crystals((Phase("", Symmetry("-1")),), np.ones(grid, np.int16))
