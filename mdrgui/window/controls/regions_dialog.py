"""FA, MD, AD and RD by region, before and after. The table follows the restoration."""

from collections.abc import Callable

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QDialog, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from mdrgui.document.analysis import regions
from mdrgui.document.storing.exporting import result_to_export
from mdrgui.window.common.progress import Progress
from mdrgui.window.common.table import Table, ask_and_save
from mdrgui.window.common.widgets import Choice, plain_label
from mdrgui.window.work.desk import Desk
from mdrgui.window.work.jobs import Jobs

_SOURCES = {"labels": "The label image", "inpaint": "The painted mask", "region": "The region mask"}
_MOST_ROWS = 2000  # on the screen; the file has them all


def _cells(row: regions.Row, sides: tuple[str, ...]) -> list[str]:
    def spread(name: str, side: str) -> str:
        mean, deviation = row[f"{name}_mean{side}"], row[f"{name}_sd{side}"]
        return "" if mean is None else f"{mean:.3g}" + ("" if deviation is None else f" ± {deviation:.2g}")

    filled = "" if row.get("filled") is None else f"{row['filled']:.0%}"
    numbers = [spread(name, side) for name in regions.MEASURES for side in sides]
    return [str(row["label"]), f"{row['voxels']:,}", filled, *numbers]


class RegionsDialog(QDialog):
    def __init__(self, parent: QWidget, desk: Desk, import_labels: Callable[[], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Regions")
        self.resize(1180, 380)
        self.desk, self.jobs, self.table, self.caveats = desk, Jobs(self), Table(), plain_label(wrap=True)
        self.rows: list[regions.Row] = []
        self.source, self.progress = Choice(_SOURCES, lambda _: self.refresh()), Progress(self.jobs.cancel)
        self.labels, self.save = QPushButton("Open Labels…"), QPushButton("Save Table…")
        self.source.show_value("inpaint" if desk.document.masks.inpaint.any() else "region")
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
        self.save.clicked.connect(self._save)
        self.jobs.failed.connect(desk.failed)
        self.jobs.activity.connect(lambda: self.progress.show_state(self.jobs.busy))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(400)
        self.refresh()

    def refresh(self) -> None:
        document = self.desk.document
        work, outcome = document.work, document.shown
        self.source.enable("labels", work.labels is not None)
        if work.labels is not self._labels:
            self._labels = work.labels
            self.source.show_value("labels")
        source = self.source.currentData()
        wanted = (source, *map(id, (work.image, outcome, work.labels, *work.masks)))
        if self.jobs.busy or wanted == self._shown[:-1]:
            return
        self._shown = (*wanted, work)  # which keeps those objects, and so their ids
        caveats = result_to_export(document)[1] if outcome else "There is no result yet."

        def measure() -> list[regions.Row]:
            labels = regions.labels_of(work, source)
            return regions.rows_of(outcome, labels) if outcome else regions.region_rows(work.image, labels)

        self.jobs.start("Measuring", measure, lambda rows: self._show(rows, caveats), name="measure")

    @property
    def _has_result(self) -> bool:
        return bool(self.rows and "filled" in self.rows[0])

    def _show(self, rows: list[regions.Row], caveats: str) -> None:
        self.rows = rows
        sides = ("_before", "_after") if self._has_result else ("",)
        titles = [name.upper() + side.replace("_", " ") for name in regions.MEASURES for side in sides]
        self.table.show_cells(
            ["Label", "Voxels", "Filled", *titles], [_cells(row, sides) for row in rows[:_MOST_ROWS]]
        )
        self.caveats.setText(
            f"Mean ± deviation. {caveats}" if rows else "Paint a mask, or open a label image."
        )
        self.save.setEnabled(bool(rows))

    def _save(self) -> None:
        ask_and_save(self, "regions.csv", regions.columns(self._has_result), self.rows)

    def done(self, result: int) -> None:
        self._timer.stop()
        self.jobs.close()
        super().done(result)


def show_regions(parent: QWidget, desk: Desk, import_labels: Callable[[], None]) -> None:
    if not (dialog := next((one for one in parent.findChildren(RegionsDialog) if one.isVisible()), None)):
        dialog = RegionsDialog(parent, desk, import_labels)
        dialog.finished.connect(dialog.deleteLater)
        desk.replaced.connect(dialog.reject)
    dialog.show()
    dialog.raise_()
