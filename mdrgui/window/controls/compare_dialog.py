"""Several solvers on the open problem: curves and a table."""

from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import (
    QCheckBox,
    QDialog,
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QHeaderView,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)  # fmt: skip

from mdrgui.document import comparison
from mdrgui.document.tables import save_table
from mdrgui.document.task import Task
from mdrgui.window.common.messages import Messages
from mdrgui.window.controls.plots import new_plot
from mdrgui.window.work.desk import Desk
from mdrgui.window.work.jobs import Jobs
from mdrgui_engine.errors import InputError
from mdrgui_engine.settings import solvers_for
from mdrgui_engine.solvers import SOLVERS

_COLOURS = ("#3d8bfd", "#e69f00", "#cc79a7", "#1fae85", "#848b98")
_FORMATS = {"seconds": ".3g", "energy": ".9g", "above_best": ".2e", "change": ".1e"}


class CompareDialog(QDialog):
    def __init__(self, parent: QWidget, task: Task) -> None:
        super().__init__(parent)
        self.setWindowTitle("Compare solvers")
        self.resize(900, 640)
        self.task, self.messages, self.jobs = task, Messages(self), Jobs(self)
        self.traces: list[comparison.Trace] = []
        self._colours = dict(zip(SOLVERS, cycle(_COLOURS)))
        self.boxes = {name: QCheckBox(SOLVERS[name].title) for name in solvers_for(task.settings.model)}
        self.start, self.save = QPushButton("Run"), QPushButton("Save table…")
        self.plots = [
            new_plot(f"{quantity} against {axis}", log=True)
            for quantity in ("Energy above the best", "Largest change")
            for axis in ("iteration", "seconds")
        ]
        self.curves = {
            name: [plot.plot(pen=pg.mkPen(self._colours[name], width=2)) for plot in self.plots]
            for name in self.boxes
        }
        self.table = QTableWidget(0, len(comparison.COLUMNS))
        self._lay_out()
        self.start.clicked.connect(self._start_or_stop)
        self.save.clicked.connect(self._save)
        self.jobs.activity.connect(self._refresh)
        self.jobs.failed.connect(self.messages.error)
        self._timer = QTimer(self)
        self._timer.timeout.connect(lambda: self._refresh() if self.jobs.busy else None)
        self._timer.start(300)

    def _lay_out(self) -> None:
        top, grid, layout = QHBoxLayout(), QGridLayout(), QVBoxLayout(self)
        for name, box in self.boxes.items():
            box.setChecked(True)
            box.setStyleSheet(f"color: {self._colours[name]}; font-weight: bold")
            top.addWidget(box)
        top.addStretch()
        top.addWidget(self.start)
        top.addWidget(self.save)
        for k, plot in enumerate(self.plots):
            plot.setLogMode(True, True)
            grid.addWidget(plot, *divmod(k, 2))
        self.table.setHorizontalHeaderLabels(
            [column.replace("_", " ").capitalize() for column in comparison.COLUMNS]
        )
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setFixedHeight(160)
        if (header := self.table.horizontalHeader()) is not None:
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            header.setStretchLastSection(True)
        layout.addLayout(top)
        layout.addLayout(grid, 1)
        layout.addWidget(self.table)

    def _start_or_stop(self) -> None:
        if self.jobs.busy:
            self.jobs.drop("compare")
            return
        self.traces = []
        chosen = [name for name, box in self.boxes.items() if box.isChecked()]
        self.jobs.start(
            "Comparing", partial(comparison.compare, self.task, chosen, self.traces), name="compare"
        )

    def _refresh(self) -> None:
        self.start.setText("Stop" if self.jobs.busy else "Run")
        courses = {trace.solver: np.array(trace.points[:]) for trace in self.traces[:] if trace.points}
        best = min((course[:, 1].min() for course in courses.values()), default=0)
        for name, curves in self.curves.items():
            seconds, energies, changes = courses.get(name, np.empty((0, 3))).T
            pairs = [
                (x, y)
                for y in (energies - best, changes)
                for x in (np.arange(1.0, len(seconds) + 1), seconds)
            ]
            for curve, (x, y) in zip(curves, pairs, strict=True):
                curve.setData(x[y > 0], y[y > 0])
        rows = comparison.table(self.traces[:])
        self.table.setRowCount(len(rows))
        for r, row in enumerate(rows):
            for c, (column, value) in enumerate(row.items()):
                self.table.setItem(r, c, QTableWidgetItem(format(value, _FORMATS.get(column, ""))))

    def _save(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save the table", "solvers.csv", "CSV (*.csv)")[0]:
            try:
                save_table(Path(name), comparison.COLUMNS, comparison.table(self.traces[:]))
            except (InputError, OSError) as error:
                self.messages.error(error)

    def done(self, result: int) -> None:
        self._timer.stop()
        self.jobs.close()
        super().done(result)


def compare_solvers(parent: QWidget, desk: Desk) -> None:
    if desk.runner.busy:  # it would slow the others
        desk.runner.set_running(False)
    dialog = CompareDialog(parent, desk.document.task)
    dialog.finished.connect(dialog.deleteLater)
    desk.replaced.connect(dialog.reject)
    dialog.open()
    dialog.start.click()
