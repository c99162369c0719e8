"""The outline of the tissue's mask, and the unweighted image around it, to check it by."""

import numpy as np

from mdrgui.document.state.project_state import ProjectState
from mdrgui.image import meta_of
from mdrgui.render.colours import OUTLINE, THEMES
from mdrgui.render.context import RenderContext
from mdrgui.render.draw_list import Lines
from mdrgui_engine.arrays import Array

_OPACITY = 0.8


def _is_masked(state: ProjectState) -> bool:
    return meta_of(state.image).tissue is not None or state.data_source.options.mask is not None


def _is_wanted(context: RenderContext) -> bool:
    """A result is shown undisturbed, unless it is the only place to paint on."""
    place = context.role.which == "before" or context.view.layout not in ("both", "wipe")
    return place and context.view.outline and _is_masked(context.document.state)


def edges(cells: Array) -> tuple[Array, Array]:
    """The starts and ends, as `(n, 2)` in cells, of the sides between a true cell and a false one."""
    starts, ends = [], []
    for axis, along in ((0, (0, 1)), (1, (1, 0))):
        corners = np.argwhere(np.diff(cells, axis=axis, prepend=False, append=False)) - 0.5
        starts.append(corners)
        ends.append(corners + along)
    return np.vstack(starts), np.vstack(ends)


def draw_surroundings(context: RenderContext) -> None:
    meta, unweighted = meta_of(context.document.image), context.kind.anatomy
    if not _is_wanted(context) or unweighted is None or meta.tissue is None:
        return
    if context.view.background != "anatomy":
        outside, high = ~context.here(meta.tissue), context.scales.range_of("unweighted", unweighted)[1]
        share = _OPACITY * np.nan_to_num(context.here(unweighted)[outside] / high).clip(0, 1)[:, None]
        under = context.backdrop[outside]
        context.backdrop[outside] = under + share * (np.array(THEMES[context.view.theme].ink, float) - under)


def draw_outline(context: RenderContext) -> None:
    if _is_wanted(context):
        cells = context.plane.arrange(context.document.state.tissue[context.plane.part])
        starts, ends = (context.whole_viewport.to_pixels(points).T for points in edges(cells))
        context.outline = Lines(starts, ends, np.tile(np.array(OUTLINE, np.uint8), (starts.shape[1], 1)), 1)
