"""Small widgets that several panels use."""

import html
import math
from collections.abc import Callable, Collection, Mapping

from PyQt6.QtCore import QLocale, QSignalBlocker, Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QStandardItemModel, QValidator
from PyQt6.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QHBoxLayout,
    QLabel,
    QListView,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QWidget,
)

from mdrgui.window.common.qt import signal

_TICKS = 1000


def plain_label(text: str = "", wrap: bool = False) -> QLabel:
    """File names and headers may look like HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    return label


def scrolling(widget: QWidget) -> QScrollArea:
    """So that a panel never makes the window taller than a small screen."""
    area = QScrollArea()
    area.setWidget(widget)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


class Line(QLabel):
    """Plain text on one line, which is shortened to fit and never resizes its neighbours."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def setText(self, text: str | None) -> None:
        super().setText(text)
        self.setToolTip(text and f"<p>{html.escape(text)}</p>")

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine, text)


class Choice(QComboBox):
    """Shows words, and tells `chosen` the name behind them when the user picks one."""

    def __init__(self, options: Mapping[str, str], chosen: Callable[[str], object], tip: str = "") -> None:
        super().__init__()
        for name, words in options.items():
            self.addItem(words, name)
        self.setToolTip(tip)
        self.setMaxVisibleItems(20)
        self.currentIndexChanged.connect(lambda: chosen(self.currentData()))

    def show_value(self, name: str) -> None:
        with QSignalBlocker(self):
            self.setCurrentIndex(self.findData(name))

    def offer_only(self, names: Collection[str]) -> None:
        for row in range(self.count()):
            self.enable(self.itemData(row), self.itemData(row) in names)
            if isinstance(view := self.view(), QListView):
                view.setRowHidden(row, self.itemData(row) not in names)

    def enable(self, name: str, enabled: bool) -> None:
        if isinstance(model := self.model(), QStandardItemModel) and (
            item := model.item(self.findData(name))
        ):
            item.setEnabled(enabled)


class _Number(QDoubleSpinBox):
    """Four significant digits at any size, with a point or a comma for the decimals."""

    def textFromValue(self, value: float) -> str:
        return f"{value:.4g}"

    def valueFromText(self, text: str | None) -> float:
        return float((text or "0").replace(",", "."))

    def validate(self, text: str | None, position: int) -> tuple[QValidator.State, str, int]:
        try:
            complete = bool(text) and self.minimum() <= self.valueFromText(text) <= self.maximum()
        except ValueError:
            complete = False
        if set(text or "") - set("0123456789.,eE+-"):
            return QValidator.State.Invalid, text or "", position
        return (
            QValidator.State.Acceptable if complete else QValidator.State.Intermediate,
            text or "",
            position,
        )


class NumberSlider(QWidget):
    """A logarithmic slider over the usual range, and a field that also takes values beyond it."""

    edited = signal(float)
    released = signal()  # a drag of the slider has ended

    def __init__(self, usual: tuple[float, float], allowed: tuple[float, float], tip: str) -> None:
        super().__init__()
        self._low, self._ratio = usual[0], usual[1] / usual[0]
        self.slider, self.field = QSlider(Qt.Orientation.Horizontal), _Number()
        self.slider.setRange(0, _TICKS)
        self.slider.setSingleStep(10)
        self.slider.setPageStep(60)
        self.field.setLocale(QLocale.c())
        self.field.setDecimals(12)
        self.field.setRange(*allowed)
        self.field.setKeyboardTracking(False)
        self.field.setFixedWidth(self.fontMetrics().horizontalAdvance("0.00000") + 22)
        self.setToolTip(f"<p>{tip}</p>")
        layout = self.row = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.slider, 1)
        layout.addWidget(self.field)
        self.slider.valueChanged.connect(
            lambda tick: self._edit(float(f"{self._low * self._ratio ** (tick / _TICKS):.3g}"))
        )
        self.field.valueChanged.connect(self._edit)
        self.slider.sliderReleased.connect(self.released)

    @property
    def dragging(self) -> bool:
        return self.slider.isSliderDown()

    def set_usual(self, low: float, high: float) -> None:
        self._low, self._ratio = low, high / low

    def _edit(self, value: float) -> None:
        self.show_value(value)
        self.edited.emit(value)

    def show_value(self, value: float) -> None:
        with QSignalBlocker(self.slider), QSignalBlocker(self.field):
            if self.field.value() != value:
                self.field.setValue(value)
            self.field.setSingleStep(10 ** math.floor(math.log10(max(value, self._low)) - 1))
            if not self.slider.isSliderDown():
                self.slider.setValue(round(_TICKS * math.log(max(value, self._low) / self._low, self._ratio)))
