"""The prediction of missing voxels from the known voxels around them.

Total variation fills a hole with one flat value, which cuts the tracts. This interpolates instead:

1. Measure distances in the grid's spacing, corrected by how fast the values change along each axis
   (`kriging_metric.py`).
2. Give each known voxel near a hole a guide, which says in which direction the image continues (`guides.py`).
3. Predict the missing voxels in small tiles, each from the nearest known ones in its connected part
   (`kriging.py`), in coordinates that keep the values valid (`charts.py`).
4. Fill a deep hole in shells from its rim, each shell serving as data for the next. That carries a tract
   inwards, where a prediction from the distant rim would be its plain mean.

A phase's fringes are first subtracted (`carrier.py`). The values of missing voxels are never read.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array, in_blocks
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.fill.carrier import carrier
from mdrgui_engine.fill.guides import guides_at, metrics_of
from mdrgui_engine.fill.kriging import Tiles, choose_sources, krige
from mdrgui_engine.fill.kriging_metric import KrigingMetric
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import bounding_box, grown
from mdrgui_engine.grid.states import State
from mdrgui_engine.manifolds.circle import wrapped

# Set on holes in the Canon and Siemens repeat scans. "Sources" are the voxels from which a tile is predicted.
# By the number of axes: a tile's side, and its sources. In 3D, 56 would halve the time and add 2% of error.
_TILES = {1: (3, 12), 2: (3, 40), 3: (2, 84)}
_CANDIDATES = 3  # nearby voxels that are considered for each source that is chosen
_SHELL, _MOST_SHELLS = 3.0, 20  # a shell's thickness in voxels, about the covariance's reach; most shells
_SHORTEST_SEARCH = 0.8  # least step length when seeking sources, or all would lie along one very smooth axis
# Chosen by hand; not tuned on recorded data.
REACH = 6  # voxels around a hole, within which nearly all of its sources lie
_TIE_BREAKER = 1e-4 * np.sqrt([2, 3, 5, 0])  # voxels: decides between equally far sources, alike in any box
_APART = 1e6  # voxels: a fourth coordinate keeps the connected components this far from each other
_TILES_A_BLOCK = 12  # Set for speed; results do not depend on it.


class Prediction(NamedTuple):
    """The predicted values and their uncertainty, on the grid. Both are 0 where nothing was predicted."""

    values: Array
    uncertainty: Array  # the expected error of a coordinate, in the units of the noise

    def within(self, part: tuple[slice, ...]) -> "Prediction":
        return Prediction(self.values[part], self.uncertainty[part])


def _tiled(index: Array, component: Array, side: int) -> Array:
    """Group voxels, given by their grid indices, into tiles of one connected component each.

    Return rows of `index`, as `(tiles, k)`. A tile with fewer than k voxels repeats its first.
    """
    keys = np.column_stack([component, index // side - index.min(0) // side])
    tile = np.unique(np.ravel_multi_index(tuple(keys.T), keys.max(0) + 1), return_inverse=True)[1]
    order, counts = np.argsort(tile, kind="stable"), np.bincount(tile)
    slots = np.arange(counts.max())
    return order[(counts.cumsum() - counts)[:, None] + slots * (slots < counts[:, None])]


class _Filling:
    """The state of a fill. Its arrays have a row for each known voxel, and then for each target voxel."""

    def __init__(
        self, values: Array, known: Array, targets: Array, components: Array, metric: KrigingMetric
    ) -> None:
        self._graph, self._values, self._metric = Graph(known, (1.0,) * known.ndim), values[known], metric
        self._known_coordinates, self._steps = metric.chart.coordinates(self._values), metric.steps
        count = int(np.count_nonzero(targets))
        index = np.vstack([np.argwhere(known), np.argwhere(targets)])
        self._index = np.pad(index - metric.corner, ((0, 0), (0, 3 - known.ndim)))
        self._component = components[tuple(index.T)]
        search_steps = np.maximum(self._steps, _SHORTEST_SEARCH)
        self._places = np.column_stack([self._index * search_steps, _APART * self._component])
        self.coordinates = np.pad(self._known_coordinates, ((0, count), (0, 0)))
        self.variances = np.zeros(self.coordinates.shape)
        self._guides = np.zeros((len(index), 6))
        self.targets = np.arange(self._graph.size, len(index))

    def _positions(self, rows: Array, origins: Array) -> Array:
        """Return the positions `(3, tiles, k)` of voxels `(tiles, k)`, relative to each tile's origin."""
        offsets = (self._index[rows] - self._index[origins]) * self._steps
        return np.moveaxis(offsets, -1, 0).astype("f4", order="C")

    def fill(self, targets: Array, sources: Array) -> None:
        """Predict the coordinates, guides and variances of the rows `targets` from the rows `sources`."""
        from scipy.spatial import KDTree  # here, because it is slow to import

        side, count = _TILES[self._metric.axes]
        tiles = targets[_tiled(self._index[targets], self._component[targets], side)]
        centres = (self._places[tiles].min(1) + self._places[tiles].max(1)) / 2 + _TIE_BREAKER
        tree = KDTree(self._places[sources], balanced_tree=False, compact_nodes=False)
        ranks = list(range(1, _CANDIDATES * count + 1))
        candidates = tree.query(centres, ranks, distance_upper_bound=_APART / 2)[1]
        present = candidates < len(sources)
        nearest = sources[np.where(present, candidates, candidates[:, :1])]
        used, slots = np.unique(nearest, return_inverse=True)
        if (new := used[~self._guides[used].any(1)]).size:
            self._guides[new] = guides_at(
                self._graph, self._values, self._known_coordinates, self._metric.guidance, self._steps, new
            )
        metrics, slots = metrics_of(self._guides[used]), slots.reshape(nearest.shape)

        def work(block: slice) -> None:
            voxels, rows = tiles[block], np.arange(len(tiles))[block, None]
            offsets = np.moveaxis(self._places[nearest[block]] - centres[block, None], -1, 0)[:3]
            best = choose_sources(offsets, metrics[:, slots[block]], present[block], count)
            near = nearest[rows, best]
            positions = self._positions(voxels, voxels[:, :1]), self._positions(near, voxels[:, :1])
            guides, coordinates = self._guides[near], self.coordinates[near]
            weights, variances = krige(
                Tiles(*positions, present[rows, best], metrics[:, slots[rows, best]], guides, coordinates)
            )
            self.coordinates[voxels], self._guides[voxels] = weights @ coordinates, weights @ guides
            # Errors within a shell are correlated, so the next shell inherits them without averaging down.
            shares = np.abs(weights) / np.abs(weights).sum(-1, keepdims=True)
            self.variances[voxels] = variances + shares @ self.variances[near]

        in_blocks(work, len(tiles), _TILES_A_BLOCK)


@single_threaded_blas()
def predict(
    values: Array,
    states: Array,
    find_metric: Callable[[], KrigingMetric],
    wanted: tuple[slice, ...] | Array = (),
) -> Prediction:
    """Predict every hole that has a voxel in `wanted`, which is a box or a mask.

    `find_metric` is called only if there is something to predict.
    """
    prediction = Prediction(np.zeros(values.shape), np.zeros(states.shape))
    known, holes = states == State.KNOWN, ndimage.label(states == State.MISSING)[0]
    targets = np.isin(holes, np.unique(holes[wanted])) & (holes > 0)
    if not targets.any():
        return prediction
    components = ndimage.label(known | (holes > 0))[0]
    metric, fringes = find_metric(), np.zeros(states.shape)
    if metric.guidance.has_fringes:
        around = grown(targets, REACH) & (known | (holes > 0))
        box, known = bounding_box(around), known & around
        fringes[box] = carrier(values[box], known[box], around[box])
        values = values - fringes
    filling = _Filling(values, known, targets, components, metric)
    depth = np.ones(len(filling.targets))
    if ndimage.minimum_filter(~known, 3, mode="nearest")[targets].any():  # most holes are all rim
        depth = ndimage.distance_transform_edt(~known)[targets]
    shell = np.ceil(depth / max(_SHELL, depth.max() / _MOST_SHELLS))
    sources = np.arange(filling.targets[0])
    for number in np.unique(shell):
        filling.fill(layer := filling.targets[shell == number], sources)
        sources = np.concatenate([sources, layer])
    coordinates, variances = filling.coordinates[filling.targets], filling.variances[filling.targets]
    prediction.values[targets] = metric.chart.values(coordinates)
    if metric.guidance.has_fringes:
        prediction.values[targets] = wrapped(prediction.values[targets] + fringes[targets])
    prediction.uncertainty[targets] = metric.chart.error(coordinates, variances)
    return prediction
