"""A read-only table widget, and saving a table as CSV."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QTableWidget, QTableWidgetItem, QWidget

from mdrgui.formats.tables import save_table
from mdrgui.window.common.messages import Messages
from mdrgui.writing.outputs import Output, check_outputs
from mdrgui_engine.errors import InputError


class Table(QTableWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        column_header, row_header = self.horizontalHeader(), self.verticalHeader()
        if column_header is not None and row_header is not None:
            column_header.setStretchLastSection(True)
            row_header.hide()

    def show_cells(self, titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.setColumnCount(len(titles))
        self.setHorizontalHeaderLabels(titles)
        self.setRowCount(len(rows))
        for r, row in enumerate(rows):
            for c, text in enumerate(row):
                self.setItem(r, c, QTableWidgetItem(text))
        self.resizeColumnsToContents()


def ask_and_save(
    parent: QWidget,
    name: str,
    columns: Sequence[str],
    rows: Sequence[Mapping[str, object]],
    inputs: Sequence[Path],
) -> None:
    """Ask for a CSV file, suggesting `name`, and write the rows. Refuse to replace any of `inputs`."""
    if chosen := QFileDialog.getSaveFileName(parent, "Save the table", name, "CSV (*.csv)")[0]:
        try:
            check_outputs([Output(Path(chosen))], inputs)
            save_table(Path(chosen), columns, rows)
        except (InputError, OSError) as error:
            Messages(parent).error(error)
