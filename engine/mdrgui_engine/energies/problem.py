"""The data of a restoration: what is known, and on which graph."""

import copy
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, blockwise, gather, in_blocks
from mdrgui_engine.fill.guided import Prediction
from mdrgui_engine.fill.tiled import TiledFill
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import Box, nested
from mdrgui_engine.grid.states import State, count_states
from mdrgui_engine.grid.tiling import PreviewObserver, outward
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.noise.whole import WholeNoise
from mdrgui_engine.progress import report_progress, step


class AlphaRule(NamedTuple):
    """How the search for α is adapted to a kind of data."""

    iterations: int | None = None  # of each trial in the pilot search; None for as many as it needs
    has_outliers: bool = True  # so that moving a voxel far is not counted as an error
    factor: float = 1.0  # on the α that the search finds


@dataclass
class _Scales:
    manifold: Manifold
    data: Array
    known: Array

    @cached_property
    def median(self) -> float:
        scales = self.manifold.log_scale(self.data)  # a slice may be all predicted
        return float(np.median(scales[self.known] if self.known.any() else scales))


class Problem:
    """`data` holds the known points, and for each missing voxel its prediction or else the nearest known one.

    `measured` says which voxels are known, and `anchored` which have a data term: those, and the predicted.
    With a `TiledFill`, a missing voxel holds a stand-in until `fill_in` has come to it.
    """

    def __init__(
        self,
        manifold: Manifold,
        values: Array,
        states: Array,
        spacing: Sequence[float] | None = None,
        inpaint: Array | None = None,
        noise_in: Callable[[Box], Noise] | None = None,
        prediction: Prediction | TiledFill | None = None,
        additive: bool = False,
        voxel_weights: Array | None = None,
        only_start: bool = False,
        graph: Graph | None = None,
        alpha_rule: AlphaRule | None = None,
    ) -> None:
        """`noise_in` gives the image's noise in a part of this grid. By default the values are the image.

        `additive`: the noise adds to the values' components, as it does to a diffusion tensor's.
        `voxel_weights`: on the grid, a factor on each known voxel's data term.
        `only_start`: the predicted voxels get no data term, so that the model fills them from there.
        `graph`: of the known and the missing voxels, if not all neighbours are joined.
        """
        self.additive, self.voxel_weights, self.alpha_rule = (
            additive,
            voxel_weights,
            alpha_rule or AlphaRule(),
        )
        self.noise_in = noise_in or (
            lambda part: WholeNoise(manifold, values, states == State.KNOWN, additive)[part]
        )
        self.manifold, self.values, self.states, self.inpaint = manifold, values, states, inpaint
        self.spacing = tuple(spacing or (1.0,) * states.ndim)
        known = states == State.KNOWN
        self.graph = graph or Graph(known | (states == State.MISSING), self.spacing)
        self.measured = known[self.graph.domain]
        self.anchored = self.measured if prediction is None or only_start else np.ones_like(self.measured)
        self.counts = count_states(states)
        self.solved_locally = (
            False  # it has the noise and the distant predictions of the problem before an edit
        )
        self._fill = prediction if isinstance(prediction, TiledFill) else None
        self.uncertainty: Array | None = None
        if prediction is None:
            self.data = self._packed_data()
        elif isinstance(prediction, TiledFill):
            sources = np.flatnonzero(self.graph.domain)
            self.data = self._packed(np.where(self.measured, sources, sources[self.measured.argmax()]))
            self.uncertainty = np.zeros(states.shape)
        else:
            self.data, self.uncertainty = self._predicted_data(prediction.values), prediction.uncertainty
        if only_start:
            self.uncertainty = None
        self._scales = _Scales(manifold, self.data, self.measured)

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

    @property
    def is_filled(self) -> bool:
        return not (self._fill and self._fill.waiting)

    def fill_in(self, box: Box) -> Array:
        """Predict the holes of the box that are still waiting. Returns the numbers of their voxels."""
        changed = [np.zeros(0, np.intp)]
        for tile in self._fill.waiting_in(box) if self._fill else ():
            assert self._fill
            around, own, found = self._fill.predicted(tile)
            changed.append(self.graph.number[around][own])
            self.data[:, changed[-1]] = self.manifold.pack(found.values[own])
            if self.uncertainty is not None:
                self.uncertainty[around][own] = found.uncertainty[own]
            self._fill.waiting.remove(tile)
        return np.concatenate(changed)

    def fill_all(self, observer: PreviewObserver | None = None) -> None:
        tiles = self._fill.tiles if self._fill and self._fill.waiting else []
        with step("Predicting the missing voxels") if tiles else nullcontext():
            for done, (tile,) in enumerate(outward(tiles, observer)):
                report_progress(done / len(tiles))
                self.fill_in(tile)
        self._fill = None

    def data_weights(self) -> Array:
        """Of each voxel's data term."""
        if self.voxel_weights is None:
            return self.anchored
        return np.where(self.measured, self.voxel_weights[self.graph.domain], self.anchored.astype(float))

    @property
    def usual_scale(self) -> float:
        """The median log size of the known data. A part or an edit keeps that of the whole."""
        return self._scales.median

    @cached_property
    def noise(self) -> Noise:
        return self.noise_in(())

    def rearranged(self, arrange: Callable[[Array], Array], graph: Graph) -> tuple["Problem", Array]:
        """With each array on the grid cut or turned alike, and the numbers here of the new graph's voxels."""
        other, domain = copy.copy(self), graph.domain
        number = arrange(self.graph.number)[domain].astype(np.intp)
        other.graph, other.data, other.spacing = graph, gather(self.data, number), tuple(graph.spacing)
        other.values, other.states = arrange(self.values), arrange(self.states) * domain
        other.measured, other.anchored = self.measured[number], self.anchored[number]
        other._fill, other.voxel_weights = (
            None,
            None if self.voxel_weights is None else arrange(self.voxel_weights),
        )
        return other, number

    def restricted(self, box: Box, kept: Array | bool = True) -> tuple["Problem", Array]:
        return self.rearranged(lambda array: array[box], self.graph.cut(box, self.graph.domain[box] & kept))

    def cut_out(self, box: Box) -> tuple["Problem", Array]:
        """As `restricted`, and with its noise, its paint and its uncertainty."""
        other, number = self.restricted(box)
        other.noise_in = lambda part: self._noise_of(nested(box, part, self.states.shape))
        vars(other).pop("noise", None)
        other.inpaint, other.uncertainty = (
            None if array is None else array[box] for array in (self.inpaint, self.uncertainty)
        )
        return other, number

    def _noise_of(self, box: Box) -> Noise:
        return self.noise[box] if "noise" in vars(self) else self.noise_in(box)

    def edited(
        self, states: Array, inpaint: Array | None, box: Box, local: "Problem", redone: Array
    ) -> "Problem":
        """With other states. The `redone` voxels of the box take their data from the `local` problem."""
        other, known = copy.copy(self), states == State.KNOWN
        domain = known | (states == State.MISSING)
        if np.array_equal(domain, self.graph.domain):
            other.data = self.data.copy()
        else:
            other.graph = Graph(domain, self.spacing)
            other.data = gather(self.data, self.graph.number[domain])
        redone = redone & local.graph.domain
        other.data[:, other.graph.number[box][redone]] = local.data[:, local.graph.number[redone]]
        other.states, other.inpaint, other.counts = states, inpaint, count_states(states)
        other.measured = other.anchored = known[domain]
        if self.uncertainty is not None and local.uncertainty is not None:
            other.anchored, other.uncertainty = np.ones_like(other.measured), self.uncertainty.copy()
            other.uncertainty[box] = np.where(redone, local.uncertainty, self.uncertainty[box])
            other.uncertainty[box] *= states[box] == State.MISSING
        other.solved_locally, other._fill = True, None
        return other

    def with_data(self, data: Array) -> "Problem":
        other = copy.copy(self)
        other.data = data
        return other

    def distances(self, x: Array, y: Array) -> Array:
        return blockwise(self.manifold.distance, x, y)

    def misfit(self, points: Array) -> float:
        """Return ½ Σ w·d(f, u)² over the voxels with a data term, which a filter reports as its energy."""
        distances = self.distances(points, self.data)
        return float((0.5 * distances * distances * self.data_weights())[self.anchored].sum())

    def edge_lengths(self, points: Array) -> Array:
        tails, heads, _ = self.graph.edges
        return blockwise(
            lambda i, j: self.manifold.distance(gather(points, i), gather(points, j)), tails, heads
        )

    def image(self, points: Array, part: Box = ()) -> Array:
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
