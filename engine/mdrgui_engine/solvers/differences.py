"""The linear operators inside the regularisers.

Unknowns are `(dim, fields, n)`, field 0 being each voxel's move. Results and duals are `(dim, rows, n)`.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import BLOCK, Array, in_blocks
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.manifolds.base import Manifold, Segment


class Tangent(NamedTuple):
    """An operator linearised at some points."""

    rows: Array  # the operator's value at the points
    defect: Array  # the exact adjoint of the duals, less the one that `adjoint` computes
    transports: tuple[Array, ...] = ()  # if used: the matrices of each voxel's outgoing and incoming edges


class Gradient:
    """The gradient, with one row per axis: the log from each voxel to its next neighbour.

    On increments, neighbours' frames are taken to be parallel, which spares every flat step its transports.
    That is exact where neighbours have merged, and elsewhere the duals hardly move. The defect makes up the
    difference, so the fixed points are not affected.
    """

    fields = 1

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.weight = graph.weight  # (rows, n)
        self.factors = np.ones(graph.axes)  # each row's multiple of α
        self.groups = [slice(0, graph.axes)]  # rows under one norm, where the energy is isotropic

    def apply(self, at: Tangent, x: Array, block: slice) -> Array:
        """Return K x at a block of voxels."""
        rows = self.graph.at_heads(x[:, 0], block)
        rows -= x[:, :1, block]
        return rows

    def adjoint(self, at: Tangent, y: Array, block: slice) -> Array:
        """Return Kᵀ y at a block of voxels."""
        flow = self.graph.incoming(y, block)
        flow -= y[..., block]
        total = flow[:, :1]
        for axis in range(1, self.graph.axes):
            total = total + flow[:, axis : axis + 1]
        return total

    def dual_steps(self, tau: Array) -> Array:
        """Return the dual steps σ for which στ‖K‖² ≤ 1, given the primal steps τ, `(fields, n)`."""
        return 1 / (2 * self.graph.axes * (tau[0] + self.graph.at_heads(tau[0])))

    def _edges(self, manifold: Manifold, points: Array, block: slice) -> Segment:
        heads = self.graph.at_heads(points, block).reshape(len(points), -1)
        return manifold.segment(np.tile(points[:, block], self.graph.axes), heads)

    def linearise(self, manifold: Manifold, points: Array, slopes: Array, y: Array) -> Tangent:
        """Return the operator linearised at these points and slopes, with the defect of the duals y."""
        rows, defect = np.empty(y.shape), np.zeros_like(y)

        def work(block: slice) -> None:
            edges = self._edges(manifold, points, block)
            rows[..., block] = edges.log().reshape(*y.shape[:2], -1)
            dual = y[..., block].reshape(manifold.dim, -1)
            if manifold.curvature_root and dual.any():
                carried = manifold.transport(edges.turn().astype(y.dtype), dual)
                defect[..., block] = (carried - dual).reshape(*y.shape[:2], -1)

        in_blocks(work, self.graph.size, BLOCK // self.graph.axes)
        return Tangent(rows, self.graph.incoming(defect).sum(1, keepdims=True))


def _transports(manifold: Manifold, edges: Segment, axes: int) -> Array:
    """Return the parallel transports along the edges as matrices, `(dim, dim, axes, n)`."""
    turn, ones = edges.turn(), np.ones_like(edges.length)
    columns = [manifold.transport(turn, unit[:, None] * ones) for unit in np.eye(manifold.dim)]
    return np.stack(columns, axis=1).reshape(manifold.dim, manifold.dim, axes, -1)


class TransportedGradient(Gradient):
    """The gradient with exact parallel transport, for manifolds whose nearby frames do not agree."""

    def apply(self, at: Tangent, x: Array, block: slice) -> Array:
        rows = np.einsum("jian,jan->ian", at.transports[0][..., block], self.graph.at_heads(x[:, 0], block))
        rows -= x[:, :1, block]
        return rows

    def adjoint(self, at: Tangent, y: Array, block: slice) -> Array:
        total = np.einsum("ijan,jan->in", at.transports[1][..., block], self.graph.incoming(y, block))
        total -= y[..., block].sum(1)
        return total[:, None]

    def linearise(self, manifold: Manifold, points: Array, slopes: Array, y: Array) -> Tangent:
        dim, axes, n = y.shape
        rows, outgoing = np.empty(y.shape), np.empty((dim, *y.shape), y.dtype)

        def work(block: slice) -> None:
            edges = self._edges(manifold, points, block)
            rows[..., block] = edges.log().reshape(dim, axes, -1)
            outgoing[..., block] = _transports(manifold, edges, axes)

        in_blocks(work, n, BLOCK // axes)
        return Tangent(rows, np.zeros((dim, 1, n), y.dtype), (outgoing, self.graph.incoming(outgoing)))


class GeneralisedGradient(Gradient):
    """The operator of total generalised variation (TGV).

    The fields after the first are a slope s for each axis. The rows are the gradient minus s, followed by the
    symmetrised gradient of s.

    Slopes may agree between voxels that are far apart, so on a curved space every step transports exactly.
    """

    def __init__(self, graph: Graph, second_order: float) -> None:
        super().__init__(graph)
        axes, weight = graph.axes, graph.weight
        self.fields = 1 + axes
        # [a, b]: the slope along a, compared along b. Both slopes and the edge between them must exist.
        second = weight[:, None] * weight * (graph.at_heads(weight) > 0)
        second *= second.swapaxes(0, 1) > 0  # at a grain's boundary, one of a symmetric pair may be cut
        self.weight = np.vstack([weight, second.reshape(axes * axes, -1)])
        self.factors = np.append(self.factors, np.full(axes * axes, second_order))
        self.groups.append(slice(axes, None))

    def _changes(self, transports: tuple[Array, ...], fields: Array, block: slice) -> Array:
        changes = self.graph.at_heads(fields, block)
        if transports:
            changes = np.einsum("jian,jfan->ifan", transports[0][..., block], changes)
        changes -= fields[:, :, None, block]
        return changes

    def _stack(self, first: Array, changes: Array) -> Array:
        symmetric = (changes + changes.swapaxes(1, 2)) * 0.5
        return np.concatenate([first, symmetric.reshape(len(first), -1, first.shape[-1])], axis=1)

    def apply(self, at: Tangent, x: Array, block: slice) -> Array:
        changes = self._changes(at.transports, x, block)
        return self._stack(changes[:, 0] - x[:, 1:, block], changes[:, 1:])

    def adjoint(self, at: Tangent, y: Array, block: slice) -> Array:
        duals = y.reshape(len(y), self.fields, self.graph.axes, -1)
        total = self.graph.incoming(duals, block)
        if at.transports:
            total = np.einsum("ijan,jfan->ifn", at.transports[1][..., block], total)
        else:
            total = total.sum(2)
        total -= duals[..., block].sum(2)
        total[:, 1:] -= duals[:, 0, :, block]
        return total

    def dual_steps(self, tau: Array) -> Array:
        axes, slope = self.graph.axes, tau[1]  # all slopes share one step
        first = 1 / (1 / super().dual_steps(tau) + 2 * slope)
        return np.vstack([first, np.tile(1 / (8 * axes * slope), (axes * axes, 1))])

    def linearise(self, manifold: Manifold, points: Array, slopes: Array, y: Array) -> Tangent:
        dim, axes, n = manifold.dim, self.graph.axes, self.graph.size
        rows, outgoing = np.empty(y.shape), np.empty((dim, dim, axes, n), y.dtype)

        def work(block: slice) -> None:
            edges = self._edges(manifold, points, block)
            changes = self.graph.at_heads(slopes, block)
            if manifold.curvature_root:
                outgoing[..., block] = transports = _transports(manifold, edges, axes)
                changes = np.einsum("jian,jfan->ifan", transports, changes)
            first = edges.log().reshape(dim, axes, -1) - slopes[..., block]
            rows[..., block] = self._stack(first, changes - slopes[:, :, None, block])

        in_blocks(work, n, BLOCK // axes)
        both = (outgoing, self.graph.incoming(outgoing)) if manifold.curvature_root else ()
        return Tangent(rows, np.zeros((dim, self.fields, n), y.dtype), both)
