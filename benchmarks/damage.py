"""Real orientation maps with known damage, and the errors that are left of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import mdrgui
from mdrgui.image import with_meta
from mdrgui.kinds.orientations import CrystalOrientations
from mdrgui.render.scales import crystals_of
from mdrgui_engine.crystals.symmetry import rotations_of


class Errors(NamedTuple):
    kept: float  # degrees
    filled: float
    wrong: float  # per cent


def damaged(image: mdrgui.Image, seed: int = 0, noise: float = 0.5) -> tuple[mdrgui.Image, np.ndarray]:
    """A tenth of the indexed points are lost, and the others turned by so many degrees about each axis."""
    rng, crystals = np.random.default_rng(seed), crystals_of(image)
    indexed = crystals.of_points > 0
    lost, values = indexed & (rng.random(indexed.shape) < 0.1), image.values.copy()
    turns = Rotation.from_rotvec(rng.normal(0, noise, (indexed.sum(), 3)), degrees=True)
    values[indexed] = (turns * Rotation.from_quat(values[indexed], scalar_first=True)).as_quat(
        scalar_first=True
    )
    values[lost] = np.nan
    kind = CrystalOrientations(crystals=replace(crystals, of_points=crystals.of_points * ~lost))
    return with_meta(replace(image, values=values), kind=kind), lost


def misorientations(image: mdrgui.Image, other: mdrgui.Image, cells=None, others=None) -> np.ndarray:
    """In degrees. They are 180 between phases, and where a point is unindexed."""
    cells = np.arange(image.values[..., 0].size) if cells is None else cells
    others = cells if others is None else others
    first, second = crystals_of(image).of_points.ravel()[cells], crystals_of(other).of_points.ravel()[others]
    found = np.full(len(cells), 180.0)
    for number, phase in enumerate(crystals_of(image).phases, 1):
        if (both := (first == number) & (second == number) & (others >= 0)).any():
            a, b = (
                Rotation.from_quat(one.values.reshape(-1, 4)[index[both]], scalar_first=True)
                for one, index in ((image, cells), (other, others))
            )
            cosines = np.abs((a.inv() * b).as_quat(scalar_first=True) @ rotations_of(phase.symmetry).T)
            found[both] = np.degrees(2 * np.arccos(cosines.max(1).clip(max=1)))
    return found


def errors(truth: mdrgui.Image, restored: mdrgui.Image, lost: np.ndarray) -> Errors:
    """RMS and capped at 5°, over the points that are within 5° of all their nearest neighbours."""
    lattice, cells, lost = crystals_of(truth).grains.lattice, np.arange(lost.size), lost.ravel()
    around = lattice.neighbours(cells, lattice.around(1))
    interior = np.all([misorientations(truth, truth, cells, others) < 5 for others in around], axis=0)
    apart = misorientations(truth, restored)
    kept, filled = (np.sqrt(np.mean(apart[interior & which].clip(max=5) ** 2)) for which in (~lost, lost))
    return Errors(kept, filled, 100 * np.mean(apart[lost] > 10))
