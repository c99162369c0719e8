"""The input of a restoration: the known values, their noise, and the graph of the voxels."""

import copy
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, blockwise, gather, in_blocks, on_pairs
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

    iterations: int | None = None  # per trial of the pilot search; None for as many as a trial needs
    has_outliers: bool = True  # if so, moving a voxel far is not counted as an error
    factor: float = 1.0  # multiplies the α that the search finds


@dataclass
class _Scales:
    """The median log size of the known data, computed on first use and shared by a problem's copies."""

    manifold: Manifold
    data: Array
    known: Array

    @cached_property
    def median(self) -> float:
        scales = self.manifold.log_scale(self.data)  # a slice may be all predicted
        return float(np.median(scales[self.known] if self.known.any() else scales))


class Problem:
    """An image to restore. Its n voxels are the known and the missing ones, numbered by `graph`.

    data: `(k, n)` points. A missing voxel has its prediction, or else the nearest known point. With a
        `TiledFill`, it has a placeholder until `fill_in` reaches it.
    measured: `(n,)`, true for the known voxels.
    anchored: `(n,)`, true for the voxels with a data term, which are the known and the predicted ones.
    uncertainty: on the grid, the expected error of each prediction, or None.
    solved_locally: whether the problem comes from `edited`, and so keeps the noise estimate and the distant
        predictions from before the edit.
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
        """Pack `values`, `(*grid, *value_shape)`, given each voxel's `State` in `states`.

        inpaint: on the grid, the voxels that the user has marked as missing.
        noise_in: returns the image's noise in a box of this grid. By default it is estimated from `values`.
        prediction: values for the missing voxels, or a `TiledFill` that computes them on demand.
        additive: whether the noise adds to the values' components, as it does to a diffusion tensor's.
        voxel_weights: on the grid, a factor on each known voxel's data term.
        only_start: whether predictions are only starting values, with no data term.
        graph: the graph of the known and the missing voxels, if not all neighbours are joined.
        """
        self.additive, self.voxel_weights = additive, voxel_weights
        self.alpha_rule = alpha_rule or AlphaRule()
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
        self.solved_locally = False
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
        """Return as points the values at these flat indices of the grid."""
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
        """Whether no tile is still waiting for the prediction of its missing voxels."""
        return not (self._fill and self._fill.waiting)

    def fill_in(self, box: Box) -> Array:
        """Predict the missing voxels of the waiting tiles in the box, and return the voxels' numbers."""
        changed = [np.zeros(0, np.intp)]
        for tile in self._fill.waiting_in(box) if self._fill else ():
            assert self._fill
            around, holes, prediction = self._fill.predicted(tile)
            changed.append(self.graph.number[around][holes])
            self.data[:, changed[-1]] = self.manifold.pack(prediction.values[holes])
            if self.uncertainty is not None:
                self.uncertainty[around][holes] = prediction.uncertainty[holes]
            self._fill.waiting.remove(tile)
        return np.concatenate(changed)

    def fill_all(self, observer: PreviewObserver | None = None) -> None:
        """Predict all missing voxels that are still waiting, those in the visible region first."""
        tiles = self._fill.tiles if self._fill and self._fill.waiting else []
        with step("Predicting the missing voxels") if tiles else nullcontext():
            for done, (tile,) in enumerate(outward(tiles, observer)):
                report_progress(done / len(tiles))
                self.fill_in(tile)
        self._fill = None

    def data_weights(self) -> Array:
        """Return the weight of each voxel's data term, `(n,)`, which is 0 where it has none."""
        if self.voxel_weights is None:
            return self.anchored
        return np.where(self.measured, self.voxel_weights[self.graph.domain], self.anchored.astype(float))

    @property
    def usual_scale(self) -> float:
        """The median log size of the known data. A part or an edited copy keeps the original's."""
        return self._scales.median

    @cached_property
    def noise(self) -> Noise:
        return self.noise_in(())

    @property
    def noise_summary(self) -> Noise:
        """The noise at one corner voxel, for all but its maps. It is quick even in a large image."""
        return self._noise_of((slice(0, 1),) * self.states.ndim)

    def rearranged(self, arrange: Callable[[Array], Array], graph: Graph) -> tuple["Problem", Array]:
        """Return a copy on `graph`, with `arrange` (a crop, flip or transpose) applied to each grid array.

        Also return, for each voxel of the copy, its number in this problem.
        """
        other, domain = copy.copy(self), graph.domain
        number = arrange(self.graph.number)[domain].astype(np.intp)
        other.graph, other.data, other.spacing = graph, gather(self.data, number), tuple(graph.spacing)
        other.values, other.states = arrange(self.values), arrange(self.states) * domain
        other.measured, other.anchored = self.measured[number], self.anchored[number]
        other.voxel_weights = None if self.voxel_weights is None else arrange(self.voxel_weights)
        other._fill = None
        return other, number

    def restricted(self, box: Box, kept: Array | bool = True) -> tuple["Problem", Array]:
        """Return the problem on the `kept` voxels of the box, and their numbers in this problem."""
        return self.rearranged(lambda array: array[box], self.graph.cut(box, self.graph.domain[box] & kept))

    def cut_out(self, box: Box) -> tuple["Problem", Array]:
        """Return `restricted(box)`, with the noise, `inpaint` and `uncertainty` cropped as well."""
        other, number = self.restricted(box)
        other.noise_in = lambda part: self._noise_of(nested(box, part, self.states.shape))
        vars(other).pop("noise", None)
        other.inpaint = None if self.inpaint is None else self.inpaint[box]
        other.uncertainty = None if self.uncertainty is None else self.uncertainty[box]
        return other, number

    def _noise_of(self, box: Box) -> Noise:
        return self.noise[box] if "noise" in vars(self) else self.noise_in(box)

    def edited(
        self, states: Array, inpaint: Array | None, box: Box, local: "Problem", redone: Array
    ) -> "Problem":
        """Return a copy with new voxel states, for a local update.

        `local` is the edited problem within `box`. The voxels of the box that are true in `redone` take their
        data from it.
        """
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
        """Return the distance between the two ends of each edge in `graph.edges`."""
        tails, heads, _ = self.graph.edges
        return on_pairs(self.manifold.distance, points, tails, heads)

    def image(self, points: Array, part: Box = ()) -> Array:
        """Return a copy of the input values, or of the box `part`, with these points written into it."""
        values = np.array(self.values[part], order="C")
        flat = values.reshape(-1, *self.manifold.value_shape)
        number = self.graph.number[part].ravel()

        def place(block: slice) -> None:
            if (inside := number[block] >= 0).any():
                flat[block][inside] = self.manifold.unpack(gather(points, number[block][inside]))

        in_blocks(place, len(number))
        return values

    def carry_over(self, earlier: "Problem", points: Array) -> Array:
        """Return starting points from the `points` of an `earlier` problem on the same grid.

        Voxels that are new, newly missing or predicted start from `data` instead.
        """
        if earlier is self:
            return points
        number = earlier.graph.number[self.graph.domain]
        was_known = earlier.states[self.graph.domain] == State.KNOWN
        kept = (number >= 0) & (self.measured | ~(was_known | self.anchored))
        start = self.data.copy()
        start[:, kept] = points[:, number[kept]]
        return start
