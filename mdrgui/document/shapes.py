"""The cells that a mask tool covers in one slice. Positions are in cells, `(column, row)`."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.problem import Problem

Point = tuple[float, float]
_OUTLIER = 3.0  # times the usual distance to the neighbours


def stroke(shape: tuple[int, int], start: Point, end: Point, radius: float, spacing: Array) -> Array:
    """Within `radius` of the line, in units of the finer spacing, and at least every cell that it crosses."""
    stretch = spacing / spacing.min()
    x, y = ((np.arange(shape[k]) - start[k]) * stretch[k] for k in (0, 1))
    x = x[:, None]
    dx, dy = (np.array(end) - start) * stretch
    t = np.clip((x * dx + y * dy) / max(dx * dx + dy * dy, 1e-12), 0, 1)
    covered = (x - t * dx) ** 2 + (y - t * dy) ** 2 < radius**2
    samples = min(int(4 * np.abs(np.array(end) - start).max()), 40_000) + 2
    cells = np.rint(np.linspace(start, end, samples)).astype(int)
    covered[tuple(cells[((cells >= 0) & (cells < shape)).all(1)].T)] = True
    return covered


def rectangle(shape: tuple[int, int], start: Point, end: Point) -> Array:
    low, high = np.sort(np.rint([start, end]), axis=0)
    column, row = ((np.arange(shape[k]) >= low[k]) & (np.arange(shape[k]) <= high[k]) for k in (0, 1))
    return column[:, None] & row


def lasso(shape: tuple[int, int], outline: Sequence[Point]) -> Array:
    from matplotlib.path import Path

    return Path(outline).contains_points(np.argwhere(np.ones(shape))).reshape(shape)


def flood(mask: Array, tissue: Array, seed: Point) -> Array:
    """The connected cells that are like the seed in both the mask and the tissue."""
    cell = (round(seed[0]), round(seed[1]))
    if not (0 <= cell[0] < mask.shape[0] and 0 <= cell[1] < mask.shape[1]):
        return np.zeros_like(mask)
    labels, _ = ndimage.label((mask == mask[cell]) & (tissue == tissue[cell]))
    return labels == labels[cell]


def outliers(problem: Problem) -> Array:
    """Known voxels that are far from most of their neighbours, on the problem's grid."""
    graph = problem.graph
    found = np.zeros_like(graph.domain)
    if graph.weight.any():
        lengths = np.zeros(graph.weight.shape)
        lengths[graph.weight > 0] = problem.edge_lengths(problem.data)
        present = np.vstack([graph.weight, graph.incoming(graph.weight)]) > 0
        ordered = np.sort(np.where(present, np.vstack([lengths, graph.incoming(lengths)]), np.inf), axis=0)
        # The lower median, so that a voxel beside an edge or an outlier is not one itself.
        apart = np.take_along_axis(ordered, (np.maximum(present.sum(0) - 1, 0) // 2)[None], 0)[0]
        linked = np.isfinite(apart)
        usual = np.percentile(apart[linked], 75)
        found[graph.domain] = problem.known & linked & (apart > _OUTLIER * usual + 1e-9)
    return found
