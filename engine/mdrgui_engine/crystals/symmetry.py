"""The 11 Laue groups. Diffraction cannot see an inversion, so only their rotations matter."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

# In the order of their numbers in the International Tables, each with SciPy's name for its rotations.
LAUE_GROUPS = {
    "-1": "C1", "2/m": "C2", "mmm": "D2", "4/m": "C4", "4/mmm": "D4", "-3": "C3", "-3m": "D3",
    "6/m": "C6", "6/mmm": "D6", "m-3": "T", "m-3m": "O",
}  # fmt: skip
_QUARTER_TURN = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])


class Symmetry(NamedTuple):
    """A Laue group, and how it lies in the crystal's axes.

    `axis` is the unique axis of a monoclinic crystal, or the axis along a of a hexagonal or trigonal one.
    """

    laue: str
    axis: str = ""

    def to_standard(self) -> Array:
        """Return the rotation into axes in which the main axis is z, and any two-fold axis across it is x."""
        if self.laue == "2/m":
            return np.roll(np.eye(3), 2 - "xyz".index(self.axis or "z"), 0)
        return _QUARTER_TURN if self == ("-3m", "y") else np.eye(3)

    def others(self) -> list["Symmetry"]:
        """Return the same group as other conventions lay it into the crystal's axes."""
        axes = {"2/m": "xyz", "-3m": "xy"}.get(self.laue, "")
        return [self._replace(axis=axis) for axis in axes if axis != self.axis]


@cache
def rotations_of(symmetry: Symmetry) -> Array:
    """Return the group's rotations as quaternions with the scalar first, `(count, 4)`."""
    from scipy.spatial.transform import Rotation  # here, because it is slow to import

    frame = Rotation.from_matrix(symmetry.to_standard())
    group = Rotation.create_group(LAUE_GROUPS[symmetry.laue])
    return (frame.inv() * group * frame).as_quat(scalar_first=True)
