"""Tiles of a problem on which a restoration is examined, and differences in the coordinates of its noise."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import bounding_box, widened
from mdrgui_engine.grid.sampling import typical_tiles
from mdrgui_engine.tensors.components import to_components, trace_free

# Chosen by hand:
_VOXELS, _TILE_CELLS = 9000, 1400  # counted voxels in the sample, and grid cells in a tile
_RIM = 2  # voxels around a tile that are restored but not counted, since they have lost neighbours


class Tile(NamedTuple):
    """A part of a problem, with n voxels.

    number: `(n,)`, each voxel's number in the whole problem.
    counted: `(n,)`, true for the known voxels that are not in the rim.
    """

    problem: Problem
    number: Array
    counted: Array

    def in_noise_levels(self, vectors: Array, voxels: Array | slice = slice(None)) -> Array:
        """Return the vectors of these voxels over their noise levels, or 0 where no noise was found."""
        level = np.sqrt(self.problem.noise.variance(self.problem.graph.domain))[voxels]
        return vectors / np.where(level > 0, level, np.inf)

    def neighbours(self) -> tuple[Array, Array, Array]:
        """Return the counted voxels, their known next neighbours, and each pair's noise correlation."""
        problem, (tails, heads, _) = self.problem, self.problem.graph.edges
        both = self.counted[tails] & problem.measured[heads]
        places = np.array(np.unravel_index(problem.graph.voxels, problem.states.shape))
        steps = np.abs(places[:, heads[both]] - places[:, tails[both]])
        falloff = np.prod(np.array(problem.noise.correlation)[:, None] ** steps, axis=0)
        return tails[both], heads[both], problem.noise.medians.correlated * falloff


def tiles_of_problem(problem: Problem) -> list[Tile]:
    """Return tiles that are spread over the problem's known voxels. A small problem is one tile."""
    if not problem.measured.any():
        return []
    known, tiles = problem.graph.on_grid(problem.measured), []
    is_small = problem.graph.size <= 2 * _VOXELS
    for box in [bounding_box(known)] if is_small else typical_tiles(known, known, _TILE_CELLS, _VOXELS):
        around, within = widened(box, _RIM, known.shape)
        (part, number), counted = problem.cut_out(around), np.zeros_like(known[around])
        counted[within] = known[box]
        tiles.append(Tile(part, number, counted[part.graph.domain]))
    return tiles


def differences(problem: Problem, start: Array, end: Array, at: Array | None = None) -> Array:
    """Return the differences from the points `start` to `end`, `(dim, n)`, in the coordinates of the noise.

    Those of diffusion tensors are trace-free components. Others are tangent vectors at `start`, or at `at`.
    """
    manifold = problem.manifold
    if problem.additive:
        return trace_free(to_components(manifold.unpack(end) - manifold.unpack(start)))
    if at is None:
        return blockwise(manifold.log, start, end)
    return blockwise(manifold.log, at, end) - blockwise(manifold.log, at, start)
