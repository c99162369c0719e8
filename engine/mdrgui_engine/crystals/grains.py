"""Which neighbours lie in one grain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, gather
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.grid.linked import LinkedGraph, linked_where
from mdrgui_engine.grid.parts import Box, grown
from mdrgui_engine.manifolds.rotation import Orientations


class Grains(NamedTuple):
    space: Orientations
    lattice: Lattice
    angle: float  # in radians: from here on, a misorientation is a boundary
    contrast: Array | None = None  # of the patterns

    def within(self, box: Box) -> "Grains":
        contrast = None if self.contrast is None else np.ascontiguousarray(self.contrast[box])
        return self._replace(lattice=self.lattice.within(box), contrast=contrast)

    def alike(self, x: Array, y: Array) -> Array:
        return blockwise(self.space.closeness, x, y) > np.cos(self.angle / 2)

    def linked(self, domain: Array, points: Array) -> LinkedGraph:
        """`points` are those of the domain."""

        def joined(tails: Array, heads: Array) -> Array:
            return blockwise(lambda i, j: self.alike(gather(points, i), gather(points, j)), tails, heads)

        return linked_where(self.lattice, domain, joined)

    def relinked(self, earlier: LinkedGraph, graph: Graph, points: Array, box: Box, edited: Array) -> Graph:
        """The graph of an edited problem, with new edges at the `edited` cells of the box."""
        domain, links = graph.domain[box], earlier.links.copy()
        local = self.within(box).linked(domain, gather(points, graph.number[box][domain]))
        np.copyto(links[box], local.links, where=grown(edited, 1))
        return LinkedGraph(graph.domain, self.lattice, links)

    def kernel_average(self, points: Callable[[Array], Array], cells: Array, offsets: Array) -> Array:
        """In radians: the mean misorientation to those of the cells at these offsets that are in the grain.

        `points` gives those of any cells, with NaN where there is none.
        """
        own, sums = points(cells), np.zeros((2, len(cells)))
        for others in self.lattice.neighbours(cells, offsets):
            cosine = blockwise(self.space.closeness, own, points(others))
            inside = (others >= 0) & (cosine > np.cos(self.angle / 2))
            sums += np.where(inside, 2 * np.arccos(cosine.clip(max=1)), 0), inside
        return sums[0] / sums[1].clip(min=1)
