"""The outline of the tissue's mask, and the unweighted image around it, to check it by."""

import numpy as np

from mdrgui.document.state.work import Work
from mdrgui.image import meta_of
from mdrgui.render.colours import OUTLINE, THEMES
from mdrgui.render.sheet import Lines
from mdrgui.render.shot import Shot
from mdrgui_engine.arrays import Array

_OPACITY = 0.8


def _is_masked(work: Work) -> bool:
    return meta_of(work.image).tissue is not None or work.reading.options.mask is not None


def _is_wanted(shot: Shot) -> bool:
    """A result is shown undisturbed, unless it is the only place to paint on."""
    place = shot.role.which == "before" or shot.view.layout not in ("both", "wipe")
    return place and shot.view.outline and _is_masked(shot.document.work)


def edges(cells: Array) -> tuple[Array, Array]:
    """The starts and ends, as `(n, 2)` in cells, of the sides between a true cell and a false one."""
    starts, ends = [], []
    for axis, along in ((0, (0, 1)), (1, (1, 0))):
        corners = np.argwhere(np.diff(cells, axis=axis, prepend=False, append=False)) - 0.5
        starts.append(corners)
        ends.append(corners + along)
    return np.vstack(starts), np.vstack(ends)


def draw_surroundings(shot: Shot) -> None:
    meta, unweighted = meta_of(shot.document.image), shot.kind.anatomy
    if not _is_wanted(shot) or unweighted is None or meta.tissue is None:
        return
    if shot.view.background != "anatomy":
        outside, high = ~shot.here(meta.tissue), shot.scales.range_of("unweighted", unweighted)[1]
        share = _OPACITY * np.nan_to_num(shot.here(unweighted)[outside] / high).clip(0, 1)[:, None]
        under = shot.backdrop[outside]
        shot.backdrop[outside] = under + share * (np.array(THEMES[shot.view.theme].ink, float) - under)


def draw_outline(shot: Shot) -> None:
    if _is_wanted(shot):
        cells = shot.plane.arrange(shot.document.work.tissue[shot.plane.part])
        starts, ends = (shot.whole_viewport.to_pixels(points).T for points in edges(cells))
        shot.outline = Lines(starts, ends, np.tile(np.array(OUTLINE, np.uint8), (starts.shape[1], 1)), 1)
