"""How far the restoration moved each voxel."""

import numpy as np

from mdrgui.image import geometry_of
from mdrgui.legends import Legend, robust_range
from mdrgui.render.shot import Shot


def draw(shot: Shot) -> None:
    (before, known), (after, restored) = (shot.values_in(which, shot.plane) for which in ("before", "after"))
    both, manifold = known & restored, geometry_of(shot.document.image)
    moved = manifold.distance(manifold.pack(before[both]), manifold.pack(after[both]))
    if shot.kind.in_degrees:
        moved = np.degrees(moved)
    high = float(f"{max(robust_range(moved, from_zero=True)[1], 1e-6):.1g}")
    shot.legend = Legend("Distance moved" + " (°)" * shot.kind.in_degrees, "magma", 0, high)
    shot.backdrop[both] = shot.legend.colours(moved)
