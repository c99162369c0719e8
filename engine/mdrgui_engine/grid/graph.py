"""The voxels of a problem as a list, and the edges between them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mdrgui_engine.arrays import Array, gather


def ball(shape: tuple[int, ...], squared_radius: int) -> Array:
    """Return the grid offsets `(m, ndim)` within a radius in voxels, nearest first, starting with zero."""
    reach = int(np.sqrt(squared_radius))
    offsets = np.array(list(product(*(range(-min(reach, n - 1), min(reach, n - 1) + 1) for n in shape))))
    squares = (offsets**2).sum(1)
    return offsets[np.argsort(squares, kind="stable")[: np.count_nonzero(squares <= squared_radius)]]


class Graph:
    """The true voxels of the mask `domain`, numbered in the grid's order, and the edges between neighbours.

    The edge from voxel i to the next voxel along axis a has the slot `[a, i]`; i is its tail, and the next
    voxel its head. Slots with no edge have weight 0. Edge fields are `(..., axes, n)` and must be 0 in those
    slots. `number` holds each voxel's number on the grid, and −1 outside the domain.
    """

    is_regular = True  # all neighbours are joined, so the graph can be built again from its voxels alone

    def __init__(self, domain: Array, spacing: Sequence[float]) -> None:
        self.domain, self.spacing = domain, spacing
        self.size = int(np.count_nonzero(domain))
        self.grid_axes = [axis for axis, length in enumerate(domain.shape) if length > 1] or [0]
        self.axes = self.dimensions = len(self.grid_axes)
        self.number = np.full(domain.shape, -1, np.int32 if self.size < 2**31 else np.int64)
        self.number[domain] = np.arange(self.size, dtype=self.number.dtype)

    def cut(self, box: tuple[slice, ...], domain: Array) -> "Graph":
        """Return the graph of the voxels `domain`, a mask that covers `box` of this graph's grid."""
        return Graph(domain, self.spacing)

    @cached_property
    def voxels(self) -> Array:
        """The flat index on the grid of each voxel, `(n,)`."""
        return np.flatnonzero(self.domain)

    @cached_property
    def _slots(self) -> tuple[Array, Array, Array]:
        """The head of each slot, the flat slot that ends in each voxel, and each slot's weight.

        They are made on first use, since a problem that is solved in tiles needs only those of its tiles.
        """
        n = self.size
        forward, weight = np.tile(np.arange(n), (self.axes, 1)), np.zeros((self.axes, n))
        # The last voxel starts no edge, so its slot stands in for an absent one.
        incoming = np.full((self.axes, n), n - 1)
        finest = min(self.spacing[axis] for axis in self.grid_axes)
        for row, axis in enumerate(self.grid_axes):
            along = np.moveaxis(self.number, axis, 0)
            linked = (along[:-1] >= 0) & (along[1:] >= 0)
            tails, heads = along[:-1][linked].astype(np.intp), along[1:][linked]
            forward[row, tails] = heads
            incoming[row, heads] = row * n + tails
            weight[row, tails] = finest / self.spacing[axis]
        return forward, incoming, weight

    @property
    def forward(self) -> Array:
        """The head of each slot, `(axes, n)`. A slot with no edge points to its tail."""
        return self._slots[0]

    @property
    def weight(self) -> Array:
        """The weight of each slot, `(axes, n)`: the finest spacing over the spacing along the edge."""
        return self._slots[2]

    @cached_property
    def edges(self) -> tuple[Array, Array, Array]:
        """The tail, the head and the weight of every edge, as three flat arrays."""
        rows, tails = np.nonzero(self.weight)
        return tails, self.forward[rows, tails], self.weight[rows, tails]

    @cached_property
    def components(self) -> Array:
        """The number of each voxel's connected component. In an EBSD map the components are the grains."""
        tails, heads, _ = self.edges
        edges = sparse.coo_array((np.ones(len(tails), bool), (tails, heads)), (self.size, self.size))
        return connected_components(edges, directed=False)[1]

    def _parities(self) -> list[Array]:
        """Return, for each axis, whether each voxel has an even (0) or an odd (1) position along it."""
        position = np.unravel_index(self.voxels, self.domain.shape)
        return [position[axis] % 2 for axis in self.grid_axes]

    @cached_property
    def matchings(self) -> list[tuple[Array, Array, Array]]:
        """The tails, heads and weights of the even and of the odd edges of each axis.

        No two edges of one matching share a voxel.
        """
        matchings = []
        for row, parities in enumerate(self._parities()):
            for parity in (0, 1):
                tails = np.flatnonzero((self.weight[row] > 0) & (parities == parity))
                matchings.append((tails, self.forward[row, tails], self.weight[row, tails]))
        return matchings

    def at_heads(self, field: Array, block: slice = slice(None)) -> Array:
        """Return a voxel field `(..., n)` at the head of each slot, `(..., axes, block)`."""
        return gather(field, self.forward[:, block])

    def incoming(self, field: Array, block: slice = slice(None)) -> Array:
        """Return an edge field `(..., axes, n)` on the edges that end in each voxel, `(..., axes, block)`."""
        return gather(field.reshape(*field.shape[:-2], self.axes * self.size), self._slots[1][:, block])

    def neighbours(self, voxels: Array, offsets: Array) -> Array:
        """Return the voxel at each grid offset `(m, ndim)` from `voxels`, `(len(voxels), m)`; −1 if none."""
        shape = np.array(self.domain.shape)
        position = np.array(np.unravel_index(self.voxels[voxels], self.domain.shape))
        inside = np.ones((len(voxels), len(offsets)), bool)
        for along, length, steps in zip(position, shape, offsets.T, strict=True):
            reached = np.arange(length)[:, None] + steps
            inside &= ((reached >= 0) & (reached < length))[along]
        index = self.voxels[voxels, None] + offsets @ (np.cumprod(shape[::-1])[::-1] // shape)
        return np.where(inside, self.number.ravel().take(index, mode="clip"), -1).astype(np.int32)

    def next_of(self, voxels: Array) -> Array:
        """Return the next voxel along the first axis for each of `voxels`, or −1 if there is none."""
        return self.neighbours(voxels, np.eye(self.domain.ndim, dtype=int)[self.grid_axes[:1]])[:, 0]

    def on_grid(self, flags: Array) -> Array:
        """Return a mask on the grid, from one flag for each voxel."""
        grid = np.zeros_like(self.domain)
        grid[self.domain] = flags
        return grid

    def same_voxels(self, other: "Graph") -> bool:
        return self is other or np.array_equal(self.domain, other.domain)
