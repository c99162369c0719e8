"""One DWI volume in grey, as measured or as denoised, or its residual in blue and red."""

import numpy as np

from mdrgui.legends import Legend
from mdrgui.render.context import RenderContext


def draw(context: RenderContext) -> None:
    dwi, plane = context.dwi, context.plane
    if not dwi.fit or (values := dwi.values(context.role.which, plane.part)) is None:
        return
    if context.role.which == "removed":
        span = dwi.fit.residual_span
        legend = Legend("Residual", "coolwarm", -span, span)
    else:
        legend = Legend(dwi.fit.describe_volume(dwi.volume), "gray", 0, dwi.fit.white[dwi.volume])
    cells = context.sampled(plane.arrange(values))
    finite = np.isfinite(cells)
    context.backdrop[finite], context.draw_list.legend = legend.colours(cells[finite]), legend
