"""The link between the document and the solver thread."""

import math

from PyQt6.QtCore import QObject

from mdrgui.document.document import Change, Document
from mdrgui.window.common.qt import Child, repeating_timer, signal
from mdrgui.window.execution.jobs import Stage
from mdrgui.window.execution.worker import SolveRequest, SolverReport, SolverThread
from mdrgui_engine.grid.parts import Box

_POLL_MS = 8


class Runner(Child):
    """The GUI thread's control of the solver: it submits the document's task and collects the results."""

    switched = signal()  # the solver was paused or set running
    failed = signal(object)

    def __init__(self, parent: QObject, document: Document, visible_region: tuple[Box, ...]) -> None:
        super().__init__(parent)
        self._document = document
        self.report: SolverReport | None = None
        self.running = True
        self._request: SolveRequest | None = None
        self._epoch = 0
        self._thread = SolverThread()
        self._thread.set_visible_region(visible_region)
        self._thread.allow(math.inf)
        self._thread.start()
        self._timer = repeating_timer(self, _POLL_MS, self._poll)
        self._submit()

    @property
    def busy(self) -> bool:
        """Whether the solver is set to run and has not yet reached the final result."""
        return self.running and not self._document.is_final

    @property
    def stage(self) -> Stage:
        return self._thread.tracker.stage

    def _submit(self, continuing: bool = False) -> None:
        """Give the solver thread the document's current task, or no task if there is nothing to solve."""
        document = self._document
        idle = document.is_final or document.state.reloading
        finished = document.shown if document.shown and document.shown.stop else document.state.finished
        request = SolveRequest(document.task, self._epoch, document.shown, finished, continuing)
        self._request = None if idle else request
        self._thread.submit(self._request)

    def set_visible_region(self, visible_region: tuple[Box, ...]) -> None:
        self._thread.set_visible_region(visible_region)

    def _discard_iterates(self) -> None:
        self._epoch, self.report = self._epoch + 1, None

    def on_change(self, change: Change) -> None:
        if Change.IMAGE in change:
            self._discard_iterates()
        if Change.TASK in change:
            self._submit()

    def _resume_if_ended(self) -> None:
        """Continue a run that has ended or failed, starting from its last result."""
        if (ended := self._document.is_final) or (self.report and self.report.error):
            self._document.carry_on()
            self._submit(continuing=ended and self._document.up_to_date)

    def set_running(self, running: bool) -> None:
        self.running = running
        if running:
            self._resume_if_ended()
        self._thread.allow(math.inf if running else 0)
        self.switched.emit()

    def step(self) -> None:
        """Run one more iteration, and then pause."""
        self.running = False
        self._thread.step()
        self._resume_if_ended()
        self.switched.emit()

    def cancel(self) -> None:
        """Pause at once, abandoning the current iteration."""
        self.set_running(False)
        self._epoch += 1
        self._submit()

    def reset(self) -> None:
        """Pause, and discard the result so that the next run starts from the input."""
        self.set_running(False)
        self._discard_iterates()
        self._document.forget_result()
        self._submit()

    def _poll(self) -> None:
        """Pass the solver thread's new preview tiles and its newest result or error to the GUI."""
        report, tiles = self._thread.report, self._thread.tiles
        while tiles:
            request, tile = tiles.popleft()
            if request.epoch == self._epoch:
                self._document.accept_preview(request.task, tile)
        if report is self.report or not report or report.request.epoch != self._epoch:
            return
        self.report = report
        if report.result:
            self._document.accept(report.result)
        elif report.request is self._request:
            self.set_running(False)
            self.failed.emit(report.error)

    def close(self) -> None:
        self._timer.stop()
        self._thread.close()
        self.report = self._request = None
