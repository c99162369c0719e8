"""The steps before an export: confirming what it will hold, and finishing that restoration."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QProgressBar, QProgressDialog, QWidget

from mdrgui.document.editing import painting
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Task
from mdrgui.window.common.qt import repeating_timer
from mdrgui.window.execution.checker import Checker
from mdrgui.window.execution.open_document import OpenDocument
from mdrgui.window.files.export_dialog import ExportDialog


def _wait(parent: QWidget, label: Callable[[], str], share: Callable[[], float | None]) -> None:
    """Show a progress dialog until `label` returns an empty string or the user cancels."""
    dialog = QProgressDialog(label(), "Cancel", 0, 0, parent)
    dialog.setWindowTitle("mdrgui")
    dialog.setBar(bar := QProgressBar())
    bar.setRange(0, 0)

    def poll() -> None:
        if not (text := label()):
            dialog.accept()
            return
        dialog.setLabelText(text)
        if (done := share()) is not None:
            bar.setMaximum(100)
            bar.setValue(round(100 * done))  # the dialog's own `setValue` would run the event loop

    timer = repeating_timer(dialog, 30, poll)
    dialog.exec()
    timer.stop()
    dialog.deleteLater()


def _finish(parent: QWidget, opened: OpenDocument) -> None:
    """Run the solver and wait until the result is final, the run fails, or the user cancels."""

    def label() -> str:
        result = opened.document.result if opened.document.up_to_date else None
        count = f", iteration {result.iterations}" if result else ""
        return f"Finishing the restoration{count}…" if opened.runner.busy else ""

    opened.runner.set_running(True)
    _wait(parent, label, lambda: opened.runner.stage.share)


def _solve_afresh(parent: QWidget, opened: OpenDocument, task: Task) -> None:
    """Solve `task` from the input, as the command line does. On Cancel, the shown result is kept."""
    label = "Restoring the whole image from scratch, to match the command line"
    work = partial(solve, task, to_go_on=True)
    opened.jobs.start(label, work, opened.document.accept_afresh, name="afresh")
    _wait(parent, lambda: f"{label}…" * opened.jobs.busy, lambda: opened.jobs.stage.share)
    opened.jobs.drop("afresh")


def ready_to_export(parent: QWidget, opened: OpenDocument, checker: Checker, name: str) -> bool:
    """Show what the file `name` will hold, restore that, and return whether there is a result to write.

    An image that is solved progressively is exported only when it is complete, and with the same values that
    the command line would give.
    """
    document = opened.document
    if not opened.jobs.finish():  # a pending import may still change the task
        return False
    dialog = ExportDialog(parent, document, checker, name)
    opened.changed.connect(dialog.refresh)  # the solver goes on behind the dialog
    checker.updated.connect(dialog.refresh)
    accepted = dialog.exec()
    checker.updated.disconnect(dialog.refresh)
    opened.changed.disconnect(dialog.refresh)
    to_volume, everything = dialog.switches_to_volume, dialog.everything.isChecked()
    as_shown = dialog.takes_shown
    dialog.deleteLater()
    if not accepted or as_shown:
        return bool(accepted)
    if to_volume:
        document.set_whole_volume(True)
    if everything:
        painting.clear(document, "region")
    options = document.state.data_source.options
    if not document.is_final:
        _finish(parent, opened)
    # The load options differ if a pending reload has failed.
    if not document.is_final or document.state.data_source.options != options:
        return False
    result = document.result
    # A local update, or a progressive run that did not converge, depends on where it started.
    if result and (result.solved_locally or (result.task.is_progressive and not result.converged)):
        _solve_afresh(parent, opened, result.task)
        return document.result is not result
    return True
