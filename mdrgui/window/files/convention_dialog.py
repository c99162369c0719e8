"""Choosing a file's component order, frame and flips, with a preview of the glyphs."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QWidget,
)

from mdrgui.document.document import Document
from mdrgui.document.state.view import CHOICES, View
from mdrgui.document.storing.opening import open_image
from mdrgui.formats.common.conventions import (
    CONVENTIONS,
    FRAMES,
    ORDERS,
    TWISTS,
    Convention,
    parse_convention,
)
from mdrgui.image import Image
from mdrgui.render.canvas import Canvas
from mdrgui.render.context import PaneRole
from mdrgui.render.scene import Scene
from mdrgui.window.common.widgets import Choice, plain_label
from mdrgui.window.execution.jobs import Jobs
from mdrgui.window.view.pane import Pane

_OF_ORDER = "In the right order nearly every voxel is a valid tensor. "
_OF_AXES = "In the right axes the glyphs follow the tracts, in all three planes."


class ConventionDialog(QDialog):
    """Once accepted, `image` is the file as chosen."""

    def __init__(
        self,
        parent: QWidget,
        canvas: Canvas,
        paths: list[Path],
        options: dict[str, Any],
        now: str,
        view: View | None,
        why: str = "",
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("How to read the file")
        self.resize(900, 560)
        self.image: Image | None = None
        self._paths, self._options, self._view, self.jobs = paths, options, view, Jobs(self)
        self._showing = False
        self.tool = Choice({"": "Other"} | {name: name for name in CONVENTIONS}, self._take_tool)
        self.order = Choice(ORDERS, self._edited)
        self.frame = Choice(
            {name: words[0].upper() + words[1:] for name, words in FRAMES.items()}, self._edited
        )
        self.flips = {twist: QCheckBox(twist.replace("-", " ").capitalize()) for twist in TWISTS}
        self.plane = Choice(CHOICES["plane"], self._turn)
        self.verdict, self.preview = plain_label(wrap=True), Pane(canvas, PaneRole("before"))
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        ok = buttons.button(QDialogButtonBox.StandardButton.Ok)
        assert ok is not None
        self.ok = ok

        side, flips = QWidget(), QGridLayout()
        side.setFixedWidth(340)
        self._form = form = QFormLayout(side)
        self._advice = plain_label(f"{why}\n\n{_OF_ORDER}{_OF_AXES}".strip(), wrap=True)
        form.addRow(self._advice)
        for words, choice in (("Written by", self.tool), ("Order", self.order), ("Axes", self.frame)):
            form.addRow(words, choice)
        for k, box in enumerate(self.flips.values()):
            box.toggled.connect(self._edited)
            flips.addWidget(box, *divmod(k, 3))
        form.addRow(flips)
        form.addRow("Preview", self.plane)
        form.addRow(self.verdict)
        form.addRow(buttons)
        layout = QHBoxLayout(self)
        layout.addWidget(side)
        layout.addWidget(self.preview, 1)
        self._timer = QTimer(self)
        self._timer.timeout.connect(lambda: self.preview.redraw() if self.preview.outdated else None)
        self._timer.start(30)
        self.tool.show_value(now.split(",")[0])
        self._show(parse_convention(now))

    def _show(self, convention: Convention) -> None:
        self._showing = True
        self.order.show_value(convention.order)
        self.frame.show_value(convention.frame)
        for flip, box in self.flips.items():
            box.setChecked(flip in convention.twists)
        self._showing = False
        self._edited()

    def _take_tool(self, name: str) -> None:
        if name:
            self._show(CONVENTIONS[name])

    def _edited(self, *_: object) -> None:
        if self._showing:
            return
        words = [self.order.currentData(), self.frame.currentData()]
        fitting = [name for name, convention in CONVENTIONS.items() if list(convention[:2]) == words]
        tool = self.tool.currentData() if self.tool.currentData() in fitting else next(iter(fitting), "")
        self.tool.show_value(tool)
        text = ",".join(
            ([tool] if tool else words) + [flip for flip, box in self.flips.items() if box.isChecked()]
        )
        self.ok.setEnabled(False)
        self.jobs.start(
            "Reading",
            lambda: Scene(Document.of(open_image(self._paths, **self._options | {"convention": text}))),
            self._preview,
            lambda error: self.verdict.setText(str(error)),
            name="preview",
        )

    def _preview(self, scene: Scene) -> None:
        document = scene.document
        self.image = document.image
        view = self.preview.scene.document.view if self.preview.scene else self._view or document.view
        glyph = next(iter(scene.display.glyphs), "ellipsoid")
        one_plane = {"three_d": False, "orthogonal": False}
        document.set_view(**asdict(view) | one_plane | {"colour": "direction", "glyph": glyph})
        if scene.display.pointer:  # a direction has axes, but no order of components
            self._advice.setText(_OF_AXES)
            self._form.setRowVisible(self.order, False)
        self.plane.show_value(view.plane)
        self.preview.show_scene(scene)
        self.verdict.setText(" ".join(self.image.notes))
        self.ok.setEnabled(True)

    def _turn(self, plane: str) -> None:
        if self.preview.scene:
            self.preview.scene.document.set_view(plane=plane, pan=(0, 0))

    def done(self, result: int) -> None:
        self._timer.stop()
        self.jobs.close()
        super().done(result)


def choose_convention(
    parent: QWidget,
    canvas: Canvas,
    paths: list[Path],
    options: dict[str, Any],
    now: str,
    view: View | None = None,
    why: str = "",
) -> Image | None:
    dialog = ConventionDialog(parent, canvas, paths, options, now, view, why)
    dialog.finished.connect(dialog.deleteLater)
    return dialog.image if dialog.exec() else None
