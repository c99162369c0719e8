"""Tints on the voxels that are painted, invalid or outside the region."""

import numpy as np

from mdrgui.render import colours
from mdrgui.render.context import RenderContext
from mdrgui_engine.grid.states import State


def draw(context: RenderContext) -> None:
    document, is_input = context.document, context.role.which == "before"
    # A result shows its fill undisturbed, unless it is the only place to paint on.
    strength = 1.0 if is_input else 0.45 * (context.view.layout not in ("both", "wipe"))
    if not strength:
        return
    marks_invalid = is_input and "invalid" in context.display.layers
    painted = context.slice_of(document.masks.inpaint)
    invalid = (context.sampled(document.states(context.plane)) >= State.MISSING) & ~painted & marks_invalid
    excluded = ~context.slice_of(document.masks.region) & ~painted
    marks = ((painted, colours.PAINTED), (invalid, colours.INVALID), (excluded, colours.EXCLUDED))
    for where, (colour, opacity) in marks:
        if where.any():
            under = context.backdrop[where]
            context.backdrop[where] = under + strength * opacity * (np.array(colour, float) - under)
