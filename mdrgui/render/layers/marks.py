"""Tints on the voxels that are painted, invalid or outside the region."""

import numpy as np

from mdrgui.render import colours
from mdrgui.render.shot import Shot
from mdrgui_engine.grid.states import State


def draw(shot: Shot) -> None:
    document, is_input = shot.document, shot.role.which == "before"
    # A result shows its fill undisturbed, unless it is the only place to paint on.
    strength = 1.0 if is_input else 0.45 * (shot.view.layout not in ("both", "wipe"))
    if not strength:
        return
    flagged = is_input and "invalid" in shot.display.layers
    painted = shot.here(document.masks.inpaint)
    for where, (colour, opacity) in (
        (painted, colours.PAINTED),
        ((shot.seen(document.states(shot.plane)) >= State.MISSING) & ~painted & flagged, colours.INVALID),
        (~shot.here(document.masks.region) & ~painted, colours.EXCLUDED),
    ):
        if where.any():
            under = shot.backdrop[where]
            shot.backdrop[where] = under + strength * opacity * (np.array(colour, float) - under)
