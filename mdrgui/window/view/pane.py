"""One picture of the document, with its labels."""

import time
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from mdrgui.legends import Legend
from mdrgui.render.camera import Camera
from mdrgui.render.canvas import Canvas
from mdrgui.render.colours import THEMES
from mdrgui.render.context import PaneRole
from mdrgui.render.draw_list import Viewport
from mdrgui.render.scene import Scene
from mdrgui.window.view.picture import Picture
from mdrgui_engine.arrays import Array


class Pane(QWidget):
    def __init__(self, canvas: Canvas, role: PaneRole) -> None:
        super().__init__()
        self.canvas, self.role = canvas, role
        self.scene: Scene | None = None
        self.remark = ""  # shown after the title
        self.drawn_at = 0.0
        self._pictures = (Picture(), Picture())  # its own, and the input behind a wipe
        self.setMinimumSize(120, 100)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def _pixel_size(self) -> tuple[int, int]:
        ratio = self.devicePixelRatioF()
        return int(np.ceil(self.width() * ratio)), int(np.ceil(self.height() * ratio))

    @property
    def pixels(self) -> Array | None:
        return self._pictures[0].pixels

    @property
    def legends(self) -> list[Legend]:
        return self._pictures[0].legends

    @property
    def camera(self) -> Camera:
        assert self.scene
        return self.scene.camera_of(self.role)

    def viewport(self) -> Viewport:
        return self.camera.viewport(*self._pixel_size())

    def to_cells(self, position: QPointF) -> Array:
        viewport, ratio = self.viewport(), self.devicePixelRatioF()
        return viewport.to_cells((position.x() * ratio, viewport.size[1] - position.y() * ratio))

    def to_position(self, cells: Any) -> QPointF:
        viewport = self.viewport()
        x, y = viewport.to_pixels(cells)
        return QPointF(x, viewport.size[1] - y) / self.devicePixelRatioF()

    def _sides(self) -> list[tuple[Picture, PaneRole, float, float]]:
        sides = self.scene.sides(self.role)[::-1] if self.scene else []
        return [(picture, *side) for picture, side in zip(self._pictures, sides, strict=False)]

    @property
    def outdated(self) -> bool:
        scene, size = self.scene, self._pixel_size()
        return any(picture.outdated(scene, role, size) for picture, role, _, _ in self._sides() if scene)

    def redraw(self) -> None:
        assert self.scene
        for picture, role, _, _ in self._sides():
            if picture.outdated(self.scene, role, self._pixel_size()):
                picture.redraw(self.canvas, self.scene, role, self._pixel_size())
        self.drawn_at = time.perf_counter()
        self.update()

    def show_scene(self, scene: Scene | None) -> None:
        if scene is not self.scene:
            self.scene, self._pictures = scene, (Picture(), Picture())
        if self.role.wiped:
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            theme = THEMES[self.scene.document.view.theme] if self.scene else None
            painter.fillRect(self.rect(), QColor(*theme.paper) if theme else self.palette().base().color())
            if not (self.scene and theme) or self.pixels is None:
                return
            for picture, _, _, high in self._sides():
                if (pixels := picture.pixels) is not None:
                    height, width = pixels.shape[:2]
                    shown = QImage(
                        pixels.data, round(high * width), height, 3 * width, QImage.Format.Format_RGB888
                    )  # type: ignore[call-overload]
                    shown.setDevicePixelRatio(self.devicePixelRatioF())
                    painter.drawImage(0, 0, shown)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)

            def tag(text: str, x: float, y: float) -> None:
                """x and y run from −1 to 1, right and up."""
                box = QRectF(
                    0, 0, self.fontMetrics().horizontalAdvance(text) + 12, self.fontMetrics().height() + 4
                )
                box.moveTo(
                    4 + (x + 1) / 2 * (self.width() - box.width() - 8),
                    4 + (1 - y) / 2 * (self.height() - box.height() - 8),
                )
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(QColor(*theme.paper, 200))
                painter.drawRoundedRect(box, 4, 4)
                painter.setPen(QColor(*theme.ink))
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

            for letter, place in self.camera.labels():
                tag(letter, *place)
            for picture, role, _, _ in self._sides():
                remark = f" · {self.remark}" if self.remark and role == self.role else ""
                remark += " · no streamlines from these seeds" * picture.barren
                tag(self.scene.title(role) + remark, 1 if role.wiped and role == self.role else -1, 1)
            self.paint_overlay(painter)

    def paint_overlay(self, painter: QPainter) -> None:
        """For subclasses."""
