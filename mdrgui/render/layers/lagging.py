"""Stripes over the voxels that the run in hand has not come to yet."""

import numpy as np

from mdrgui.render.colours import LAGGING
from mdrgui.render.shot import Shot

_PERIOD = 14  # pixels, and at least three cells


def draw(shot: Shot) -> None:
    document, draft = shot.document, shot.document.draft
    if not draft or (document.shown and document.shown.task.revision == draft.newest):
        return
    lagging = (shot.here(draft.revisions) != draft.newest) & (shot.seen(document.states(shot.plane)) > 0)
    period = max(round(_PERIOD / shot.viewport.cell.min()), 3)
    lagging &= np.add(*np.indices(lagging.shape, sparse=True)) % period < period / 3
    if lagging.any():
        under, (colour, opacity) = shot.backdrop[lagging], LAGGING
        shot.backdrop[lagging] = under + opacity * (np.array(colour, float) - under)
