"""The help page that F1 shows."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QTextBrowser, QVBoxLayout, QWidget

from mdrgui.assets import RESOURCES
from mdrgui.version import __version__


def show_help(parent: QWidget) -> None:
    dialog, text = QDialog(parent), QTextBrowser()
    dialog.setWindowTitle(f"mdrgui {__version__}")
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.resize(620, 560)
    text.setHtml((RESOURCES / "help.html").read_text("utf-8"))
    QVBoxLayout(dialog).addWidget(text)
    dialog.show()
