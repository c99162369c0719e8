"""Palettes and icons for the light and the dark theme."""

from PyQt6.QtCore import QByteArray, QObject, QSettings, Qt
from PyQt6.QtGui import QColor, QIcon, QPainter, QPalette, QPixmap
from PyQt6.QtSvg import QSvgRenderer
from PyQt6.QtWidgets import QApplication

from mdrgui.assets import RESOURCES
from mdrgui.render.colours import THEMES
from mdrgui.window.common.qt import Child, signal

ACCENT, GOOD, WARNING, MUTED = "#3d8bfd", "#2e9e5b", "#d98a00", "#848b98"
_SURFACES = {"dark": ("#1f222a", "#16181e", "#2c303a"), "light": ("#f1f2f5", "#ffffff", "#f8f9fb")}


def _apply(name: str) -> None:
    window, base, button = map(QColor, _SURFACES[name])
    ink, role = QColor(*THEMES[name].ink), QPalette.ColorRole
    palette = QPalette(button, window)
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.ToolTipText), ink),
        ((role.Base, role.ToolTipBase), base),
        ((role.AlternateBase,), window),
        ((role.Highlight, role.Link, role.Accent), QColor(ACCENT)),
        ((role.HighlightedText,), QColor("white")),
        ((role.PlaceholderText,), QColor(MUTED)),
    ):
        for one in roles:
            palette.setColor(one, colour)
    for one in (role.WindowText, role.Text, role.ButtonText, role.Highlight, role.Accent):
        palette.setColor(
            QPalette.ColorGroup.Disabled, one, QColor("#666c78" if name == "dark" else "#a9aeb8")
        )
    QApplication.setPalette(palette)


class Appearance(Child):
    """The theme, which is remembered from one start to the next."""

    changed = signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.theme = "light" if QSettings().value("theme") == "light" else "dark"
        _apply(self.theme)

    def switch(self) -> None:
        self.theme = "light" if self.theme == "dark" else "dark"
        QSettings().setValue("theme", self.theme)
        _apply(self.theme)
        self.changed.emit()


def icon(name: str) -> QIcon:
    """In the present theme's ink."""
    drawing = (RESOURCES / "icons" / f"{name}.svg").read_text("utf-8")
    result = QIcon()
    for mode, group in (
        (QIcon.Mode.Normal, QPalette.ColorGroup.Active),
        (QIcon.Mode.Disabled, QPalette.ColorGroup.Disabled),
    ):
        ink = QApplication.palette().color(group, QPalette.ColorRole.Text).name()
        renderer = QSvgRenderer(QByteArray(drawing.replace("currentColor", ink).encode()))
        for side in (20, 40, 96):
            pixmap = QPixmap(side, side)
            pixmap.fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                renderer.render(painter)
            result.addPixmap(pixmap, mode)
    return result
