"""Above the view: the verdict on the axes, how the file was read, any warnings, and their cures."""

from collections.abc import Callable
from typing import NamedTuple

from PyQt6.QtWidgets import QGridLayout, QPushButton, QWidget

from mdrgui.document.document import Document
from mdrgui.image import meta_of
from mdrgui.window.common.theme import GOOD, MUTED, WARNING
from mdrgui.window.common.widgets import Line, plain_label

_VERDICTS = {
    "confirmed": ("✓ Axes confirmed by the fibres", GOOD),
    "corrected": ("✓ Axes chosen by the fibres", GOOD),
    "assumed": ("? Axes assumed", MUTED),
    "doubtful": ("✗ Axes look wrong", WARNING),
}


class Cures(NamedTuple):
    change_reading: Callable[[], None]
    mend_axes: Callable[[], None]
    mask_air: Callable[[], None]


class ReadingBar(QWidget):
    def __init__(self, cures: Cures) -> None:
        super().__init__()
        self.verdict, self.notes, self.warning = plain_label(), Line(), plain_label(wrap=True)
        self.warning.setStyleSheet(f"color: {WARNING}; font-weight: bold")
        self.change, self.mend, self.mask_air = (
            QPushButton("Change…"),
            QPushButton(),
            QPushButton("Mask the Air"),
        )
        self.change.setToolTip("Choose another component order, frame, flip or swap, with a preview")
        for button, cure in zip((self.change, self.mend, self.mask_air), cures, strict=True):
            button.clicked.connect(lambda _, cure=cure: cure())
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self.warning, 1, 0, 1, 5)
        for column, widget in enumerate((self.verdict, self.notes, self.mend, self.mask_air, self.change)):
            grid.addWidget(widget, 0, column)
        grid.setColumnStretch(1, 1)
        self._colour = ""

    def show_document(self, document: Document, steady: bool) -> None:
        """`steady`: the bar must keep its height, because a stroke is being drawn below it."""
        meta = meta_of(document.image)
        axes, airy = meta.axes, meta.has_air and bool(document.masks.region.all())
        text, colour = _VERDICTS[axes.verdict] if axes else ("", MUTED)
        self.verdict.setText(text)
        self.verdict.setToolTip(axes.text if axes else "")
        self.verdict.setVisible(bool(axes))
        if colour != self._colour:
            self._colour = colour
            self.verdict.setStyleSheet(f"color: {colour}; font-weight: bold")
        said = {*meta.warnings, axes and axes.verdict != "corrected" and axes.text}
        self.notes.setText(" ".join(note for note in document.image.notes if note not in said))
        self.mend.setText(f"Use {axes.cure}" if axes else "")
        self.mend.setVisible(bool(axes and axes.cure))
        self.mask_air.setVisible(airy)
        # A command line's cure is a button here.
        warnings = [
            text.partition("; give --mask")[0] for text in meta.warnings if airy or "--mask auto" not in text
        ]
        doubts = document.shown.warnings() if document.shown else []
        self.warning.setText(" ".join(f"{text.rstrip('.')}." for text in warnings + doubts))
        if not steady:
            self.warning.setVisible(bool(self.warning.text()))
