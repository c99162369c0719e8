"""One picture of the document, with its labels."""

import time
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from mdrgui.render.canvas import Canvas
from mdrgui.render.colours import THEMES, Legend
from mdrgui.render.scene import Scene
from mdrgui.render.sheet import Viewport
from mdrgui.render.shot import Role
from mdrgui_engine.arrays import Array


class Pane(QWidget):
    def __init__(self, canvas: Canvas, role: Role) -> None:
        super().__init__()
        self.canvas, self.role = canvas, role
        self.scene: Scene | None = None
        self.pixels: Array | None = None
        self.legend: Legend | None = None
        self.remark = ""  # shown after the title
        self.drawn_at = 0.0
        self._drawn: tuple[Any, tuple[Any, ...]] | None = None
        self.setMinimumSize(120, 100)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def _pixel_size(self) -> tuple[int, int]:
        ratio = self.devicePixelRatioF()
        return int(np.ceil(self.width() * ratio)), int(np.ceil(self.height() * ratio))

    def viewport(self) -> Viewport:
        assert self.scene
        return self.scene.camera.viewport(*self._pixel_size())

    def to_cells(self, position: QPointF) -> Array:
        viewport, ratio = self.viewport(), self.devicePixelRatioF()
        return viewport.to_cells((position.x() * ratio, viewport.size[1] - position.y() * ratio))

    def to_position(self, cells: Any) -> QPointF:
        viewport = self.viewport()
        x, y = viewport.to_pixels(cells)
        return QPointF(x, viewport.size[1] - y) / self.devicePixelRatioF()

    def _wanted(self) -> tuple[Any, tuple[Any, ...]]:
        """All that the picture depends on: values to compare, and objects that an edit replaces."""
        assert self.scene
        document = self.scene.document
        result = document.shown.iterate if document.shown and self.role.which != "before" else None
        objects = (self.scene, document.work.anatomy, result, *document.masks)
        return (self.role, document.view, self._pixel_size()), objects

    @property
    def outdated(self) -> bool:
        if not self.scene:
            return False
        values, objects = self._wanted()
        return not (
            self._drawn
            and self._drawn[0] == values
            and all(a is b for a, b in zip(self._drawn[1], objects, strict=True))
        )

    def redraw(self) -> None:
        assert self.scene
        self._drawn = self._wanted()
        sheet = self.scene.sheet(self.role, *self._pixel_size())
        self.pixels, self.legend = self.canvas.draw(sheet), sheet.legend
        self.drawn_at = time.perf_counter()
        self.update()

    def show_scene(self, scene: Scene | None) -> None:
        if scene is not self.scene:
            self.scene, self._drawn = scene, None

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            theme = THEMES[self.scene.document.view.theme] if self.scene else None
            painter.fillRect(self.rect(), QColor(*theme.paper) if theme else self.palette().base().color())
            if not (self.scene and theme) or self.pixels is None:
                return
            height, width = self.pixels.shape[:2]
            picture = QImage(self.pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)  # type: ignore[call-overload]
            picture.setDevicePixelRatio(self.devicePixelRatioF())
            painter.drawImage(0, 0, picture)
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

            for letter, place in self.scene.camera.labels():
                tag(letter, *place)
            tag(self.scene.title(self.role) + (f" · {self.remark}" if self.remark else ""), -1, 1)
            self.paint_overlay(painter)

    def paint_overlay(self, painter: QPainter) -> None:
        """For subclasses."""
