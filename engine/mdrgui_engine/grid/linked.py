"""A graph on a lattice that has only the edges within grains."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.grid.parts import Box

# In lattice steps. Derived: just over √2, so that a thin twin along a diagonal does not fall apart.
TOUCHING = 1.5


class LinkedGraph(Graph):
    """A graph whose edges are chosen one by one from those between touching points of a lattice.

    Its axes are the directions `lattice.ahead(TOUCHING)`. `links` is an integer array on the grid, in which
    bit a is set if the point has an edge along axis a.
    """

    is_regular = False

    def __init__(self, domain: Array, lattice: Lattice, links: Array) -> None:
        super().__init__(domain, (1.0,) * domain.ndim)
        self.lattice, self.links = lattice, links
        self._directions = lattice.ahead(TOUCHING)
        self.axes = len(self._directions)

    def cut(self, box: Box, domain: Array) -> Graph:
        return LinkedGraph(domain, self.lattice.within(box), self.links[box])

    def _numbers(self, cells: Array, offsets: Array) -> Array:
        """Return the voxel number at each of m offsets from n flat indices, `(m, n)`; −1 if none."""
        ends = self.lattice.neighbours(cells, offsets)
        return np.where(ends >= 0, self.number.ravel()[ends], -1)

    @cached_property
    def _slots(self) -> tuple[Array, Array, Array]:
        """The slots as in `Graph`. A diagonal edge has less weight, like a longer edge on an uneven grid."""
        n, heads = self.size, self._numbers(self.voxels, self._directions)
        linked = (heads >= 0) & (self.links.ravel()[self.voxels] >> np.arange(self.axes)[:, None] & 1 > 0)
        # The last voxel starts no edge, so its slot stands in for an absent one.
        incoming, (rows, tails) = np.full((self.axes, n), n - 1), np.nonzero(linked)
        incoming[rows, heads[linked]] = rows * n + tails
        lengths = np.linalg.norm(self.lattice.places(self._directions), axis=1)
        return np.where(linked, heads, np.arange(n)), incoming, linked / lengths[:, None]

    def linked_to(self, voxels: Array) -> Array:
        """Return the voxels joined to m `voxels`, `(2 * axes, m)`: forward, then backward; −1 if none."""
        cells, bits, links = self.voxels[voxels], np.arange(self.axes)[:, None], self.links.ravel()
        ahead = self.lattice.neighbours(cells, self._directions)
        behind = self.lattice.neighbours(cells, self.lattice.opposite(self._directions))
        linked = np.vstack([links[cells] >> bits & 1, links[behind] >> bits & 1]) > 0
        ends = np.vstack([ahead, behind])
        return np.where(linked & (ends >= 0), self.number.ravel()[ends], -1)

    def next_of(self, voxels: Array) -> Array:
        return self.linked_to(voxels)[0]

    def _parities(self) -> list[Array]:
        row, column = np.unravel_index(self.voxels, self.domain.shape)
        return [(row if down else column) % 2 for down, _ in self._directions]

    def neighbours(self, voxels: Array, offsets: Array) -> Array:
        """Return neighbours as `Graph.neighbours` does, but with −1 for points of another grain."""
        numbers = self._numbers(self.voxels[voxels], offsets).T
        same_grain = self.components[numbers] == self.components[voxels, None]
        return np.where(same_grain, numbers, -1).astype(np.int32)


def linked_where(lattice: Lattice, domain: Array, joined: Callable[[Array, Array], Array]) -> LinkedGraph:
    """Return the graph with an edge between touching points wherever `joined(tails, heads)` is true.

    `joined` is given arrays of voxel numbers, which count the true points of `domain`.
    """
    graph = LinkedGraph(domain, lattice, np.zeros(domain.shape, np.uint16))
    for bit, offset in enumerate(graph._directions):
        (heads,) = graph._numbers(graph.voxels, offset[None])
        tails = np.flatnonzero(heads >= 0)
        graph.links.ravel()[graph.voxels[tails[joined(tails, heads[tails])]]] |= 1 << bit
    return graph
