"""The data of a restoration: what is known, and on which graph."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, blockwise, gather, in_blocks
from mdrgui_engine.fill.guided import Prediction
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import Part
from mdrgui_engine.grid.states import State, count_states
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.noise.whole import WholeNoise


class Problem:
    """`data` holds the known points, and for each missing voxel its prediction or else the nearest known one.

    `measured` says which voxels are known, and `anchored` which have a data term: those, and the predicted.
    """

    def __init__(
        self,
        manifold: Manifold,
        values: Array,
        states: Array,
        spacing: Sequence[float] | None = None,
        inpaint: Array | None = None,
        noise_in: Callable[[Part], Noise] | None = None,
        prediction: Prediction | None = None,
        additive: bool = False,
    ) -> None:
        """`noise_in` gives the image's noise in a part of this grid. By default the values are the image.

        `additive`: the noise adds to the values' components, as it does to a diffusion tensor's.
        """
        self.additive = additive
        self.noise_in = noise_in or (
            lambda part: WholeNoise(manifold, values, states == State.KNOWN, additive)[part]
        )
        self.manifold, self.values, self.states, self.inpaint = manifold, values, states, inpaint
        self.spacing = tuple(spacing or (1.0,) * states.ndim)
        known = states == State.KNOWN
        self.graph = Graph(known | (states == State.MISSING), self.spacing)
        self.measured, self.uncertainty = known[self.graph.domain], prediction and prediction.uncertainty
        self.anchored = self.measured if prediction is None else np.ones_like(self.measured)
        self.counts = count_states(states)
        self.data = self._packed_data() if prediction is None else self._predicted_data(prediction.values)

    def _packed(self, sources: Array) -> Array:
        """The values at these flat indices of the grid."""
        flat = self.values.reshape(-1, *self.manifold.value_shape)
        return blockwise(lambda index: self.manifold.pack(flat.take(index, axis=0)), sources)

    def _predicted_data(self, predicted: Array) -> Array:
        known = self._packed(np.flatnonzero(self.states == State.KNOWN))
        if self.measured.all():
            return known
        data = np.empty((len(known), self.graph.size))
        data[:, self.measured] = known
        data[:, ~self.measured] = self.manifold.pack(predicted[self.states == State.MISSING])
        return data

    def _packed_data(self) -> Array:
        sources, missing = np.flatnonzero(self.graph.domain), self.states == State.MISSING
        if not self.measured.all():
            nearest = ndimage.distance_transform_edt(
                self.states != State.KNOWN, self.spacing, return_distances=False, return_indices=True
            )
            sources[~self.measured] = np.ravel_multi_index(tuple(nearest[:, missing]), missing.shape)
        return self._packed(sources)

    @cached_property
    def noise(self) -> Noise:
        return self.noise_in(())

    def rearranged(
        self, arrange: Callable[[Array], Array], spacing: tuple[float, ...], kept: Array | bool = True
    ) -> tuple["Problem", Array]:
        """With each array on the grid cut or turned alike, and its `kept` voxels' numbers in this problem."""
        other, domain = copy.copy(self), arrange(self.graph.domain) & kept
        number = arrange(self.graph.number)[domain].astype(np.intp)
        other.graph, other.data, other.spacing = Graph(domain, spacing), gather(self.data, number), spacing
        other.values, other.states = arrange(self.values), arrange(self.states) * domain
        other.measured, other.anchored = self.measured[number], self.anchored[number]
        return other, number

    def restricted(self, box: Part, kept: Array | bool = True) -> tuple["Problem", Array]:
        return self.rearranged(lambda array: array[box], self.spacing, kept)

    def placed(self, values: Array, box: Part) -> "Problem":
        """This problem of a box, on the grid of the whole image's `values`."""
        other, grid = copy.copy(self), values.shape[: self.states.ndim]
        other.states, domain = np.zeros(grid, np.uint8), np.zeros(grid, bool)
        other.states[box], domain[box] = self.states, self.graph.domain
        other.values, other.graph, other.uncertainty = values, Graph(domain, self.spacing), None
        return other

    def with_data(self, data: Array) -> "Problem":
        other = copy.copy(self)
        other.data = data
        return other

    def distances(self, x: Array, y: Array) -> Array:
        return blockwise(self.manifold.distance, x, y)

    def edge_lengths(self, points: Array) -> Array:
        tails, heads, _ = self.graph.edges
        return blockwise(
            lambda i, j: self.manifold.distance(gather(points, i), gather(points, j)), tails, heads
        )

    def image(self, points: Array, part: Part = ()) -> Array:
        """The input with these points in place, or a part of it."""
        values = np.array(self.values[part], order="C")
        flat = values.reshape(-1, *self.manifold.value_shape)
        number = self.graph.number[part].ravel()

        def place(block: slice) -> None:
            if (inside := number[block] >= 0).any():
                flat[block][inside] = self.manifold.unpack(gather(points, number[block][inside]))

        in_blocks(place, len(number))
        return values

    def carry_over(self, earlier: "Problem", points: Array) -> Array:
        """A start from another problem's points. Newly missing and predicted voxels forget theirs."""
        if earlier is self:
            return points
        number = earlier.graph.number[self.graph.domain]
        was_known = earlier.states[self.graph.domain] == State.KNOWN
        kept = (number >= 0) & (self.measured | ~(was_known | self.anchored))
        start = self.data.copy()
        start[:, kept] = points[:, number[kept]]
        return start
