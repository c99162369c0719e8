"""The sample of voxels on which values of α are tried: the whole problem, or representative tiles.

1. Divide the tissue's bounding box into tiles, alike from both ends of each axis.
2. Sort the tiles by their roughness, which tells noise levels and kinds of tissue apart.
3. Take them at even steps of their summed voxels, and weigh each by the inverse of its chance. This is
   systematic sampling with probability proportional to size.
4. Give each a rim that is restored but not counted, since its voxels have lost neighbours.
5. Flip and permute the axes into an order that the image itself decides. Neither a probe nor a run of a few
   iterations is the same from both ends of an axis.

No step depends on the empty voxels around the tissue, on the order or direction of the axes, or on the frame
that the values are in.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, on_pairs
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import Box, bounding_box, is_large, widened
from mdrgui_engine.grid.sampling import stacked, tile_borders, tile_sums
from mdrgui_engine.grid.states import State, mark_stranded
from mdrgui_engine.noise.model import Noise

# In voxels, by the number of long axes: a tile's side, its rim, and the stride at which its roughness is read
# at some dozens of voxels. Chosen by hand: smaller tiles would be mostly rim, and larger ones too few.
_TILES = {1: (400, 20, 8), 2: (12, 1, 2), 3: (8, 1, 2)}


class Sample(NamedTuple):
    """A problem that stands for a larger one in the search for α."""

    problem: Problem
    noise: Noise  # on the sample's grid
    weight: Array  # (n,): how many known voxels of the original each voxel stands for


class _AxisOrder(NamedTuple):
    """A permutation and flips of the grid's axes."""

    order: list[int]
    flipped: tuple[int, ...]

    @classmethod
    def of(cls, mass: Array, lengths: tuple[int, ...]) -> "_AxisOrder":
        """Sort the axes by length, and flip each so that the centre of `mass` lies in its upper half."""
        places = (np.arange(length) - (length - 1) / 2 for length in mass.shape)
        moments = np.array([(np.moveaxis(mass, axis, -1) @ at).sum() for axis, at in enumerate(places)])
        order, flipped = np.lexsort((np.abs(moments), lengths)), np.flatnonzero(moments < 0)
        return cls(order.tolist(), tuple(flipped.tolist()))

    def applied(self, array: Array) -> Array:
        return np.moveaxis(np.flip(array, self.flipped), self.order, range(len(self.order)))

    def by_axis(self, numbers: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(numbers[axis] for axis in self.order)

    def stacked(self, parts: Iterable[Array]) -> Array:
        return stacked([self.applied(part) for part in parts], len(self.order) - 1)

    def noise(self, parts: list[Noise]) -> Noise:
        """Return the noise of several boxes, reoriented and stacked as their values are."""
        ringing = [part.ringing for part in parts if part.ringing is not None]
        return replace(
            parts[0],
            level=self.stacked(part.level for part in parts),
            correlation=self.by_axis(parts[0].correlation),
            ringing=self.stacked(ringing) if ringing else None,
        )


def _in_place(problem: Problem, boxes: list[Box], weights: list[Array]) -> Sample:
    """Return the boxes as a sample on the original grid, for a graph that cannot be flipped and stacked."""
    kept, weight = np.zeros(problem.states.shape, bool), np.zeros(problem.states.shape)
    for box, box_weight in zip(boxes, weights, strict=True):
        kept[box] = True
        weight[box] += box_weight
    part, _ = problem.restricted((), kept)
    return Sample(part, problem.noise, weight[part.graph.domain])


class Sampler:
    """A source of samples of a problem, which must have a known voxel."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._box = problem, bounding_box(problem.graph.domain)
        self._known = problem.states[self._box] == State.KNOWN
        self._axes = [axis for axis, length in enumerate(self._known.shape) if length > 1] or [0]
        side, self._rim, self._stride = _TILES[len(self._axes)]
        if is_large(problem.graph.size):  # where a pass over so many voxels would outweigh the trials
            self._stride = side // 2 if is_large(problem.graph.size / 4) else side // 3
        self._borders = [tile_borders(length, side) for length in self._known.shape]

    def whole(self) -> Sample:
        """Return all voxels as a sample, cropped and reoriented if the graph is regular."""
        self._problem.fill_all()
        problem, noise = self._problem, self._problem.noise_in(self._box)
        if not problem.graph.is_regular:
            return Sample(problem, problem.noise, problem.measured.astype(float))
        axis_order = _AxisOrder.of(noise.level * self._known, self._known.shape)
        domain = axis_order.applied(problem.graph.domain[self._box])
        graph = Graph(domain, axis_order.by_axis(problem.spacing))
        part, _ = problem.rearranged(lambda array: axis_order.applied(array[self._box]), graph)
        return Sample(part, axis_order.noise([noise]), part.measured.astype(float))

    def _roughness(self) -> Array:
        """Return each tile's mean √distance between neighbours. The root makes sharp edges count less."""
        problem, known = self._problem, self._known
        number, shape = problem.graph.number[self._box], [len(borders) - 1 for borders in self._borders]
        lines = [
            np.flatnonzero(np.minimum(k := np.arange(n), k[::-1]) % self._stride == 0) for n in known.shape
        ]
        indices = np.nonzero(known[np.ix_(*lines)])
        tails = np.array([line[index] for line, index in zip(lines, indices, strict=True)])
        along = [np.searchsorted(b, at, "right") - 1 for b, at in zip(self._borders, tails, strict=True)]
        tiles, sums = np.ravel_multi_index(along, shape), np.zeros((2, np.prod(shape)))
        for axis in self._axes:
            heads = tails.copy()
            heads[axis] += np.sign(known.shape[axis] - 1 - 2 * tails[axis])  # towards the middle
            linked = known[tuple(heads)] & (heads[axis] != tails[axis])
            pairs = (number[tuple(ends[:, linked])] for ends in (tails, heads))
            lengths = on_pairs(problem.manifold.distance, problem.data, *pairs)
            sums += [np.bincount(tiles[linked], each, sums.shape[1]) for each in (np.sqrt(lengths), None)]
        return sums[0] / np.maximum(sums[1], 1)

    @cached_property
    def _tiles(self) -> tuple[Array, Array, _AxisOrder]:
        """The indices of the tiles with known voxels, smoothest first, their counts, and the axis order."""
        counts = tile_sums(self._known, self._borders, np.int32)
        roughness = self._roughness()
        order = np.lexsort((counts.ravel(), roughness))
        order = order[counts.flat[order] > 0]
        axis_order = _AxisOrder.of(roughness.reshape(counts.shape) * counts, self._known.shape)
        return np.transpose(np.unravel_index(order, counts.shape)), counts.flat[order], axis_order

    def tiles(self, voxels: float, seed: int = 0) -> Sample:
        """Return a sample of tiles with about this many voxels, rims included."""
        problem, (places, counts, axis_order) = self._problem, self._tiles
        sides = np.array([np.diff(borders).mean() for borders in self._borders])
        growth = np.prod(np.minimum(sides + 2 * self._rim, self._known.shape) / sides)
        growth *= problem.graph.size / counts.sum()
        chances = np.minimum(counts * (voxels / growth / (counts.astype(float) ** 2).sum()), 1)
        chances *= max(1 / chances.sum(), 1)
        start = (0.5 + seed * (5**0.5 - 1) / 2) % 1
        taken = np.diff(np.floor(start + np.append(0, chances.cumsum()))) > 0
        corner, boxes, weights = np.array([span.start for span in self._box]), [], []
        for place, chance in zip(places[taken], chances[taken], strict=True):
            tile = tuple(slice(*borders[k : k + 2]) for borders, k in zip(self._borders, place, strict=True))
            around, within = widened(tile, self._rim, self._known.shape)
            weights.append(np.zeros(self._known[around].shape))
            weights[-1][within] = self._known[tile] / chance
            first = corner + [span.start for span in around]
            boxes.append(tuple(map(slice, first.tolist(), (first + weights[-1].shape).tolist())))
        if not problem.graph.is_regular:
            return _in_place(problem, boxes, weights)
        values = axis_order.stacked(problem.values[box] for box in boxes)
        states = axis_order.stacked(problem.states[box] for box in boxes)
        mark_stranded(states)
        voxel_weights = problem.voxel_weights
        if voxel_weights is not None:
            voxel_weights = axis_order.stacked([voxel_weights[box] for box in boxes])
        part = Problem(
            problem.manifold,
            values,
            states,
            axis_order.by_axis(problem.spacing),
            additive=problem.additive,
            voxel_weights=voxel_weights,
            alpha_rule=problem.alpha_rule,
        )
        # A box's noise reads far around it, so only a very large image is cheaper box by box.
        noise_in = problem.noise_in if is_large(problem.graph.size / 3) else problem.noise.__getitem__
        noise = axis_order.noise([noise_in(box) for box in boxes])
        return Sample(part, noise, axis_order.stacked(weights)[part.graph.domain])
