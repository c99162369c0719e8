"""The states and the noise of an orientation map."""

import numpy as np
from scipy.special import chdtri

from mdrgui_engine.arrays import Array, dot
from mdrgui_engine.crystals.grains import Grains
from mdrgui_engine.crystals.sorting import states_of
from mdrgui_engine.grid.parts import LEAST_SAMPLES, Box, thinned
from mdrgui_engine.noise.model import Noise, NoiseMedians
from mdrgui_engine.noise.whole import WholeNoise
from mdrgui_engine.progress import step
from mdrgui_engine.statistics import ImageStatistics

_NOISE_SAMPLE = 30_000  # the most points at which the noise is measured. Chosen by hand.


def _second_differences(grains: Grains, values: Array, known: Array) -> tuple[Array, Array]:
    """Return the squared second differences over three points in line in a grain, and their phases."""
    cells = thinned(np.flatnonzero(known), _NOISE_SAMPLE)
    flat, flags = values.reshape(-1, 5), np.append(known, False)
    lattice, squares, phases = grains.lattice, [], []
    for offset in lattice.ahead(1):
        ends = lattice.neighbours(cells, np.array([offset, lattice.opposite(offset[None])[0]]))
        complete = flags[ends].all(0)
        centre, ahead, behind = (grains.space.pack(flat[index[complete]]) for index in (cells, *ends))
        inside = grains.alike(centre, ahead) & grains.alike(centre, behind)
        bend = grains.space.log(centre, ahead) + grains.space.log(centre, behind)
        squares.append(dot(bend, bend)[inside])
        phases.append(centre[4, inside])
    return np.concatenate(squares), np.concatenate(phases)


class PhaseNoise(WholeNoise):
    """The noise of an orientation map: a level for each crystal phase, from its median second difference.

    An evenly bent grain has no second difference, so bending is not taken for noise.
    """

    def __init__(self, grains: Grains, values: Array, known: Array) -> None:
        squares, phases = _second_differences(grains, values, known)

        def level_of(squares: Array) -> float:
            return float(np.sqrt(np.median(squares) / (6 * chdtri(3, 0.5)))) if len(squares) else 0.0

        usual = level_of(squares)
        level = np.where(known, usual, 0)
        for phase in np.flatnonzero(np.bincount(phases.astype(int)) >= LEAST_SAMPLES):
            level[known & (values[..., 4] == phase)] = level_of(squares[phases == phase])
        self.medians = NoiseMedians(usual, usual**2, 1.0)
        self.sample = Noise(level, np.eye(3), (0.0,) * known.ndim, medians=self.medians)

    def __getitem__(self, part: Box) -> Noise:
        return self.sample[part]


class CrystalStatistics(ImageStatistics):
    """The states and the noise of an orientation map.

    `absent` marks where the scan has no point. Those places stay outside even if they are painted.
    """

    @step("Sorting the points")
    def __init__(self, grains: Grains, values: Array, absent: Array) -> None:
        self._grains, self._values, self._absent, self.typical = grains, values, absent, 1.0
        self._point_states = states_of(grains, values, absent)

    def _unmasked(self, region: Array | None, inpaint: Array | None) -> Array:
        return self._point_states

    def states(self, part: Box = (), region: Array | None = None, inpaint: Array | None = None) -> Array:
        return super().states(part, region, None if inpaint is None else inpaint & ~self._absent)

    def noise(self, region: Array | None = None, inpaint: Array | None = None) -> WholeNoise:
        return PhaseNoise(self._grains, self._values, self.known(None, inpaint))
