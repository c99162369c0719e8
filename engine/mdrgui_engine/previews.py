"""Previews: quick results in the visible region, which are shown until the whole image is solved.

A voxel's influence dies out within a few voxels, so a preview solves its box and a margin alone.
"""

import math

import numpy as np

from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, cells_in, is_large, long_axes
from mdrgui_engine.grid.tiling import nearest_first, tiles_of
from mdrgui_engine.models.base import Model
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.solvers.primal_dual import WarmStart

# Set for speed; final results do not depend on these.
_CELLS = 160**2  # grid cells per preview: a slice of a brain, and more than a pane shows as glyphs
_FIRST_COST, _ALL_COST = 0.35, 0.2  # most work for the first preview and for all, as fractions of a full run


def boxes_to_preview(visible_region: tuple[Box, ...], model: Model, shape: tuple[int, ...]) -> list[Box]:
    """Return the visible boxes from the middle outward, as far as they cost little beside the whole image."""
    boxes = [box for seen in visible_region for box in nearest_first(tiles_of(seen, _CELLS), (seen,))]
    costs = np.cumsum([model.preview_cost(box, long_axes(shape), shape) for box in boxes]) / math.prod(shape)
    cells = np.cumsum([cells_in(box) for box in boxes])
    limits = [_FIRST_COST] + [_ALL_COST] * len(boxes)
    return [box for k, box in enumerate(boxes) if costs[k] <= limits[k] and not is_large(cells[k])]


def part_of(whole: Iterate, part: Problem, number: Array) -> Iterate:
    """Cut a start for part of a problem out of an iterate. `number` indexes the part's voxels in `whole`."""
    warm, warm_start = whole.warm_start, None
    if isinstance(warm, WarmStart):
        warm_start = WarmStart(gather(warm.duals, number), gather(warm.slopes, number), warm.alpha)
    return Iterate(part, gather(whole.points, number), 0.0, float, warm_start=warm_start)
