"""The legends under the panes."""

from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from mdrgui.render.colours import PHASE, Legend, colour_table, wheel_pixels

_WHEEL = 64  # pixels, which is enough at any scale of the screen


class LegendBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.legends: list[Legend] = []
        self.setFixedHeight(self.fontMetrics().height() + 8)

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
                if legend == PHASE:
                    write("±π")
                    side, wheel = self.height(), wheel_pixels(_WHEEL).tobytes()
                    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                    painter.drawImage(
                        QRect(left, 0, side, side),
                        QImage(wheel, _WHEEL, _WHEEL, QImage.Format.Format_RGBA8888),
                    )
                    left += side + 6
                    write("0   (π/2 is up)")
                elif not legend.key:
                    write(f"{legend.low:.3g}")
                    table, width = colour_table(legend.colour_map).tobytes(), 150 // len(self.legends) + 20
                    painter.drawImage(
                        QRect(left, self.height() // 2 - 5, width, 10),
                        QImage(table, 256, 1, QImage.Format.Format_RGB888),
                    )
                    left += width + 6
                    write(f"{legend.high:.3g}")
                left += 14
