"""Measures by region, before and after. The table follows the restoration."""

from collections.abc import Callable

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QDialog, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from mdrgui.document.analysis import regions
from mdrgui.document.storing.exporting import result_to_export, why_not_final
from mdrgui.image import kind_of
from mdrgui.window.common.progress import Progress
from mdrgui.window.common.table import Table
from mdrgui.window.common.widgets import Choice, plain_label
from mdrgui.window.execution.controller import DocumentController
from mdrgui.window.execution.jobs import Jobs

_SOURCES = {"labels": "The label image", "inpaint": "The painted mask", "region": "The region mask"}
_MOST_ROWS = 2000  # on the screen; the file has them all


def _shares(row: regions.Row) -> list[str]:
    return ["filled", *["restored"] * ("restored" in row)]


def _cells(row: regions.Row, sides: tuple[str, ...]) -> list[str]:
    def spread(name: str, side: str) -> str:
        mean, deviation = row[f"{name}_mean{side}"], row[f"{name}_sd{side}"]
        return "" if mean is None else f"{mean:.3g}" + ("" if deviation is None else f" ± {deviation:.2g}")

    shares = ["" if row.get(name) is None else f"{row[name]:.0%}" for name in _shares(row)]
    numbers = [spread(name, side) for name in regions.measures_in([row]) for side in sides]
    return [f"{row['label']} {row.get('name', '')}".strip(), f"{row['voxels']:,}", *shares, *numbers]


class RegionsDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        controller: DocumentController,
        import_labels: Callable[[], None],
        save: Callable[[str], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Regions")
        self.resize(1180, 380)
        self.controller, self.jobs, self.table, self.caveats = (
            controller,
            Jobs(self),
            Table(),
            plain_label(wrap=True),
        )
        self.rows: list[regions.Row] = []
        self.source, self.progress = Choice(_SOURCES, lambda _: self.refresh()), Progress(self._cancel)
        self.labels, self.save = QPushButton("Open Labels…"), QPushButton("Save Table…")
        self._labels: object = None
        self._shown: tuple[object, ...] = ()
        top, layout = QHBoxLayout(), QVBoxLayout(self)
        for widget in (plain_label("Regions from"), self.source, self.labels):
            top.addWidget(widget)
        top.addStretch()
        top.addWidget(self.progress)
        top.addWidget(self.save)
        layout.addLayout(top)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.caveats)
        self.labels.clicked.connect(lambda: import_labels())
        self.save.clicked.connect(lambda: save(self.source.currentData()))
        controller.replaced.connect(self._start_afresh)
        self.jobs.failed.connect(controller.failed)
        self.jobs.activity.connect(lambda: self.progress.show_state(self.jobs.busy))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(400)
        self._start_afresh()

    def _start_afresh(self) -> None:
        """It stays open for the next document."""
        self._labels, self._shown = None, ()
        self.jobs.cancel()
        self._show([], "")
        if self.controller.open and self._timer.isActive():
            self.source.show_value("inpaint" if self.controller.document.masks.inpaint.any() else "region")
            self.refresh()
        else:
            self.reject()

    def _cancel(self) -> None:
        """The rows that are there are of something else."""
        self.jobs.cancel()
        self._show([], "Cancelled. The table is measured again when the work changes, or when you save it.")
        self.save.setEnabled(True)

    def refresh(self) -> None:
        document = self.controller.document
        state, result = document.state, document.shown
        self.source.enable("labels", state.labels is not None)
        if state.labels is not self._labels:
            self._labels = state.labels
            self.source.show_value("labels")
        source, short = self.source.currentData(), why_not_final(document)
        wanted = (source, short, *map(id, (state.image, result, state.labels, state.names, *state.masks)))
        if self.jobs.busy or wanted == self._shown[:-1]:
            return
        self._shown = (*wanted, state)  # which keeps those objects, and so their ids
        self.labels.setEnabled(bool((kind := kind_of(state.image)).measures))
        if not kind.measures:
            self._show([], f"Regions are measured in tensors, phases and directions, not {kind.name}.")
            return
        caveats = result_to_export(document)[1] if result else short

        def done(rows: list[regions.Row]) -> None:
            self._show(
                rows, f"Mean ± deviation. {caveats}" if rows else "Paint a mask, or open a label image."
            )

        self.jobs.start("Measuring", lambda: regions.rows_in(state, result, source), done, name="measure")

    def _show(self, rows: list[regions.Row], remark: str) -> None:
        self.rows, first = rows, rows[0] if rows else {}
        sides = ("_before", "_after") if "filled" in first else ("",)
        titles = [
            (name.upper() if len(name) == 2 else name.capitalize()) + side.replace("_", " ")
            for name in regions.measures_in(rows)
            for side in sides
        ]
        self.table.show_cells(
            ["Label", "Voxels", *map(str.capitalize, _shares(first)), *titles],
            [_cells(row, sides) for row in rows[:_MOST_ROWS]],
        )
        self.caveats.setText(remark)
        self.save.setEnabled(bool(rows))

    def done(self, result: int) -> None:
        self._timer.stop()
        self.jobs.close()
        super().done(result)


def show_regions(
    parent: QWidget,
    controller: DocumentController,
    import_labels: Callable[[], None],
    save: Callable[[str], None],
) -> None:
    if not (dialog := next((one for one in parent.findChildren(RegionsDialog) if one.isVisible()), None)):
        dialog = RegionsDialog(parent, controller, import_labels, save)
        dialog.finished.connect(dialog.deleteLater)
    dialog.show()
    dialog.raise_()
