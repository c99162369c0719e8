"""The layers of a pane, from the bottom up. Each is a function that draws on a `RenderContext`."""

from collections.abc import Callable
from typing import NamedTuple

from mdrgui.render.context import RenderContext
from mdrgui.render.layers import (
    background,
    crosshair,
    dwi,
    glyphs,
    grains,
    marks,
    pending,
    removed,
    streamlines,
    tissue,
    value_map,
)


class Layer(NamedTuple):
    """A function that draws one layer, with the conditions under which it is called."""

    draw: Callable[[RenderContext], None]
    panes: tuple[str, ...] = ("before", "after")
    name: str = ""  # a named layer is drawn only for the kinds that list it in `Display.layers`
    in_3d: bool = False  # drawn in the 3D view as well as in a slice
    on_top: bool = False  # drawn over the finished pixels of the other layers, so those can be cached


LAYERS = (
    Layer(background.draw),
    Layer(tissue.draw_surroundings, name="tissue"),
    Layer(value_map.draw, name="values"),
    Layer(grains.draw, name="grains"),
    Layer(removed.draw, ("removed",)),
    Layer(marks.draw),
    Layer(glyphs.draw, in_3d=True),
    Layer(streamlines.draw, in_3d=True, on_top=True),
    Layer(pending.draw, ("after", "removed"), on_top=True),
    Layer(tissue.draw_outline, name="tissue", on_top=True),
    Layer(crosshair.draw, ("before", "after", "removed"), on_top=True),
)
# The layers while the panes show a DWI volume in place of the tensors.
DWI_LAYERS = (
    Layer(dwi.draw, ("before", "after", "removed")),
    *(
        layer
        for layer in LAYERS
        if layer.draw in (marks.draw, streamlines.draw, tissue.draw_outline, crosshair.draw)
    ),
)
