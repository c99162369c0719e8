"""The bar above the panes, which says how the file was read and what needs the user's attention."""

from functools import partial

from PyQt6.QtWidgets import QGridLayout, QPushButton, QWidget

from mdrgui.document.document import Document
from mdrgui.document.editing import painting
from mdrgui.image import meta_of
from mdrgui.notes import Severity, SuggestedFix, Topic
from mdrgui.window.common.layouts import row
from mdrgui.window.common.messages import as_sentence
from mdrgui.window.common.theme import GOOD, MUTED, WARNING, WARNING_STYLE
from mdrgui.window.common.widgets import ElidedLabel, plain_label
from mdrgui.window.execution.controller import DocumentController

_VERDICTS = {
    "confirmed": ("✓ Axes match the fibres", GOOD),
    "corrected": ("✓ Axes chosen to match the fibres", GOOD),
    "assumed": ("? Axes not verified", MUTED),
    "doubtful": ("✗ Axes look wrong", WARNING),
}
_FIXES = {"convention": "Use {}", "mask": "Mask Out Air"}  # button labels, by the load option that they set
_REGION_NOTICE = "Only the voxels in the Region mask are restored. All others keep their input values."


class NotesBar(QWidget):
    """The result of the axes check, the reader's notes, warnings with suggested fixes, and any Region."""

    def __init__(self, controller: DocumentController) -> None:
        super().__init__()
        self._controller = controller
        self.verdict, self.notes = plain_label(), ElidedLabel()
        self.warning = plain_label(wrap=True, style=WARNING_STYLE)
        self.change, self.fixes = QPushButton("Change…"), {option: QPushButton() for option in _FIXES}
        self._suggested: dict[str, SuggestedFix] = {}
        self.change.setToolTip("Preview another component order or coordinate frame, or flip or swap axes.")
        for option, button in self.fixes.items():
            button.clicked.connect(lambda _, option=option: self._fix(option))
        self.region = plain_label(_REGION_NOTICE, wrap=True, style=WARNING_STYLE)
        self.clear_region = QPushButton("Clear Region Mask")
        self.clear_region.clicked.connect(lambda: painting.clear(controller.document, "region"))
        grid = QGridLayout(self)
        grid.addLayout(row(self.region, self.clear_region, stretch=self.region), 2, 0, 1, -1)
        self.export_warning, self.dismiss = (
            plain_label(wrap=True, style=WARNING_STYLE),
            QPushButton("Dismiss"),
        )
        self._export_warnings: dict[tuple[str, str], str] = {}  # by the file's name and the topic
        self.dismiss.clicked.connect(lambda: self._show_export_warnings({}))
        grid.addLayout(row(self.export_warning, self.dismiss, stretch=self.export_warning), 3, 0, 1, -1)
        self._show_export_warnings({})
        controller.checker.export_checked.connect(partial(self._warn_of_export, "harm"))
        controller.dwi_exported.connect(partial(self._warn_of_export, "DWI"))
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self.warning, 1, 0, 1, -1)
        for column, widget in enumerate((self.verdict, self.notes, *self.fixes.values(), self.change)):
            grid.addWidget(widget, 0, column)
        grid.setColumnStretch(1, 1)
        self._colour = ""

    def _warn_of_export(self, topic: str, name: str, text: str) -> None:
        self._show_export_warnings(self._export_warnings | {(name, topic): text})

    def _show_export_warnings(self, warnings: dict[tuple[str, str], str]) -> None:
        """Show the warnings about exported files. An empty text withdraws a warning."""
        self._export_warnings = {name: text for name, text in warnings.items() if text}
        self.export_warning.setText(text := "\n".join(self._export_warnings.values()))
        for widget in (self.export_warning, self.dismiss):
            widget.setVisible(bool(text))

    def _fix(self, option: str) -> None:
        if fix := self._suggested.get(option):
            self._controller.document.edit_load_options(drag=False, **{option: fix.value})

    def show_document(self, document: Document, keep_height: bool) -> None:
        """Update the bar. `keep_height` stops rows from appearing and moving the panes during a stroke."""
        meta = meta_of(document.image)
        axes, requested = meta.axes, document.state.data_source.options
        text, colour = _VERDICTS[axes.verdict] if axes else ("", MUTED)
        self.verdict.setText(text)
        self.verdict.setToolTip(axes.text if axes else "")
        self.verdict.setVisible(bool(axes))
        if colour != self._colour:
            self._colour = colour
            self.verdict.setStyleSheet(f"color: {colour}; font-weight: bold")
        warnings = [note.text for note in meta.notes if note.severity == Severity.WARNING]
        in_verdict = Topic.AXES if axes and axes.verdict != "corrected" else None
        notes = (note for note in meta.notes if note.severity == Severity.NOTE and note.topic != in_verdict)
        self.notes.setText(" ".join(note.text for note in notes))
        self._suggested = {note.fix.option: note.fix for note in meta.notes if note.fix}
        for option, button in self.fixes.items():
            button.setVisible(option in self._suggested)
            if fix := self._suggested.get(option):
                button.setText(_FIXES[option].format(fix.value))
                button.setEnabled(getattr(requested, option) != fix.value)  # off while being applied
        result_warnings = document.shown.fill_warnings() if document.shown else []
        result_warnings += map(as_sentence, self._controller.checker.alpha_warnings)
        scene = self._controller.scene
        # Only for the whole volume: the bar would move the panes if it changed from slice to slice.
        if (
            scene
            and scene.dwi.is_on
            and (denoising := scene.dwi.denoising)
            and not denoising.result.task.only
        ):
            result_warnings += map(as_sentence, denoising.dwi.warnings)
        self.warning.setText(" ".join(f"{text.rstrip('.')}." for text in warnings + result_warnings))
        if not keep_height:
            self.warning.setVisible(bool(self.warning.text()))
            self.region.setVisible(has_region := document.masks.has_region)
            self.clear_region.setVisible(has_region)
