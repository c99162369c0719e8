"""From a document to sheets: which panes there are, and the layers that each is made of."""

from mdrgui.document.document import Document
from mdrgui.image import kind_of, meta_of
from mdrgui.render.camera import Camera
from mdrgui.render.layers import LAYERS
from mdrgui.render.palette import Palette
from mdrgui.render.scales import Scales
from mdrgui.render.sheet import Sheet
from mdrgui.render.shot import Role, Shot

_LAYOUTS = {
    "both": ("before", "after"),
    "after": ("after",),
    "before": ("before",),
    "removed": ("after", "removed"),
}
_TITLES = {"before": "Input", "after": "Result", "removed": "Removed"}


class Scene:
    """Of one reading of the image: its scales would not fit another."""

    def __init__(self, document: Document) -> None:
        self.document, self.kind, self.scales = document, kind_of(document.image), Scales(document)
        self.camera, self.palette = Camera(document, self.scales.box), Palette(document, self.scales)

    def roles(self) -> list[list[Role]]:
        """Of the panes, in rows."""
        layout = self.document.view.layout
        shown = _LAYOUTS["both" if self.camera.three_d and layout == "removed" else layout]
        rows = [[Role(which, entry) for which in shown] for entry in range(len(self.kind.entries))]
        rows = rows or [[Role(which) for which in shown]]
        return [[row[0] for row in rows]] if len(shown) == 1 else rows

    def title(self, role: Role) -> str:
        restored = role.which == "before" and "parameters" in meta_of(self.document.image).record
        alone = self.document.view.layout == "before" and not self.document.shown
        title = ("Restored" if alone else "Input, restored before") if restored else _TITLES[role.which]
        return title + ("" if role.entry is None else f" {self.kind.entries[role.entry]}")

    def sheet(self, role: Role, width: int, height: int) -> Sheet:
        shot = Shot(self.document, self.scales, self.camera, self.palette, role, (width, height))
        for layer in LAYERS:
            if role.which in layer.panes and (layer.in_3d or not self.camera.three_d):
                layer.draw(shot)
        return shot.sheet()
