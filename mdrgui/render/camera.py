"""Where the image lies on the screen: in a slice, or turned in 3D."""

from dataclasses import replace

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.document.document import Document
from mdrgui.document.state.planes import Plane, volume_shape
from mdrgui.image import grid_of, kind_of
from mdrgui.render.draw_list import Viewport
from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box


def _turn(azimuth: float, elevation: float) -> Array:
    """From scanner axes to the screen's, seen from behind and above for (0, positive)."""
    a, e = np.radians([azimuth, elevation])
    right, ahead = np.array([np.cos(a), np.sin(a), 0]), np.array([-np.sin(a), np.cos(a), 0])
    up = np.sin(e) * ahead + np.cos(e) * np.array([0, 0, 1])
    return np.array([right, up, np.cross(right, up)])


class Camera:
    """Follows the view, or one plane of it. `box` is the tissue's lowest and highest voxel."""

    def __init__(self, document: Document, box: Array, plane_name: str = "") -> None:
        self._document, self._box, self._plane_name = document, box, plane_name
        self._own: tuple[Plane, Plane] | None = None

    @property
    def plane(self) -> Plane:
        document = self._document
        if self._plane_name in ("", document.view.plane):
            return document.plane
        if not (self._own and self._own[0] is document.plane):
            self._own = document.plane, Plane(document.image, replace(document.view, plane=self._plane_name))
        return self._own[1]

    @property
    def three_d(self) -> bool:
        return self._document.view.three_d and bool(kind_of(self._document.image).display.glyphs)

    @property
    def orthogonal(self) -> bool:
        document = self._document
        return document.view.orthogonal and not self.three_d and min(volume_shape(document.image)) > 1

    def orientation(self) -> Array:
        """From scanner axes to the screen's."""
        return _turn(*self._document.view.turn) if self.three_d else self.plane.basis

    def labels(self) -> list[tuple[str, tuple[float, float]]]:
        """Anatomical directions, each at a position from −1 to 1 across the pane."""
        plane = self.plane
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
        if self.three_d or self.orthogonal:
            return np.full(2, (1.05 if self.three_d else 1) * lengths.max())
        return lengths[list(self.plane.axes[:2])]

    def pan(self) -> tuple[float, float]:
        """The view's, as this plane sees it."""
        view, theirs = self._document.view, self._document.plane
        if self.plane is theirs:
            return view.pan
        right, up = self.plane.basis[:2] @ theirs.basis[:2].T @ view.pan
        return float(right), float(up)

    def viewport(self, width: float, height: float) -> Viewport:
        centre = self.plane.cells(self._box.mean(0))
        return Viewport(self.plane, self._document.view.zoom, self.pan(), width, height, centre, self.span())

    def visible_box(self, width: float, height: float) -> Box | None:
        """The box of its slice that a pane of this size shows, as far as there is tissue."""
        plane, (low, high) = self.plane, self._box
        corners = self.viewport(width, height).to_cells(np.array([(0, 0), (width, height)]))
        seen = np.sort(plane.voxels(np.rint(corners.clip(-1e6, 1e6)).astype(int)), axis=0)
        if self.three_d:
            seen[:, plane.axes[:2]] = self._box[:, plane.axes[:2]]
        first, last = np.maximum(seen[0], low), np.minimum(seen[1], high)
        box = tuple(map(slice, first.tolist(), (last + 1).tolist()))
        return box[: len(grid_of(self._document.image))] if (first <= last).all() else None

    def in_3d(self, voxels: Array, viewport: Viewport) -> Array:
        """Pixels `(3, n)`, the last pointing at the viewer, of positions `(n, 3)` in voxels."""
        offsets = self._document.image.affine[:3, :3] @ (voxels - self._box.mean(0)).T
        pixels = viewport.scale * self.orientation() @ offsets
        pixels[:2] += viewport.middle[:, None]
        return pixels
