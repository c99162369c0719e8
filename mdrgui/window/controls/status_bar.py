"""The last message, what is being done, and the voxels' states."""

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QStatusBar

from mdrgui.document.state.task import counts_text
from mdrgui.window.common.progress import Progress
from mdrgui.window.common.widgets import Line, plain_label
from mdrgui.window.execution.controller import DocumentController
from mdrgui_engine.grid.states import count_states


class StatusBar(QStatusBar):
    def __init__(self, controller: DocumentController) -> None:
        super().__init__()
        self.controller, self.message, self.counts, self.progress = (
            controller,
            Line(),
            plain_label(),
            Progress(controller.cancel),
        )
        self.addWidget(self.message, 1)
        self.addPermanentWidget(self.progress)
        self.addPermanentWidget(self.counts)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_progress)
        self._timer.start(100)
        # Counting a large slice takes a while, so a burst of changes is counted once.
        self._counting = QTimer(self)
        self._counting.setSingleShot(True)
        self._counting.timeout.connect(self._show_counts)
        controller.told.connect(self.message.setText)
        controller.activity.connect(self._show_activity)
        controller.changed.connect(self._follow)
        controller.advanced.connect(self._follow)
        self._follow()

    def _show_activity(self) -> None:
        if (label := self.controller.job_label) or self.message.text().endswith("…"):
            self.message.setText(label and f"{label}…")
        self._follow()

    def _show_progress(self) -> None:
        controller = self.controller
        label, (step, share) = controller.job_label, controller.job_stage
        if controller.solving_volume and not label:
            step, share = controller.runner.stage
        name = "" if step == label else step  # the message has the label
        self.progress.show_state(controller.solving_volume or bool(label), share, controller.can_cancel, name)

    def _follow(self) -> None:
        self._show_progress()
        self._counting.start(0)

    def _show_counts(self) -> None:
        controller = self.controller
        if not controller.open:
            self.counts.clear()
            return
        document, shown = controller.document, controller.document.shown
        if document.task.only is None and shown and shown.task.same_problem(document.task):
            self.counts.setText(counts_text(shown.iterate.problem.counts))
        else:
            counts = count_states(document.states(document.plane))
            self.counts.setText(
                f"Slice {document.plane.slice}: " * (document.plane.slices > 1) + counts_text(counts)
            )
