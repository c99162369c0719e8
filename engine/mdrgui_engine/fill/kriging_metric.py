"""What the guided fill measures on a whole region, so that a hole is filled alike in any part of it."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import Chart
from mdrgui_engine.fill.guides import Guidance
from mdrgui_engine.grid.parts import Box, bounding_box, neighbour_pairs, thinned
from mdrgui_engine.manifolds import Manifold

_LEAST_PAIRS = 100  # neighbours along an axis that are needed to measure its roughness. Chosen by hand.
_MOST_CORRECTION = 2.0  # greatest factor by which roughness changes a spacing. Chosen by hand.


class KrigingMetric(NamedTuple):
    guidance: Guidance
    chart: Chart
    steps: Array  # the length of a step along each of three axes, scaled to a median of 1
    axes: int  # the number of axes along which the tissue extends
    corner: Array  # the tissue's first indices. Tiles start here, so that empty voxels do not move them.

    def within(self, part: Box) -> "KrigingMetric":
        """Return the same metric for use on a box of the grid."""
        return self._replace(corner=self.corner - [span.start or 0 for span in part]) if part else self


def kriging_metric_for(
    manifold: Manifold, values: Array, known: Array, spacing: tuple[float, ...], guidance: Guidance
) -> KrigingMetric:
    """Measure the step lengths and set up the chart on the known voxels. There must be at least one.

    Scanners blur more within a slice than across it. Squared differences grow about in proportion to the
    distance, so an axis along which they are larger than its spacing explains gets longer steps.
    """
    box = bounding_box(known)
    values, known = values[box], known[box]
    chart = guidance.chart(manifold, values[np.unravel_index(thinned(np.flatnonzero(known)), known.shape)])
    axes = [axis for axis, length in enumerate(known.shape) if length > 1] or [0]
    lengths, roughness, steps = np.array(spacing)[axes], np.zeros(len(axes)), np.ones(3)
    for row, axis in enumerate(axes):
        tails, heads = (values[ends] for ends in neighbour_pairs(known, axis))
        if len(tails) >= _LEAST_PAIRS:
            apart = np.linalg.norm(chart.coordinates(heads) - chart.coordinates(tails), axis=1)
            roughness[row] = (apart.mean() ** 2 + 1e-20) / lengths[row]
    if roughness.min() and roughness.max() > 1e-15:
        correction = np.sqrt(roughness / np.exp(np.log(roughness).mean()))
        lengths = lengths * correction.clip(1 / _MOST_CORRECTION, _MOST_CORRECTION)
    steps[axes] = lengths / np.exp(np.median(np.log(lengths)))
    return KrigingMetric(guidance, chart, steps, len(axes), np.array([span.start for span in box]))
