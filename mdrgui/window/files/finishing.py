"""Before an export: offering to finish a result that is unfinished or out of date."""

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressDialog, QWidget

from mdrgui.document.document import Document
from mdrgui.document.storing.exporting import shortfall
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.work.open_document import OpenDocument


def _finish(parent: QWidget, bound: OpenDocument) -> None:
    """Until the result is final, the run fails or the user cancels."""
    dialog = QProgressDialog("Finishing the restoration…", "Cancel", 0, 0, parent)
    dialog.setWindowTitle("mdrgui")

    def look() -> None:
        if not bound.runner.busy:
            dialog.accept()
        elif bound.document.up_to_date and (outcome := bound.document.outcome):
            dialog.setLabelText(f"Finishing the restoration, iteration {outcome.iterations}…")

    timer = QTimer(dialog)
    timer.timeout.connect(look)
    timer.start(30)
    bound.runner.set_running(True)
    dialog.exec()
    timer.stop()
    dialog.deleteLater()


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
    """Whether there is a result to export: a final one, or one that the user takes as it is."""
    document = bound.document
    if not bound.jobs.finish():  # an import may yet change what is asked
        return False
    if (widened := _widened_if_wanted(parent, document)) is None:
        return False
    if not (document.settled or widened):
        gaps = [f" {gap}." for gap in document.shown.gaps()] if document.shown else []
        answer = Messages(parent).ask(
            f"{shortfall(document)}{''.join(gaps)} Finish it first?",
            Button.Yes | Button.Cancel | (Button.No if document.shown else Button.NoButton),
            {Button.Yes: "Finish and Export", Button.No: "Export as Shown"},
        )
        if answer != Button.Yes:
            return answer == Button.No and document.shown is not None
    options = document.work.reading.options
    if not document.settled:
        _finish(parent, bound)
    return document.settled and document.work.reading.options == options  # or else a reading has failed
