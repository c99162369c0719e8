"""Palettes and icons for the light and the dark theme."""

from PyQt6.QtCore import QByteArray, QObject, QSettings, Qt
from PyQt6.QtGui import QColor, QIcon, QPainter, QPalette, QPixmap
from PyQt6.QtSvg import QSvgRenderer
from PyQt6.QtWidgets import QApplication

from mdrgui.assets import RESOURCES
from mdrgui.render.colours import THEMES
from mdrgui.window.common.qt import Child, signal

ACCENT, GOOD, WARNING, MUTED = "#3d8bfd", "#2e9e5b", "#d98a00", "#848b98"
LEFT_OUT = "#ff5252"  # marks the measurements that a fit did not use
MUTED_STYLE, WARNING_STYLE = f"color: {MUTED}", f"color: {WARNING}; font-weight: bold"
# The background colours of the window, of entry fields and of buttons, by theme.
_SURFACES = {"dark": ("#1f222a", "#16181e", "#2c303a"), "light": ("#f1f2f5", "#ffffff", "#f8f9fb")}


def _apply_palette(name: str) -> None:
    window, base, button = map(QColor, _SURFACES[name])
    text_colour, role = QColor(*THEMES[name].ink), QPalette.ColorRole
    palette = QPalette(button, window)
    colours = dict.fromkeys((role.WindowText, role.Text, role.ButtonText, role.ToolTipText), text_colour)
    colours |= dict.fromkeys((role.Highlight, role.Link, role.Accent), QColor(ACCENT))
    colours |= {role.Base: base, role.ToolTipBase: base, role.AlternateBase: window}
    colours |= {role.HighlightedText: QColor("white"), role.PlaceholderText: QColor(MUTED)}
    for colour_role, colour in colours.items():
        palette.setColor(colour_role, colour)
    disabled = QColor("#666c78" if name == "dark" else "#a9aeb8")
    for colour_role in (role.WindowText, role.Text, role.ButtonText, role.Highlight, role.Accent):
        palette.setColor(QPalette.ColorGroup.Disabled, colour_role, disabled)
    QApplication.setPalette(palette)


class Appearance(Child):
    """The choice of the light or the dark theme, which is remembered from one start to the next."""

    changed = signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.theme = "light" if QSettings().value("theme") == "light" else "dark"
        _apply_palette(self.theme)

    def switch(self) -> None:
        self.theme = "light" if self.theme == "dark" else "dark"
        QSettings().setValue("theme", self.theme)
        _apply_palette(self.theme)
        self.changed.emit()


def icon(name: str) -> QIcon:
    """Return the icon resources/icons/`name`.svg, drawn in the current theme's text colour."""
    svg = (RESOURCES / "icons" / f"{name}.svg").read_text("utf-8")
    result = QIcon()
    for mode, group in (
        (QIcon.Mode.Normal, QPalette.ColorGroup.Active),
        (QIcon.Mode.Disabled, QPalette.ColorGroup.Disabled),
    ):
        colour = QApplication.palette().color(group, QPalette.ColorRole.Text).name()
        renderer = QSvgRenderer(QByteArray(svg.replace("currentColor", colour).encode()))
        for side in (20, 40, 96):
            pixmap = QPixmap(side, side)
            pixmap.fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                renderer.render(painter)
            result.addPixmap(pixmap, mode)
    return result
