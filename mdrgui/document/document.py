"""The open work: an image, its masks, the parameters, the newest result and the view."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdrgui.document import shapes
from mdrgui.document.masks import Masks
from mdrgui.document.planes import Plane, first_view
from mdrgui.document.task import Outcome, Slice, Task
from mdrgui.image import Image, geometry_of, grid_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.settings import Settings
from mdrgui_engine.states import typical_size


class Document:
    def __init__(self, image: Image, settings: Settings) -> None:
        self.image, self.settings = image, settings
        self.masks = Masks(grid_of(image))
        self.view = first_view(image)
        self.whole_volume = False
        self.anatomy: Array | None = None
        self.outcome: Outcome | None = None
        self.path: Path | None = None  # of its project
        self.typical = typical_size(geometry_of(image), image.values)
        self._task: Task | None = None
        self._plane = (self.view, Plane(image, self.view))
        self._states: tuple[Task, Slice, Array] | None = None

    def snapshot(self) -> "Document":
        """A copy that later edits do not reach, for work on another thread."""
        other = copy.copy(self)
        other.masks = Masks(())
        other.masks.arrays = dict(self.masks.arrays)
        return other

    @property
    def plane(self) -> Plane:
        if self._plane[0] is not self.view:
            self._plane = (self.view, Plane(self.image, self.view))
        return self._plane[1]

    @property
    def task(self) -> Task:
        """What the controls ask for. It is the same object for as long as they ask for the same."""
        only = None if self.whole_volume or self.plane.slices == 1 else self.plane.slice
        task = Task(
            self.image,
            self.settings,
            self.masks.arrays["mask"],
            self.masks.arrays["inpaint"],
            only,
            self.typical,
        )
        if not (self._task and self._task.same_problem(task) and self._task.settings == task.settings):
            self._task = task
        return self._task

    @property
    def shown(self) -> Outcome | None:
        """The newest result, unless it is of another image or slice."""
        return self.outcome if self.outcome and self.outcome.task.same_voxels(self.task) else None

    @property
    def up_to_date(self) -> bool:
        outcome = self.outcome
        if not (outcome and outcome.task.same_problem(self.task)):
            return False
        return self.settings in (outcome.settings, outcome.task.settings)

    def states(self, plane: Plane) -> Array:
        """The voxels' states under the present masks, as `(columns, rows)`."""
        task = self.task
        if self.outcome and self.outcome.task.same_problem(task) and task.only in (None, plane.slice):
            return plane.arrange(self.outcome.iterate.problem.states[() if task.only else plane.part])
        if not (self._states and self._states[0].same_problem(task) and self._states[1] == plane.slice):
            self._states = (task, plane.slice, task.states(plane.part))
        return plane.arrange(self._states[2])

    def go_to_slice(self, position: int) -> None:
        cursor = list(self.view.cursor)
        cursor[self.plane.slice.axis] = int(np.clip(position, 0, self.plane.slices - 1))
        self.view = replace(self.view, cursor=(cursor[0], cursor[1], cursor[2]))

    def mask_here(self, kind: str) -> Array:
        return self.plane.arrange(self.masks.arrays[kind][self.plane.part])

    def paint(self, kind: str, cells: Array, value: Array | bool, stroke: bool = False) -> bool:
        """Set these cells of the shown slice. Returns whether anything changed."""
        new = self.masks.arrays[kind].copy()
        np.copyto(self.plane.arrange(new[self.plane.part]), value, where=cells)
        return self.masks.edit(kind, new, stroke)

    def draw(self, kind: str, cells: Array, add: bool, stroke: bool = False) -> bool:
        """As `paint`, for a tool. While the region is everything, adding to it starts a new one."""
        if not (add and kind == "mask" and cells.any() and self.masks.arrays[kind].all()):
            return self.paint(kind, cells, add, stroke)
        new = np.zeros_like(self.masks.arrays[kind])
        self.plane.arrange(new[self.plane.part])[:] = cells
        return self.masks.edit(kind, new, stroke)

    def clear(self, kind: str) -> bool:
        return self.masks.edit(kind, np.full_like(self.masks.arrays[kind], kind == "mask"))

    def set_image(self, image: Image) -> None:
        """Another reading of the same voxels. The masks stay."""
        if image.values.shape != self.image.values.shape:
            raise InputError("the file's size has changed since it was opened; open it again")
        self.image, self.outcome = image, None
        self.typical = typical_size(geometry_of(image), image.values)

    def tissue_here(self) -> Array:
        return (
            self.plane.arrange(Task(self.image, self.settings, typical=self.typical).states(self.plane.part))
            > 0
        )

    def invert(self, kind: str) -> bool:
        """In the shown slice. The background is left alone: nobody means to have all of it filled."""
        return self.paint(kind, self.tissue_here() | self.mask_here(kind), ~self.mask_here(kind))

    def select_outliers(self, kind: str) -> bool:
        """Paint them for inpainting, or take them out of the region."""
        found = shapes.outliers(replace(self.task, only=self.plane.slice).problem())
        return self.paint(kind, self.plane.arrange(found), kind == "inpaint")

    def copy_to_next_slice(self, kind: str) -> bool:
        """Add this slice's mask to the next one's, and go there."""
        cells, position = self.mask_here(kind), self.plane.slice.position
        self.go_to_slice(position + 1)
        return self.paint(kind, cells, True)
