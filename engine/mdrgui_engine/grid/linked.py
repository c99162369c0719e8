"""A graph on a lattice, which has only some of its edges: those within a grain."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.grid.parts import Box

TOUCHING = 1.5  # steps. Points that share a corner touch, or a thin twin along a diagonal would fall apart.


class LinkedGraph(Graph):
    """Its axes are `lattice.ahead(TOUCHING)`. Bit a of a cell's `links` keeps its edge along axis a."""

    is_regular = False

    def __init__(self, domain: Array, lattice: Lattice, links: Array) -> None:
        super().__init__(domain, (1.0,) * domain.ndim)
        self.lattice, self.links = lattice, links
        self._directions = lattice.ahead(TOUCHING)
        self._both_ways = self._directions, lattice.opposite(self._directions)
        self.axes = len(self._directions)

    def cut(self, box: Box, domain: Array) -> Graph:
        return LinkedGraph(domain, self.lattice.within(box), self.links[box])

    def _numbers(self, cells: Array, offsets: Array) -> Array:
        found = self.lattice.neighbours(cells, offsets)
        return np.where(found >= 0, self.number.ravel()[found], -1)

    @cached_property
    def _slots(self) -> tuple[Array, Array, Array]:
        """A longer edge has less weight, as it has on a grid of uneven spacing."""
        n, heads = self.size, self._numbers(self.voxels, self._directions)
        linked = (heads >= 0) & (self.links.ravel()[self.voxels] >> np.arange(self.axes)[:, None] & 1 > 0)
        # The last voxel starts no edge, so its slot stands in for an absent one.
        incoming, (rows, tails) = np.full((self.axes, n), n - 1), np.nonzero(linked)
        incoming[rows, heads[linked]] = rows * n + tails
        lengths = np.linalg.norm(self.lattice.places(self._directions), axis=1)
        return np.where(linked, heads, np.arange(n)), incoming, linked / lengths[:, None]

    def linked_to(self, voxels: Array) -> Array:
        """The other end of each of their edges, first ahead and then behind, `(2 * axes, m)`; −1 for none."""
        cells, bits = self.voxels[voxels], np.arange(self.axes)[:, None]
        ahead, behind = (self.lattice.neighbours(cells, way) for way in self._both_ways)
        linked = (
            np.vstack([self.links.ravel()[cells] >> bits & 1, self.links.ravel()[behind] >> bits & 1]) > 0
        )
        ends = np.vstack([ahead, behind])
        return np.where(linked & (ends >= 0), self.number.ravel()[ends], -1)

    def next_of(self, voxels: Array) -> Array:
        return self.linked_to(voxels)[0]

    def _parities(self) -> list[Array]:
        row, column = np.unravel_index(self.voxels, self.domain.shape)
        return [(row if down else column) % 2 for down, _ in self._directions]

    def neighbours(self, voxels: Array, offsets: Array) -> Array:
        """Those of another grain count as none."""
        found = self._numbers(self.voxels[voxels], offsets).T
        return np.where(self.components[found] == self.components[voxels, None], found, -1).astype(np.int32)


def linked_where(lattice: Lattice, domain: Array, joined: Callable[[Array, Array], Array]) -> LinkedGraph:
    """`joined` says it of the ends of edges, which it is given as numbers among the domain's voxels."""
    graph = LinkedGraph(domain, lattice, np.zeros(domain.shape, np.uint16))
    for bit, offset in enumerate(graph._directions):
        (heads,) = graph._numbers(graph.voxels, offset[None])
        tails = np.flatnonzero(heads >= 0)
        graph.links.ravel()[graph.voxels[tails[joined(tails, heads[tails])]]] |= 1 << bit
    return graph
