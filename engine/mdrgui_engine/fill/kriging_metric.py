"""What a fill takes from all of its region, so that a hole is filled alike in a slab and in the whole."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import Chart
from mdrgui_engine.fill.guides import Guidance
from mdrgui_engine.grid.parts import Box, bounding_box, neighbour_pairs, thinned
from mdrgui_engine.manifolds import Manifold

_ENOUGH = 100  # pairs of neighbours along an axis
_MOST_CORRECTION = 2.0  # of a spacing by the values


class KrigingMetric(NamedTuple):
    guidance: Guidance
    chart: Chart
    steps: Array  # the length of a step along each of three axes, the middle one being 1
    axes: int  # along how many the tissue extends
    corner: Array  # of the tissue, from which tiles are counted so that empty voxels do not move them

    def within(self, part: Box) -> "KrigingMetric":
        return self._replace(corner=self.corner - [one.start or 0 for one in part]) if part else self


def kriging_metric_for(
    manifold: Manifold, values: Array, known: Array, spacing: tuple[float, ...], guidance: Guidance
) -> KrigingMetric:
    """Some voxel must be known.

    Scanners blur more within a slice than across it. Squared differences grow about as the distance, so
    any more than that along one axis makes its steps longer.
    """
    box = bounding_box(known)
    values, known = values[box], known[box]
    chart = guidance.chart(manifold, values[np.unravel_index(thinned(np.flatnonzero(known)), known.shape)])
    axes = [axis for axis, length in enumerate(known.shape) if length > 1] or [0]
    lengths, roughness, steps = np.array(spacing)[axes], np.zeros(len(axes)), np.ones(3)
    for row, axis in enumerate(axes):
        tails, heads = (values[ends] for ends in neighbour_pairs(known, axis))
        if len(tails) >= _ENOUGH:
            apart = np.linalg.norm(chart.coordinates(heads) - chart.coordinates(tails), axis=1)
            roughness[row] = (apart.mean() ** 2 + 1e-20) / lengths[row]
    if roughness.min() and roughness.max() > 1e-15:
        correction = np.sqrt(roughness / np.exp(np.log(roughness).mean()))
        lengths = lengths * correction.clip(1 / _MOST_CORRECTION, _MOST_CORRECTION)
    steps[axes] = lengths / np.exp(np.median(np.log(lengths)))
    return KrigingMetric(guidance, chart, steps, len(axes), np.array([one.start for one in box]))
