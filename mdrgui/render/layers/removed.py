"""A map of how far the restoration moved each voxel."""

import numpy as np

from mdrgui.image import geometry_of
from mdrgui.legends import Legend, robust_range
from mdrgui.render.context import RenderContext


def draw(context: RenderContext) -> None:
    before, known = context.values_in("before", context.plane)
    after, restored = context.values_in("after", context.plane)
    both, manifold = known & restored, geometry_of(context.document.image)
    moved = manifold.distance(manifold.pack(before[both]), manifold.pack(after[both]))
    if context.kind.in_degrees:
        moved = np.degrees(moved)
    high = float(f"{max(robust_range(moved, from_zero=True)[1], 1e-6):.1g}")
    legend = Legend("Distance" + " (°)" * context.kind.in_degrees, "magma", 0, high)
    context.backdrop[both], context.draw_list.legend = legend.colours(moved), legend
