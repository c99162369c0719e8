"""The grains of an orientation map: which neighbouring points belong together."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, gather, on_pairs
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.grid.linked import LinkedGraph, linked_where
from mdrgui_engine.grid.parts import Box, grown
from mdrgui_engine.manifolds.rotation import Orientations


class Grains(NamedTuple):
    """What defines the grains of a map: its symmetries, its lattice and the grain angle."""

    space: Orientations
    lattice: Lattice
    angle: float  # the least misorientation that is a grain boundary, in radians
    contrast: Array | None = None  # on the grid: the contrast of the diffraction patterns

    def within(self, box: Box) -> "Grains":
        """Return the same definition for a box of the map."""
        contrast = None if self.contrast is None else np.ascontiguousarray(self.contrast[box])
        return self._replace(lattice=self.lattice.within(box), contrast=contrast)

    def alike(self, x: Array, y: Array) -> Array:
        """Return whether packed points `(5, n)` share a phase and differ by less than the grain angle."""
        return blockwise(self.space.closeness, x, y) > np.cos(self.angle / 2)

    def linked(self, domain: Array, points: Array) -> LinkedGraph:
        """Return the graph that joins touching points of one grain, from the domain's packed `points`."""
        return linked_where(self.lattice, domain, partial(on_pairs, self.alike, points))

    def relinked(self, earlier: LinkedGraph, graph: Graph, points: Array, box: Box, edited: Array) -> Graph:
        """Return the graph of an edited problem: `earlier`, with its edges renewed around the edited points.

        `graph` and `points` are those of the edited problem, and `edited` is a mask of `box`.
        """
        domain, links = graph.domain[box], earlier.links.copy()
        local = self.within(box).linked(domain, gather(points, graph.number[box][domain]))
        np.copyto(links[box], local.links, where=grown(edited, 1))
        return LinkedGraph(graph.domain, self.lattice, links)

    def kernel_average(self, points: Callable[[Array], Array], cells: Array, offsets: Array) -> Array:
        """Return the kernel average misorientation (KAM) of `cells`, in radians.

        It is the mean over the neighbours at `offsets` that are within the grain angle. `points` returns the
        packed points at any flat indices, with NaN where the map is empty.
        """
        centres, sums = points(cells), np.zeros((2, len(cells)))
        for others in self.lattice.neighbours(cells, offsets):
            cosine = blockwise(self.space.closeness, centres, points(others))
            inside = (others >= 0) & (cosine > np.cos(self.angle / 2))
            sums += np.where(inside, 2 * np.arccos(cosine.clip(max=1)), 0), inside
        return sums[0] / sums[1].clip(min=1)
