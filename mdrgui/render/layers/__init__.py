"""The layers of a picture, from the bottom up. Each is one file, with a function that draws on a `Shot`."""

from collections.abc import Callable
from typing import NamedTuple

from mdrgui.render.layers import (
    background,
    crosshair,
    glyphs,
    grains,
    lagging,
    marks,
    removed,
    streamlines,
    tissue,
    value_map,
)
from mdrgui.render.shot import Shot


class Layer(NamedTuple):
    draw: Callable[[Shot], None]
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
    Layer(lagging.draw, ("after", "removed"), on_top=True),
    Layer(tissue.draw_outline, name="tissue", on_top=True),
    Layer(crosshair.draw, ("before", "after", "removed"), on_top=True),
)
