"""The scene, which decides which panes a document has, and builds the draw list of each from its layers."""

from functools import cache, partial

from mdrgui.document.analysis.tracts import Tracts
from mdrgui.document.document import Document
from mdrgui.document.state.view import CHOICES
from mdrgui.image import data_source_of, kind_of, meta_of
from mdrgui.provenance import PaintedMask
from mdrgui.render.camera import Camera
from mdrgui.render.context import PaneRole, RenderContext
from mdrgui.render.draw_list import DrawList
from mdrgui.render.layers import DWI_LAYERS, LAYERS
from mdrgui.render.scales import Scales
from mdrgui.render.shown_dwi import ShownDwi
from mdrgui_engine.grid.parts import Box

_LAYOUTS = {
    "both": ("before", "after"),
    "wipe": ("after",),
    "after": ("after",),
    "before": ("before",),
    "removed": ("after", "removed"),
}
PROVISIONAL = "provisional"
_TITLES = {"before": "Input", "after": "Result", "removed": "Difference"}
_DWI_TITLES = {"before": "Measured", "after": "Denoised", "removed": "Residual"}


class Scene:
    """The panes of one loaded image. A reloaded image needs a new scene, since its scales may differ."""

    def __init__(self, document: Document, earlier: "Scene | None" = None) -> None:
        """Set up the scene. Painted tissue keeps the `earlier` framing, lest it move under the brush."""
        self.document, self.kind, self.scales = document, kind_of(document.image), Scales(document)
        self._painted = isinstance(data_source_of(document.image).options.mask, PaintedMask)
        if earlier and (self._painted or earlier._painted):
            self.scales.box = earlier.scales.box
        self._cameras = {name: Camera(document, self.scales.box, name) for name in ("", *CHOICES["plane"])}
        self.camera, self.display = self._cameras[""], self.kind.display
        self.tracts = cache(partial(Tracts, document.image))
        self.dwi: ShownDwi = ShownDwi(document, earlier.dwi if earlier else None)

    def camera_of(self, role: PaneRole) -> Camera:
        return self._cameras[role.plane]

    def roles(self) -> list[list[PaneRole]]:
        """Return the roles of the panes, in rows. With three planes, only a value's first entry is shown."""
        layout = self.document.view.layout
        entries = list[int | None](range(len(self.display.panes))) or [None]
        shown = _LAYOUTS["both" if self.camera.three_d and layout == "removed" else layout]
        role = partial(PaneRole, wiped=layout == "wipe")
        if self.camera.orthogonal:
            planes = list(reversed(CHOICES["plane"]))
            return [[role(which, entries[0], plane) for plane in planes] for which in shown]
        if self.dwi.is_on and layout == "both":
            shown = tuple(_DWI_TITLES)
        rows = [[role(which, entry) for which in shown] for entry in entries]
        return [[row[0] for row in rows]] if len(shown) == 1 else rows

    def visible_region(self, width: int, height: int) -> tuple[Box, ...]:
        """Return the boxes of voxels that panes of this size in pixels show, the view's plane first."""
        main, several = self.document.view.plane, self.camera.orthogonal or self.camera.three_d
        planes = dict.fromkeys([main, *CHOICES["plane"]] if several else [main])
        return tuple(filter(None, (self._cameras[name].visible_box(width, height) for name in planes)))

    def sides(self, role: PaneRole) -> list[tuple[PaneRole, float, float]]:
        """Return what a pane shows from left to right, each part with its edges as shares of the width."""
        if not role.wiped:
            return [(role, 0.0, 1.0)]
        split = self.document.view.wipe
        return [(role._replace(which="before"), 0.0, split), (role, split, 1.0)]

    def title(self, role: PaneRole) -> str:
        if self.dwi.is_on:
            return _DWI_TITLES[role.which]
        restored = role.which == "before" and "parameters" in meta_of(self.document.image).record
        alone = self.document.view.layout == "before" and not self.document.shown
        title = ("Restored" if alone else "Input (already restored)") if restored else _TITLES[role.which]
        if role.which != "before" and not (self.document.shown or self.document.preview):
            title = "No result"
        return title + ("" if role.entry is None else f" {self.display.panes[role.entry]}")

    def remark(self, role: PaneRole) -> str:
        """Return a few words on how a pane's result falls short of the final one, or "" if it does not."""
        if role.which == "before":
            return ""
        document, result, preview = self.document, self.document.shown, self.document.preview
        if self.dwi.is_on and not self.dwi.follows_result:
            return "out of date" if self.dwi.denoising else "not computed"
        begun = document.up_to_date or (preview and preview.newest == document.task.revision)
        if document.task.is_progressive and begun and not document.is_final:
            return PROVISIONAL
        if not result:
            return ""
        if not document.is_final:
            return "unfinished" if document.up_to_date else "out of date"
        if not result.converged:
            return "not converged"
        shows_more = self.camera.three_d or self.camera_of(role).plane.slice != result.task.only
        return f"slice {result.task.only} only" if result.task.only and shows_more else ""

    def draw_list(self, role: PaneRole, width: int, height: int, on_top: bool | None = None) -> DrawList:
        """Return a pane's draw list. If `on_top` is given, use only the layers with that `Layer.on_top`."""
        camera = self.camera_of(role)
        context = RenderContext(
            self.document, self.scales, camera, role, (width, height), self.tracts, self.dwi
        )
        for layer in DWI_LAYERS if self.dwi.is_on else LAYERS:
            applies = role.which in layer.panes and layer.name in ("", *self.display.layers)
            if applies and (layer.in_3d or not camera.three_d) and on_top in (None, layer.on_top):
                layer.draw(context)
        return context.draw_list
