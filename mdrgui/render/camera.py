"""Where the image lies on the screen: in a slice, or turned in 3D."""

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.document.document import Document
from mdrgui.image import grid_of, kind_of
from mdrgui.render.sheet import Viewport
from mdrgui_engine.arrays import Array


def _turn(azimuth: float, elevation: float) -> Array:
    """From scanner axes to the screen's, seen from behind and above for (0, positive)."""
    a, e = np.radians([azimuth, elevation])
    right, ahead = np.array([np.cos(a), np.sin(a), 0]), np.array([-np.sin(a), np.cos(a), 0])
    up = np.sin(e) * ahead + np.cos(e) * np.array([0, 0, 1])
    return np.array([right, up, np.cross(right, up)])


class Camera:
    """Follows the document's view. `box` is the lowest and the highest voxel of the tissue."""

    def __init__(self, document: Document, box: Array) -> None:
        self._document, self._box = document, box

    @property
    def three_d(self) -> bool:
        return self._document.view.three_d and kind_of(self._document.image).has_glyphs

    def orientation(self) -> Array:
        """From scanner axes to the screen's."""
        return _turn(*self._document.view.turn) if self.three_d else self._document.plane.basis

    def labels(self) -> list[tuple[str, tuple[float, float]]]:
        """Anatomical directions, each at a position from −1 to 1 across the pane."""
        plane = self._document.plane
        if not (self.three_d and plane.anatomical):
            return list(zip(plane.labels, ((-1, 0), (1, 0), (0, -1), (0, 1)), strict=False))
        ends = np.vstack([self.orientation()[:2].T, -self.orientation()[:2].T])
        reach = np.abs(ends).max(1)
        return [
            (letter, tuple(end / far))
            for letter, end, far in zip("RASLPI", ends, reach, strict=True)
            if far > 0.3
        ]

    def span(self) -> Array:
        """The width and height in mm that hold all of the tissue."""
        lengths = (np.ptp(self._box, axis=0) + 1) * voxel_sizes(self._document.image.affine)
        return (
            np.full(2, 1.05 * lengths.max()) if self.three_d else lengths[list(self._document.plane.axes[:2])]
        )

    def viewport(self, width: float, height: float) -> Viewport:
        plane = self._document.plane
        return Viewport(
            plane, self._document.view, width, height, plane.cells(self._box.mean(0)), self.span()
        )

    def focus(self) -> tuple[float, ...]:
        """The voxel in the middle of the panes, on the grid of the task."""
        document, plane = self._document, self._document.plane
        voxel = plane.voxels(np.rint(self.viewport(100, 100).to_cells((50, 50))).astype(int)[None])[0]
        if document.task.only:
            voxel[plane.slice.axis] = 0
        return tuple(voxel[: len(grid_of(document.image))].tolist())

    def in_3d(self, voxels: Array, viewport: Viewport) -> Array:
        """Pixels `(3, n)`, the last pointing at the viewer, of positions `(n, 3)` in voxels."""
        offsets = self._document.image.affine[:3, :3] @ (voxels - self._box.mean(0)).T
        pixels = viewport.scale * self.orientation() @ offsets
        pixels[:2] += viewport.middle[:, None]
        return pixels
