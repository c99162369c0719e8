"""The layers of a pane, from the bottom up. Each is a function that draws on a `RenderContext`."""

from collections.abc import Callable
from typing import NamedTuple

from mdrgui.render.context import RenderContext
from mdrgui.render.layers import (
    background,
    crosshair,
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
    draw: Callable[[RenderContext], None]
    panes: tuple[str, ...] = ("before", "after")
    name: str = ""  # if it has one, it is drawn only for the kinds that list it in `Display.layers`
    in_3d: bool = False  # as well as in a slice
    on_top: bool = False  # it is drawn on the finished pixels of the others, which can be kept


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
