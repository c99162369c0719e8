"""Where the other two planes cut this one."""

import numpy as np

from mdrgui.render.shot import Shot


def draw(shot: Shot) -> None:
    if shot.camera.orthogonal:
        shot.crosshair = shot.whole_viewport.to_pixels(shot.plane.cells(np.array(shot.view.cursor)))
