"""What the window shows with no file: a way in, and the examples."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QIcon
from PyQt6.QtWidgets import QCommandLinkButton, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from mdrgui.document.storing.examples import PRESETS
from mdrgui.provenance import EXAMPLE
from mdrgui.window.common.theme import MUTED, icon
from mdrgui.window.common.widgets import plain_label


class Welcome(QWidget):
    def __init__(self, choose: Callable[[], None], open_paths: Callable[[list[Path]], None]) -> None:
        super().__init__()
        card = QWidget()
        card.setFixedWidth(460)
        column, heading, logo, title = QVBoxLayout(card), QHBoxLayout(), QLabel(), plain_label("mdrgui")
        logo.setPixmap(icon("mdrgui").pixmap(56, 56))
        title.setStyleSheet("font-size: 26pt; font-weight: bold")
        heading.setSpacing(14)
        heading.addWidget(logo)
        heading.addWidget(title, 1)
        column.addLayout(heading)
        column.addWidget(
            plain_label("View and restore images whose pixels are tensors or distributions.", wrap=True)
        )
        column.addSpacing(10)
        self.buttons: dict[str, QCommandLinkButton] = {}
        self._add(
            column, "open", "Open a file…", "Or drop tensors, DWI, a picture or frames on this window", choose
        )
        examples = plain_label("Examples")
        examples.setStyleSheet(f"color: {MUTED}; margin-top: 10px")
        column.addWidget(examples)
        for name, preset in PRESETS.items():
            self._add(
                column, name, preset["title"], preset["about"], partial(open_paths, [Path(EXAMPLE + name)])
            )
        QVBoxLayout(self).addWidget(card, alignment=Qt.AlignmentFlag.AlignCenter)

    def _add(
        self, column: QVBoxLayout, name: str, title: str, about: str, action: Callable[[], None]
    ) -> None:
        button = self.buttons[name] = QCommandLinkButton(title, about)
        button.setIcon(QIcon())
        button.clicked.connect(lambda: action())
        column.addWidget(button)
