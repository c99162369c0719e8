"""Whether what a restoration has removed looks like noise, or holds structure.

Noise has a known strength, and a known correlation between neighbours. A restoration that removes only noise
can remove no more than that, and takes the finest part first. So the removed part holds structure if it is
clearly stronger than the noise, or clearly more alike between neighbours. The second test hardly depends on
the noise model, and so also finds structure that the model has taken for noise.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, dot, gather, norm
from mdrgui_engine.gain.halves import LEAST_JUDGED
from mdrgui_engine.gain.sample import Tile, differences, tiles_of_problem
from mdrgui_engine.solvers.iterate import Iterate

# Chosen by hand, and tried on the data of benchmarks/check.py:
_STRONGER, _MORE_ALIKE = (
    1.25,
    0.25,
)  # the least clear excess: a factor on the RMS, and a sum to the correlation
_OUTLIERS = 0.05  # the share of the largest moves, which are shortened so that removed outliers do not decide
_NOTHING = 1e-6  # a geodesic distance, over that between neighbours, that is only rounding


class Removed(NamedTuple):
    """What a restoration has removed from the known voxels.

    strength: its RMS over that of the noise, or infinity if no noise was found.
    correlation: its mean correlation between neighbours, less that of the noise.
    """

    strength: float
    correlation: float

    @property
    def holds_structure(self) -> bool:
        return self.strength > _STRONGER or self.correlation > _MORE_ALIKE


def _sums(tile: Tile, points: Array) -> Array:
    """Return a tile's count, the squares of its moves, and their products and squares along the edges."""
    problem = tile.problem
    manifold, noise = problem.manifold, problem.noise
    moved = differences(problem, problem.data, points)
    moved = tile.in_noise_levels(moved) if noise.medians.variance else moved
    lengths = norm(moved)
    if (longest := np.quantile(lengths[tile.counted], 1 - _OUTLIERS)) > 0:
        moved *= longest / np.maximum(lengths, longest)
    tails, heads, expected = tile.neighbours()
    here, there = gather(moved, tails), gather(moved, heads)
    if not problem.additive:
        segments = manifold.segment(gather(problem.data, tails), gather(problem.data, heads))
        here = manifold.transport(segments.turn(), here)
    power = (dot(here, here) + dot(there, there)) / 2
    excess = dot(here, there) - expected * power
    return np.array([tile.counted.sum(), dot(moved, moved)[tile.counted].sum(), excess.sum(), power.sum()])


def removed_by(iterate: Iterate) -> Removed | None:
    """Examine a sample of what was removed. None if next to nothing was, or if there are too few voxels."""
    problem, points = iterate.problem, iterate.points
    tiles = tiles_of_problem(problem)
    if sum(np.count_nonzero(tile.counted) for tile in tiles) < LEAST_JUDGED:
        return None
    parts = [(tile, gather(points, tile.number)) for tile in tiles]
    moves = np.concatenate([tile.problem.distances(tile.problem.data, own) for tile, own in parts])
    steps = np.concatenate([tile.problem.edge_lengths(tile.problem.data) for tile in tiles])
    if not moves.sum() > _NOTHING * steps.sum():
        return None
    count, squares, excess, power = np.sum([_sums(*part) for part in parts], 0)
    if not power > 0:
        return None
    freedom, has_noise = problem.manifold.dim - problem.additive, problem.noise_summary.medians.variance > 0
    return Removed(float(np.sqrt(squares / count / freedom)) if has_noise else np.inf, float(excess / power))
