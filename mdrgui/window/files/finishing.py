"""Before an export: asking what it is to hold, and finishing the restoration of that."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressBar, QProgressDialog, QWidget

from mdrgui.document.editing import painting
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Task
from mdrgui.window.execution.open_document import OpenDocument
from mdrgui.window.files.export_dialog import ExportDialog


def _wait(parent: QWidget, label: Callable[[], str], share: Callable[[], float | None]) -> None:
    """Until there is no label, or the user cancels."""
    dialog = QProgressDialog(label(), "Cancel", 0, 0, parent)
    dialog.setWindowTitle("mdrgui")
    dialog.setBar(bar := QProgressBar())
    bar.setRange(0, 0)

    def look() -> None:
        if not (text := label()):
            dialog.accept()
            return
        dialog.setLabelText(text)
        if (done := share()) is not None:
            bar.setMaximum(100)
            bar.setValue(round(100 * done))  # the dialog's own `setValue` would run the event loop

    timer = QTimer(dialog)
    timer.timeout.connect(look)
    timer.start(30)
    dialog.exec()
    timer.stop()
    dialog.deleteLater()


def _finish(parent: QWidget, bound: OpenDocument) -> None:
    """Until the result is final, the run fails or the user cancels."""

    def label() -> str:
        result = bound.document.result if bound.document.up_to_date else None
        count = f", iteration {result.iterations}" if result else ""
        return f"Finishing the restoration{count}…" if bound.runner.busy else ""

    bound.runner.set_running(True)
    _wait(parent, label, lambda: bound.runner.stage.share)


def _solve_afresh(parent: QWidget, bound: OpenDocument, task: Task) -> None:
    """The shown result stays if the user cancels."""
    label = "Restoring the whole image as a command would"
    bound.jobs.start(label, partial(solve, task, to_go_on=True), bound.document.accept_afresh, name="afresh")
    _wait(parent, lambda: f"{label}…" * bound.jobs.busy, lambda: bound.jobs.stage.share)
    bound.jobs.drop("afresh")


def ready_to_export(parent: QWidget, bound: OpenDocument, name: str) -> bool:
    """Show what the file `name` will hold, and restore that. Returns whether there is a result to write.

    What is worked out in parts is exported only when it is whole, and as a command would give it.
    """
    document = bound.document
    if not bound.jobs.finish():  # an import may yet change what is asked
        return False
    dialog = ExportDialog(parent, document, name)
    bound.changed.connect(dialog.refresh)  # the solver goes on behind the dialog
    accepted = dialog.exec()
    bound.changed.disconnect(dialog.refresh)
    widens, everything, as_shown = dialog.widens, dialog.everything.isChecked(), dialog.takes_shown
    dialog.deleteLater()
    if not accepted or as_shown:
        return bool(accepted)
    if widens:
        document.set_whole_volume(True)
    if everything:
        painting.clear(document, "region")
    options = document.state.data_source.options
    if not document.is_final:
        _finish(parent, bound)
    if not (
        document.is_final and document.state.data_source.options == options
    ):  # or else a reading has failed
        return False
    result = document.result
    # A run that was cut short has not forgotten where it started.
    if result and (result.solved_locally or (result.task.is_progressive and not result.converged)):
        _solve_afresh(parent, bound, result.task)
        return document.result is not result
    return True
