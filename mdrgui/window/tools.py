"""What a drag of the left button does to the masks."""

from dataclasses import dataclass, field

from mdrgui.document import shapes
from mdrgui.document.document import Document
from mdrgui.document.shapes import Point

TOOLS = {
    "pan": ("Pan", "H", "Drag to move the view"),
    "brush": ("Brush", "B", "Paint the mask"),
    "eraser": ("Eraser", "E", "Erase the mask"),
    "rectangle": ("Rectangle", "R", "Add a rectangle; with Shift, erase it"),
    "lasso": ("Lasso", "L", "Add what you draw around; with Shift, erase it"),
    "fill": ("Fill", "G", "Fill an enclosed area; with Shift, erase it"),
}


@dataclass
class Tool:
    """The methods return whether a mask changed."""

    name: str = "pan"
    kind: str = "inpaint"  # which mask
    width: int = 3  # of the brush, in voxels
    path: list[Point] = field(default_factory=list)  # of the drag in progress
    _add: bool = True

    @property
    def is_brush(self) -> bool:
        return self.name in ("brush", "eraser")

    def press(self, document: Document, point: Point, erase: bool) -> bool:
        self.cancel(document)
        self.path, self._add = [point], not (erase or self.name == "eraser")
        if self.name == "fill":
            cells = shapes.flood(document.mask_here(self.kind), document.tissue_here(), point)
            return document.draw(self.kind, cells, self._add)
        return self.drag(document, point)

    def drag(self, document: Document, point: Point) -> bool:
        if not self.path:
            return False
        self.path.append(point)
        if not self.is_brush:
            return False
        plane = document.plane
        cells = shapes.stroke(plane.shape, self.path[-2], point, self.width / 2, plane.spacing)
        return document.draw(self.kind, cells, self._add, stroke=True)

    def release(self, document: Document) -> bool:
        path, shape = self.path, document.plane.shape
        self.cancel(document)
        if self.name == "rectangle" and path:
            return document.draw(self.kind, shapes.rectangle(shape, path[0], path[-1]), self._add)
        if self.name == "lasso" and len(path) > 2:
            return document.draw(self.kind, shapes.lasso(shape, path), self._add)
        return False

    def cancel(self, document: Document) -> None:
        self.path = []
        document.masks.end_stroke()
