"""Where the other two planes cut this one."""

import numpy as np

from mdrgui.render.context import RenderContext


def draw(context: RenderContext) -> None:
    if context.camera.orthogonal:
        context.crosshair = context.whole_viewport.to_pixels(
            context.plane.cells(np.array(context.view.cursor))
        )
