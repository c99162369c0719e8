"""One pane's picture in the making: what its layers may read, and what they draw on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.planes import Plane
from mdrgui.image import geometry_of, kind_of, meta_of
from mdrgui.render.camera import Camera
from mdrgui.render.colours import THEMES, Legend
from mdrgui.render.palette import Palette
from mdrgui.render.scales import Scales
from mdrgui.render.sheet import Glyphs, Sheet
from mdrgui_engine.arrays import Array
from mdrgui_engine.states import State

SMALLEST_CELL = 4.0  # pixels; below this a map stands in for the glyphs


class Role(NamedTuple):
    """What a pane shows."""

    which: str  # "before", "after" or "removed"
    entry: int | None = None  # of values that are not tensors


class Shot:
    def __init__(
        self,
        document: Document,
        scales: Scales,
        camera: Camera,
        palette: Palette,
        role: Role,
        size: tuple[int, int],
    ) -> None:
        self.document, self.scales, self.camera, self.palette = document, scales, camera, palette
        self.role, self.size, self.viewport = role, size, camera.viewport(*size)
        self.view, self.plane, self.kind = document.view, document.plane, kind_of(document.image)
        self.shows_glyphs = self.kind.has_glyphs and (
            camera.three_d
            or (
                self.view.glyph != "none"
                and role.which != "removed"
                and self.viewport.cell.min() >= SMALLEST_CELL
            )
        )
        self.glyphs: Glyphs | None = None
        self.legend: Legend | None = None  # that of the topmost layer that has one
        self._backdrop: Array | None = None

    @property
    def backdrop(self) -> Array:
        """`(columns, rows, 3)` bytes to draw on. A picture in which no layer asks for it has none."""
        if self._backdrop is None:
            paper = np.array(THEMES[self.view.theme].paper, np.uint8)
            self._backdrop = np.tile(paper, (*self.plane.shape, 1))
        return self._backdrop

    def values_in(self, which: str, plane: Plane) -> tuple[Array, Array]:
        """A slice's values as `(columns, rows, ...)`, and where they are valid."""
        document, valid = self.document, self.document.states(plane) == State.KNOWN
        outcome = document.shown if which != "before" else None
        if outcome is None:
            return plane.arrange(document.image.values[plane.part]), valid
        domain = outcome.iterate.problem.graph.domain
        if outcome.task.only in (None, plane.slice):
            valid = plane.arrange(domain if outcome.task.only else domain[plane.part])
        return plane.arrange(outcome.values(plane.slice)), valid

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """This pane's values, and where to show them. Voxels left out of the region keep theirs."""
        document, plane = self.document, self.plane
        values, valid = self.values_in(self.role.which, plane)
        excluded = ~document.mask_here("region") & ~valid
        if self.role.which == "before":
            excluded &= ~document.mask_here("inpaint")
        if (support := meta_of(document.image).support) is not None:
            excluded &= plane.arrange(support[plane.part])
        if not excluded.any():
            return values, valid
        excluded[excluded] = np.isfinite(values[excluded]).reshape(np.count_nonzero(excluded), -1).all(1)
        excluded[excluded] = geometry_of(document.image).valid(values[excluded], document.typical)
        return values, valid | excluded

    def sheet(self) -> Sheet:
        paper = THEMES[self.view.theme].paper
        return Sheet(*self.size, paper, self.viewport, self._backdrop, self.glyphs, self.legend)
