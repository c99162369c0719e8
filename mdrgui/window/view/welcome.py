"""The welcome page, shown while no document is open: an Open button and the examples."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QIcon
from PyQt6.QtWidgets import QCommandLinkButton, QGridLayout, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from mdrgui.document.storing.examples import PRESETS
from mdrgui.provenance import EXAMPLE
from mdrgui.window.common.theme import MUTED, icon
from mdrgui.window.common.widgets import plain_label

_SUMMARY = (
    "View and restore images whose pixels are tensors, distributions, phases, directions or orientations."
)
_DROP_HINT = "Or drop tensors, DWI, a phase, an EBSD map, a picture or frames on this window"


class Welcome(QWidget):
    def __init__(self, choose: Callable[[], None], open_paths: Callable[[list[Path]], None]) -> None:
        super().__init__()
        card = QWidget()
        card.setFixedWidth(680)
        column, heading, logo, title = QVBoxLayout(card), QHBoxLayout(), QLabel(), plain_label("mdrgui")
        logo.setPixmap(icon("mdrgui").pixmap(56, 56))
        title.setStyleSheet("font-size: 26pt; font-weight: bold")
        heading.setSpacing(14)
        heading.addWidget(logo)
        heading.addWidget(title, 1)
        column.addLayout(heading)
        column.addWidget(plain_label(_SUMMARY, wrap=True))
        column.addSpacing(10)
        self.buttons: dict[str, QCommandLinkButton] = {}
        column.addWidget(self._button("open", "Open a file…", _DROP_HINT, choose))
        examples = plain_label("Examples")
        examples.setStyleSheet(f"color: {MUTED}; margin-top: 10px")
        column.addWidget(examples)
        column.addLayout(grid := QGridLayout())
        for k, (name, preset) in enumerate(PRESETS.items()):
            action = partial(open_paths, [Path(EXAMPLE + name)])
            grid.addWidget(self._button(name, preset["title"], preset["about"], action), k // 2, k % 2)
        QVBoxLayout(self).addWidget(card, alignment=Qt.AlignmentFlag.AlignCenter)

    def _button(self, name: str, title: str, about: str, action: Callable[[], None]) -> QCommandLinkButton:
        button = self.buttons[name] = QCommandLinkButton(title, about)
        button.setIcon(QIcon())
        button.clicked.connect(lambda: action())
        return button
