"""The crosshair, which marks where the other two planes cut a pane's plane."""

import numpy as np

from mdrgui.render.context import RenderContext


def draw(context: RenderContext) -> None:
    if context.camera.orthogonal:
        cell = context.plane.cells(np.array(context.view.cursor))
        context.draw_list.crosshair = context.whole_viewport.to_pixels(cell)
