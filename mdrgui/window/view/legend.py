"""The legends under the panes."""

from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from mdrgui.kinds.pole_figures import key_of
from mdrgui.legends import PHASE, Legend, colour_table, wheel_pixels
from mdrgui_engine.crystals.symmetry import Symmetry

_WHEEL = 64  # the phase colour wheel's resolution in pixels, enough for any screen scaling


def _end_text(value: float) -> str:
    """Return an end of a colour scale to three digits, with thousands written out, as in 1900."""
    return f"{float(f'{value:.3g}'):g}"


class LegendBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.legends: list[Legend] = []
        self.make_room(False)

    def make_room(self, for_triangles: bool) -> None:
        """Set the bar's height to fit text, or the triangular colour keys of crystal orientations.

        The height does not depend on the legends shown, or the panes would jump with each change of
        colouring.
        """
        self.setFixedHeight(self.fontMetrics().height() * (3 if for_triangles else 1) + 8)

    def _draw_triangle(self, painter: QPainter, symmetry: Symmetry, left: int) -> int:
        """Draw an inverse pole figure's colour key at x = `left`, and return the x of the next item."""
        key, metrics = key_of(symmetry), self.fontMetrics()
        line, margin = metrics.height(), metrics.horizontalAdvance("2-1-10 ")
        (rows, columns), pixels, height = key.pixels.shape[:2], key.pixels.tobytes(), self.height() - line
        box = QRect(left + margin * 2 // 3, line // 2, height * columns // rows, height)
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, QImage(pixels, columns, rows, QImage.Format.Format_RGBA8888))
        for name, across, down in key.corners:
            x, y = box.left() + round(across * box.width()), round(down * height)
            x += 4 if across > 0.5 else -4 - metrics.horizontalAdvance(name)
            painter.drawText(QRect(x, y, margin, line), Qt.AlignmentFlag.AlignVCenter, name)
        return box.right() + margin + 6

    def show_legends(self, legends: list[Legend]) -> None:
        if legends != self.legends:
            self.legends = legends
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        ink, left = self.palette().text().color(), 0
        with QPainter(self) as painter:

            def write(text: str, colour: QColor = ink, gap: int = 6) -> None:
                nonlocal left
                painter.setPen(colour)
                painter.drawText(self.rect().adjusted(left, 0, 0, 0), Qt.AlignmentFlag.AlignVCenter, text)
                left += self.fontMetrics().horizontalAdvance(text) + gap

            for legend in self.legends:
                write(legend.title, gap=12)
                for name, colour in legend.key:
                    write(f"■ {name}", QColor(*colour), 12)
                for symmetry in legend.triangles:
                    write(symmetry.laue, gap=0)
                    left = self._draw_triangle(painter, symmetry, left)
                if legend == PHASE:
                    write("±π")
                    side, wheel = self.height(), wheel_pixels(_WHEEL).tobytes()
                    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                    image = QImage(wheel, _WHEEL, _WHEEL, QImage.Format.Format_RGBA8888)
                    painter.drawImage(QRect(left, 0, side, side), image)
                    left += side + 6
                    write("0   (π/2 at the top)")
                elif legend.colour_map:
                    write(_end_text(legend.low))
                    table, width = colour_table(legend.colour_map).tobytes(), 150 // len(self.legends) + 20
                    image = QImage(table, 256, 1, QImage.Format.Format_RGB888)
                    painter.drawImage(QRect(left, self.height() // 2 - 5, width, 10), image)
                    left += width + 6
                    write(_end_text(legend.high))
                left += 14
