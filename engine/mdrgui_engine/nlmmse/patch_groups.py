"""Groups of similar patches."""

import math
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.grid.graph import Graph, ball
from mdrgui_engine.progress import step


class _Radii(NamedTuple):
    """Squared radii, in voxels."""

    first: int  # a patch in the first pass, which only has to be good enough to learn from
    second: int  # a patch in the second pass
    written: int  # the part of a patch whose estimates are used; they are best at its centre
    search: int  # the window in which a group's members are sought


# Set on the Siemens, Canon and spinal cord scans of docs/quality.md. The radii are by the number of grid
# axes, and each gives patches of about 30 voxels, among about 300 candidates.
_RADII = {1: _Radii(9, 16, 9, 6400), 2: _Radii(5, 8, 4, 100), 3: _Radii(2, 4, 2, 17)}
_MEMBERS = 64  # patches per group: about two for each voxel of a patch
CELL = 3  # voxels between the groups' leaders, so that each voxel lies in dozens of members' patches
_TAPER = 2.0  # a voxel's weight falls to exp(−_TAPER) at the rim of the written part
# Set for speed: with fewer, the threads wait for the interpreter, and with more for the memory.
GROUPS_A_BLOCK = 80


class Members(NamedTuple):
    """The patches of some groups. A group's leader is the voxel whose patch the others resemble."""

    centres: Array  # (groups, members): the voxel at the centre of each patch
    present: Array  # false where a group near a border has too few members, and its leader fills the place

    def chosen(self, groups: Array | slice) -> "Members":
        return Members(self.centres[groups], self.present[groups])


def reach_of(axes: int) -> tuple[int, int]:
    """Return how far from a group's leader its members' centres and their patches extend, in voxels."""
    radii = _RADII[axes]
    return math.isqrt(radii.search), math.isqrt(radii.search) + math.isqrt(radii.second)


class Patches:
    """The voxels and weights of each voxel's patch, and the groups' leaders. None depends on the values."""

    def __init__(self, graph: Graph, known: Array) -> None:
        self._graph, self._known, radii = graph, known, _RADII[graph.dimensions]
        offsets, self._search = (ball(graph.domain.shape, radius) for radius in (radii.second, radii.search))
        numbers = np.arange(graph.size, dtype=np.int32)
        self.offsets, squares = offsets, (offsets**2).sum(1)
        self.sizes = (int(np.sum(squares <= radii.first)), len(offsets))  # of the two passes
        taper = np.exp(-_TAPER * squares[squares <= radii.written] / radii.written, dtype="f4")
        self.voxels: Array = np.empty((graph.size, len(offsets)), np.int32)  # the centre first
        self.weights = np.empty((graph.size, len(taper)), np.float32)

        def lay_out(block: slice) -> None:
            around = graph.neighbours(numbers[block], offsets)
            self.voxels[block] = np.where(around >= 0, around, numbers[block, None])
            self.weights[block] = (around[:, : len(taper)] >= 0) * taper

        in_blocks(lay_out, graph.size)

        # One group for each cell of the grid, led by the known voxel nearest to its middle.
        cell, place = np.divmod(np.unravel_index(graph.voxels[known], graph.domain.shape), CELL)
        order = np.argsort(((place - 1) ** 2).sum(0), kind="stable")
        cells = np.ravel_multi_index(tuple(cell), graph.domain.shape)
        self.leaders = numbers[known][order[np.unique(cells[order], return_index=True)[1]]]

    def parities(self, leaders: Array) -> Array:
        """Return 0 or 1 for each leader, by the colour that its cell would have on a chessboard."""
        graph = self._graph
        return (np.array(np.unravel_index(graph.voxels[leaders], graph.domain.shape)) // CELL).sum(0) % 2

    def members(self, coordinates: Array, leaders: Array) -> Members:
        """Return each leader's group: the known voxels nearby that resemble it most.

        Voxels are compared by their `coordinates`, `(n, dim)`, and those of their nearest neighbours.
        """
        graph = self._graph
        features = coordinates.take(self.voxels[:, : 1 + 2 * graph.dimensions], 0).reshape(graph.size, -1)

        def choose(leaders: Array) -> tuple[Array, Array]:
            candidates = graph.neighbours(leaders, self._search)
            differences = features.take(candidates, 0, mode="wrap")
            differences -= features[leaders, None]
            distances = np.einsum("gcf,gcf->gc", differences, differences)
            distances[(candidates < 0) | ~self._known[candidates]] = np.inf
            # The low bits are given to the rank in distance, so that among equals the nearest is chosen.
            keys = np.sort(distances.view(np.int32) & ~0x1FF | np.arange(len(self._search), dtype=np.int32))
            best = keys[:, :_MEMBERS] & 0x1FF
            present = np.isfinite(np.take_along_axis(distances, best, 1))
            return np.where(present, np.take_along_axis(candidates, best, 1), leaders[:, None]), present

        with step("Grouping the patches"):
            parts = in_blocks(lambda block: choose(leaders[block]), len(leaders), GROUPS_A_BLOCK, (0, 1))
        return Members(*(np.vstack(part) for part in zip(*parts, strict=True)))

    def weights_in(self, members: Members, voxels: Array) -> Array:
        """Return each group's total weight in the estimates of the voxels that are true in `voxels`."""
        of_patches = np.einsum("np,np->n", self.weights, voxels.take(self.voxels[:, : self.weights.shape[1]]))
        return (of_patches[members.centres] * members.present).sum(1)
