"""The pixels of one role, which are drawn again only as far as they are out of date."""

from dataclasses import replace
from typing import NamedTuple

from mdrgui.legends import Legend
from mdrgui.render.canvas import Canvas
from mdrgui.render.context import PaneRole
from mdrgui.render.overlay import overlaid, veiled
from mdrgui.render.scene import Scene
from mdrgui_engine.arrays import Array


class _Inputs(NamedTuple):
    """All that the layers below depend on: values to compare, and objects that an edit replaces."""

    values: tuple[object, ...]
    objects: tuple[object, ...]

    def same(self, other: "_Inputs | None") -> bool:
        return bool(
            other
            and self.values == other.values
            and all(a is b for a, b in zip(self.objects, other.objects, strict=True))
        )


def _inputs(scene: Scene, role: PaneRole, size: tuple[int, int]) -> _Inputs:
    document, camera = scene.document, scene.camera_of(role)
    result = document.shown.iterate if document.shown and role.which != "before" else None
    view = replace(document.view, wipe=0)
    if camera.orthogonal:  # the crosshair is on top, and no other plane matters
        view = replace(view, cursor=(camera.plane.slice.position, 0, 0), plane=role.plane, pan=camera.pan())
    preview = document.preview if role.which != "before" else None
    values = (
        role,
        view,
        size,
        document.state.seeds is None,
        document.state.data_source.options.mask,
        preview and preview.changes,
    )
    return _Inputs(values, (scene, document.state.anatomy, result, preview, *document.masks))


class Picture:
    def __init__(self) -> None:
        self.pixels: Array | None = None
        self.legends: list[Legend] = []
        self.barren = False  # it has seeds, but no streamline
        self._below: tuple[Array, list[Legend]] | None = None
        self._inputs: _Inputs | None = None
        self._seeds: Array | None = None
        self._cursor: tuple[int, ...] = ()

    def outdated(self, scene: Scene, role: PaneRole, size: tuple[int, int]) -> bool:
        state = scene.document.state
        moved = state.seeds is not self._seeds or state.view.cursor != self._cursor
        return moved or not _inputs(scene, role, size).same(self._inputs)

    def redraw(self, canvas: Canvas, scene: Scene, role: PaneRole, size: tuple[int, int]) -> None:
        inputs, state = _inputs(scene, role, size), scene.document.state
        fresh, self._inputs = not inputs.same(self._inputs), inputs
        self._seeds, self._cursor = state.seeds, state.view.cursor
        on_top = scene.draw_list(role, *size, on_top=True)
        if fresh or not self._below:
            draw_list = scene.draw_list(role, *size, on_top=False)
            pixels = canvas.draw(draw_list)
            self._below = pixels if on_top.lines is None else veiled(pixels, draw_list), draw_list.legends
        self.barren = on_top.lines is not None and not len(on_top.lines.colours)
        self.pixels, self.legends = overlaid(self._below[0], on_top), self._below[1] + on_top.legends
