"""Which neighbours lie in one grain, and which points of a map are known, missing or outside."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, blockwise, gather
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.lattice import Lattice
from mdrgui_engine.grid.linked import TOUCHING, LinkedGraph, linked_where
from mdrgui_engine.grid.parts import Part, grown
from mdrgui_engine.grid.states import State
from mdrgui_engine.manifolds.rotation import Orientations

ABSENT = -1  # in place of a phase, where the scan has no point
_KIN_REACH = 2.3  # steps. A twin of one point's width has gaps, so its next point may lie this far off.
_EMPTY = ((3, 40), (2, 100))  # the least width and the fewest points of a pore, and of a crack
_WIDEST_BAND, _BAND_REACH = (
    5,
    21,
)  # points along a row or a column; and the side within which most of a band is one
_SCATTERED = 0.03  # of the other points


class Grains(NamedTuple):
    space: Orientations
    lattice: Lattice
    angle: float  # in radians: from here on, a misorientation is a boundary
    contrast: Array | None = None  # of the patterns

    def within(self, box: Part) -> "Grains":
        contrast = None if self.contrast is None else np.ascontiguousarray(self.contrast[box])
        return self._replace(lattice=self.lattice.within(box), contrast=contrast)

    def alike(self, x: Array, y: Array) -> Array:
        return blockwise(self.space.closeness, x, y) > np.cos(self.angle / 2)

    def linked(self, domain: Array, points: Array) -> LinkedGraph:
        """`points` are those of the domain."""

        def joined(tails: Array, heads: Array) -> Array:
            return blockwise(lambda i, j: self.alike(gather(points, i), gather(points, j)), tails, heads)

        return linked_where(self.lattice, domain, joined)

    def relinked(self, earlier: LinkedGraph, graph: Graph, points: Array, box: Part, edited: Array) -> Graph:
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

    def wild(self, values: Array, indexed: Array) -> Array:
        """The points that are like none nearby, and whose indexed neighbours, two at least, mostly are.

        The second condition spares grains of the size of a point, and lone points in unindexed areas.
        """
        points, flags = values.reshape(-1, 5).T, np.append(indexed, False)
        lone, touching = np.flatnonzero(indexed), self.lattice.around(TOUCHING)
        for offset in self.lattice.around(_KIN_REACH):
            (others,) = self.lattice.neighbours(lone, offset[None])
            kin = blockwise(lambda i, j: self.alike(points[:, i], points[:, j]), lone, others)
            lone = lone[~(kin & flags[others])]
        around, found = self.lattice.neighbours(lone, touching), np.zeros(indexed.shape, bool)
        present, flags[lone] = flags[around].sum(0), False
        found.flat[lone[2 * flags[around].sum(0) >= present.clip(min=3)]] = True
        return found

    def _between_grains(self, values: Array, area: Array) -> Array:
        """The cells of an area whose shortest way across is narrow, and leads from one grain to another."""
        cells, points, indexed = (
            np.flatnonzero(area),
            values.reshape(-1, 5).T,
            np.append(np.isfinite(values[..., 0]), False),
        )
        least, found = np.full(len(cells), _WIDEST_BAND + 1), np.zeros(area.shape, bool)
        for along in np.eye(2, dtype=int):
            ways = (
                self.lattice.neighbours(cells, sign * np.arange(1, _WIDEST_BAND + 1)[:, None] * along)
                for sign in (1, -1)
            )
            width, ends = np.ones(len(cells), int), []
            for way in ways:
                first = indexed[way].argmax(0)
                ends.append(way[first, np.arange(len(cells))])
                width += np.where(indexed[ends[-1]], first, _WIDEST_BAND)
            shorter, least = width < least, np.minimum(width, least)
            found.flat[cells[shorter]] = ~self.alike(*(points[:, end[shorter]] for end in ends))
        return found

    def empty(self, values: Array, unindexed: Array) -> Array:
        """Pores and cracks. Indexing also fails in bands along the grains' boundaries, which are neither.

        Unindexed points on a rim belong to it, unless such points are scattered everywhere.
        """
        if (found := _large_areas(unindexed)).any():
            between, total = (
                ndimage.uniform_filter(part.astype(np.float32), _BAND_REACH)
                for part in (self._between_grains(values, found), found)
            )
            wide = grown(ndimage.binary_opening(found, np.ones((_WIDEST_BAND,) * 2, bool)), 2)
            found = _parts_of(found & (wide | (between < total / 2)), _EMPTY[0][1])
        scattered = np.count_nonzero(unindexed & ~found) > _SCATTERED * np.count_nonzero(~found)
        return found if scattered else grown(found, 1) & unindexed

    def states(self, values: Array, absent: Array) -> Array:
        indexed = np.isfinite(values[..., 0])
        missing = (~indexed & ~absent & ~self.empty(values, ~indexed & ~absent)) | self.wild(values, indexed)
        return np.where(missing, State.MISSING, indexed).astype(np.uint8)


def _parts_of(area: Array, least: int) -> Array:
    labels = ndimage.label(area, np.ones((3, 3)))[0]
    return area & (np.bincount(labels.ravel()) >= least)[labels]


def _large_areas(unindexed: Array) -> Array:
    wide = ((ndimage.binary_opening(unindexed, np.ones((width, width))), least) for width, least in _EMPTY)
    return np.logical_or(*(_parts_of(*pair) for pair in wide))
