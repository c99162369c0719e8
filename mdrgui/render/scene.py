"""From a document to sheets: which panes there are, and the layers that each is made of."""

from functools import cache, partial

from mdrgui.document.analysis.tracts import Tracts
from mdrgui.document.document import Document
from mdrgui.document.state.view import CHOICES
from mdrgui.image import data_source_of, kind_of, meta_of
from mdrgui.provenance import PaintedMask
from mdrgui.render.camera import Camera
from mdrgui.render.context import PaneRole, RenderContext
from mdrgui.render.draw_list import DrawList
from mdrgui.render.layers import LAYERS
from mdrgui.render.scales import Scales
from mdrgui_engine.grid.parts import Box

_LAYOUTS = {
    "both": ("before", "after"),
    "wipe": ("after",),
    "after": ("after",),
    "before": ("before",),
    "removed": ("after", "removed"),
}
PROVISIONAL = "provisional"
_TITLES = {"before": "Input", "after": "Result", "removed": "Removed"}


class Scene:
    """Of one reading of the image: its scales would not fit another."""

    def __init__(self, document: Document, earlier: "Scene | None" = None) -> None:
        """Where tissue is painted, the `earlier` scene's framing stays, or it would move under the brush."""
        self.document, self.kind, self.scales = document, kind_of(document.image), Scales(document)
        self._painted = isinstance(data_source_of(document.image).options.mask, PaintedMask)
        if earlier and (self._painted or earlier._painted):
            self.scales.box = earlier.scales.box
        self._cameras = {name: Camera(document, self.scales.box, name) for name in ("", *CHOICES["plane"])}
        self.camera, self.display = self._cameras[""], self.kind.display
        self.tracts = cache(partial(Tracts, document.image))

    def camera_of(self, role: PaneRole) -> Camera:
        return self._cameras[role.plane]

    def roles(self) -> list[list[PaneRole]]:
        """Of the panes, in rows. Three planes leave room for the first entry of a value alone."""
        layout, entries = (
            self.document.view.layout,
            list[int | None](range(len(self.display.panes))) or [None],
        )
        shown = _LAYOUTS["both" if self.camera.three_d and layout == "removed" else layout]
        role = partial(PaneRole, wiped=layout == "wipe")
        if self.camera.orthogonal:
            return [
                [role(which, entries[0], plane) for plane in reversed(CHOICES["plane"])] for which in shown
            ]
        rows = [[role(which, entry) for which in shown] for entry in entries]
        return [[row[0] for row in rows]] if len(shown) == 1 else rows

    def visible_region(self, width: int, height: int) -> tuple[Box, ...]:
        """The voxels that panes of this size show, the view's own plane first."""
        own, several = self.document.view.plane, self.camera.orthogonal or self.camera.three_d
        planes = dict.fromkeys([own, *CHOICES["plane"]] if several else [own])
        return tuple(filter(None, (self._cameras[name].visible_box(width, height) for name in planes)))

    def sides(self, role: PaneRole) -> list[tuple[PaneRole, float, float]]:
        """What a pane shows from left to right, each between two shares of its width."""
        if not role.wiped:
            return [(role, 0.0, 1.0)]
        split = self.document.view.wipe
        return [(role._replace(which="before"), 0.0, split), (role, split, 1.0)]

    def title(self, role: PaneRole) -> str:
        restored = role.which == "before" and "parameters" in meta_of(self.document.image).record
        alone = self.document.view.layout == "before" and not self.document.shown
        title = ("Restored" if alone else "Input, restored before") if restored else _TITLES[role.which]
        title = (
            title if role.which == "before" or self.document.shown or self.document.preview else "No result"
        )
        return title + ("" if role.entry is None else f" {self.display.panes[role.entry]}")

    def remark(self, role: PaneRole) -> str:
        """How the result that a pane shows falls short of the final answer to the controls."""
        document, result = self.document, self.document.shown
        begun = document.up_to_date or (
            document.preview and document.preview.newest == document.task.revision
        )
        if role.which != "before" and document.task.is_progressive and begun and not document.is_final:
            return PROVISIONAL
        if role.which == "before" or not result:
            return ""
        if not document.is_final:
            return "unfinished" if document.up_to_date else "out of date"
        if not result.converged:
            return "not converged"
        shows_more = self.camera.three_d or self.camera_of(role).plane.slice != result.task.only
        return f"slice {result.task.only} only" if result.task.only and shows_more else ""

    def draw_list(self, role: PaneRole, width: int, height: int, on_top: bool | None = None) -> DrawList:
        """With all layers, or with those alone that are on top or are not."""
        camera = self.camera_of(role)
        context = RenderContext(self.document, self.scales, camera, role, (width, height), self.tracts)
        for layer in LAYERS:
            if (
                role.which in layer.panes
                and layer.name in ("", *self.display.layers)
                and (layer.in_3d or not camera.three_d)
                and on_top in (None, layer.on_top)
            ):
                layer.draw(context)
        return context.draw_list()
