"""The outline of the tissue mask, and the unweighted image around it, by which the mask can be checked."""

import numpy as np

from mdrgui.image import meta_of
from mdrgui.render.colours import OUTLINE, THEMES
from mdrgui.render.context import RenderContext
from mdrgui_engine.arrays import Array

_OPACITY = 0.8


def _is_wanted(context: RenderContext) -> bool:
    """Return whether the pane shows the mask. A result does not, unless it is the only pane to paint on."""
    state = context.document.state
    is_masked = meta_of(state.image).tissue is not None or state.data_source.options.mask is not None
    is_for_painting = context.role.which == "before" or context.view.layout not in ("both", "wipe")
    return is_for_painting and context.view.outline and is_masked


def edges(cells: Array) -> tuple[Array, Array]:
    """Return the starts and ends, each `(n, 2)` in cells, of the sides between true and false cells."""
    starts, ends = [], []
    for axis, along in ((0, (0, 1)), (1, (1, 0))):
        corners = np.argwhere(np.diff(cells, axis=axis, prepend=False, append=False)) - 0.5
        starts.append(corners)
        ends.append(corners + along)
    return np.vstack(starts), np.vstack(ends)


def draw_surroundings(context: RenderContext) -> None:
    """Draw the unweighted image outside the tissue mask."""
    meta, unweighted = meta_of(context.document.image), context.kind.anatomy
    if not _is_wanted(context) or unweighted is None or meta.tissue is None:
        return
    if context.view.background != "anatomy":
        outside, high = ~context.slice_of(meta.tissue), context.scales.range_of("unweighted", unweighted)[1]
        share = _OPACITY * np.nan_to_num(context.slice_of(unweighted)[outside] / high).clip(0, 1)[:, None]
        under = context.backdrop[outside]
        context.backdrop[outside] = under + share * (np.array(THEMES[context.view.theme].ink, float) - under)


def draw_outline(context: RenderContext) -> None:
    if _is_wanted(context):
        cells = context.plane.arrange(context.document.state.tissue[context.plane.part])
        context.draw_list.outline = context.whole_viewport.lines(*edges(cells), OUTLINE)
