"""Keeps the solver on what the document asks for, and gives the document what the solver has found."""

import math

from PyQt6.QtCore import QObject, QTimer

from mdrgui.document.document import Change, Document
from mdrgui.window.common.qt import Child, signal
from mdrgui.window.execution.jobs import Stage
from mdrgui.window.execution.worker import SolveRequest, SolverReport, SolverThread
from mdrgui_engine.grid.parts import Box

_POLL = 8  # ms


class Runner(Child):
    switched = signal()  # between running and paused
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
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(_POLL)
        self._submit()

    @property
    def busy(self) -> bool:
        return self.running and not self._document.is_final

    @property
    def stage(self) -> Stage:
        return self._thread.stage

    def _submit(self, continuing: bool = False) -> None:
        document = self._document
        idle = document.is_final or document.state.reloading
        finished = document.shown if document.shown and document.shown.stop else document.state.finished
        self._request = (
            None if idle else SolveRequest(document.task, self._epoch, document.shown, finished, continuing)
        )
        self._thread.submit(self._request)

    def set_visible_region(self, visible_region: tuple[Box, ...]) -> None:
        self._thread.set_visible_region(visible_region)

    def _forget(self) -> None:
        self._epoch, self.report = self._epoch + 1, None

    def follow(self, change: Change) -> None:
        if Change.IMAGE in change:
            self._forget()
        if Change.TASK in change:
            self._submit()

    def _carry_on(self) -> None:
        """A run that has ended, or failed, starts again from where it is."""
        if (ended := self._document.is_final) or (self.report and self.report.error):
            self._document.carry_on()
            self._submit(continuing=ended and self._document.up_to_date)

    def set_running(self, running: bool) -> None:
        self.running = running
        if running:
            self._carry_on()
        self._thread.allow(math.inf if running else 0)
        self.switched.emit()

    def step(self) -> None:
        self.running = False
        self._thread.step()
        self._carry_on()
        self.switched.emit()

    def cancel(self) -> None:
        """Pause at once, giving up the iteration in hand."""
        self.set_running(False)
        self._epoch += 1
        self._submit()

    def reset(self) -> None:
        self.set_running(False)
        self._forget()
        self._document.forget_result()
        self._submit()

    def _poll(self) -> None:
        report, pieces = self._thread.report, self._thread.pieces
        while pieces:
            request, piece = pieces.popleft()
            if request.epoch == self._epoch:
                self._document.accept_preview(request.task, piece)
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
