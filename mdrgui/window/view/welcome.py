"""The welcome page, shown while no document is open: an Open button and the examples."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QIcon
from PyQt6.QtWidgets import QCommandLinkButton, QGridLayout, QLabel, QVBoxLayout, QWidget

from mdrgui.document.storing.examples import PRESETS
from mdrgui.provenance import EXAMPLE
from mdrgui.window.common.layouts import column, row
from mdrgui.window.common.theme import MUTED_STYLE, icon
from mdrgui.window.common.widgets import plain_label

_SUMMARY = (
    "View and restore images whose pixels are tensors, distributions, phases, directions or orientations."
)
_DROP_HINT = "Or drop a file here: tensors, DWI, a phase image, an EBSD map, a picture or an image stack"


class Welcome(QWidget):
    def __init__(self, choose: Callable[[], None], open_paths: Callable[[list[Path]], None]) -> None:
        super().__init__()
        self.buttons: dict[str, QCommandLinkButton] = {}
        logo, title = QLabel(), plain_label("mdrgui", style="font-size: 26pt; font-weight: bold")
        logo.setPixmap(icon("mdrgui").pixmap(56, 56))
        heading, examples = row(logo, title, stretch=title), QGridLayout()
        heading.setSpacing(14)
        for k, (name, preset) in enumerate(PRESETS.items()):
            action = partial(open_paths, [Path(EXAMPLE + name)])
            examples.addWidget(self._button(name, preset["title"], preset["about"], action), k // 2, k % 2)
        summary = plain_label(_SUMMARY, wrap=True, style="margin-bottom: 10px")
        open_button = self._button("open", "Open a file…", _DROP_HINT, choose)
        caption = plain_label("Examples", style=f"{MUTED_STYLE}; margin-top: 10px")
        card = QWidget()
        card.setFixedWidth(680)
        card.setLayout(column(heading, summary, open_button, caption, examples))
        QVBoxLayout(self).addWidget(card, alignment=Qt.AlignmentFlag.AlignCenter)

    def _button(self, name: str, title: str, about: str, action: Callable[[], None]) -> QCommandLinkButton:
        button = self.buttons[name] = QCommandLinkButton(title, about)
        button.setIcon(QIcon())
        button.clicked.connect(lambda: action())
        return button
