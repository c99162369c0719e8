"""Before an export: offering to finish a result that is unfinished or out of date."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressBar, QProgressDialog, QWidget

from mdrgui.document.document import Document
from mdrgui.document.state.outcome import solve
from mdrgui.document.state.task import Task
from mdrgui.document.storing.exporting import shortfall
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.work.open_document import OpenDocument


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
        outcome = bound.document.outcome if bound.document.up_to_date else None
        count = f", iteration {outcome.iterations}" if outcome else ""
        return f"Finishing the restoration{count}…" if bound.runner.busy else ""

    bound.runner.set_running(True)
    _wait(parent, label, lambda: bound.runner.stage.share)


def _solve_afresh(parent: QWidget, bound: OpenDocument, task: Task) -> None:
    """The shown result stays if the user cancels."""
    label = "Restoring the whole image as a command would"
    bound.jobs.start(label, partial(solve, task, to_go_on=True), bound.document.accept_afresh, name="afresh")
    _wait(parent, lambda: f"{label}…" * bound.jobs.busy, lambda: bound.jobs.stage.share)
    bound.jobs.drop("afresh")


def _widened_if_wanted(parent: QWidget, document: Document) -> bool | None:
    """Whether the whole volume is now asked, for painted voxels beyond the slice. None for Cancel."""
    if not (count := document.task.painted_elsewhere()):
        return False
    answer = Messages(parent).ask(
        f"{count:,} painted voxels lie outside slice {document.task.only}, and only that slice is restored. "
        "They would keep their values from the input.",
        Button.Yes | Button.No | Button.Cancel,
        {Button.Yes: "Restore the Whole Volume", Button.No: "Leave Them Unfilled"},
    )
    if answer == Button.Yes:
        document.set_whole_volume(True)
    return {Button.Yes: True, Button.No: False}.get(answer)


def ready_to_export(parent: QWidget, bound: OpenDocument) -> bool:
    """Whether there is a result to export: a final one, or one that the user takes as it is.

    What is worked out in parts is exported only when it is whole, and as a command would give it.
    """
    document = bound.document
    if not bound.jobs.finish():  # an import may yet change what is asked
        return False
    if (widened := _widened_if_wanted(parent, document)) is None:
        return False
    if not (document.settled or widened):
        gaps = [f" {gap}." for gap in document.shown.gaps()] if document.shown else []
        as_shown = document.shown is not None and not document.task.in_parts
        answer = Messages(parent).ask(
            f"{shortfall(document)}{''.join(gaps)} Finish it first?",
            Button.Yes | Button.Cancel | (Button.No if as_shown else Button.NoButton),
            {Button.Yes: "Finish and Export", Button.No: "Export as Shown"},
        )
        if answer != Button.Yes:
            return answer == Button.No and as_shown
    options = document.work.reading.options
    if not document.settled:
        _finish(parent, bound)
    if not (document.settled and document.work.reading.options == options):  # or else a reading has failed
        return False
    outcome = document.outcome
    # A run that was cut short has not forgotten where it started.
    if outcome and (outcome.mended or (outcome.task.in_parts and not outcome.converged)):
        _solve_afresh(parent, bound, outcome.task)
        return document.outcome is not outcome
    return True
