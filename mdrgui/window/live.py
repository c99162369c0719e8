"""Keeps the solver on what the document asks for, and the document on what the solver has found."""

import math
from dataclasses import replace
from typing import Any

from PyQt6.QtCore import QObject, QTimer

from mdrgui.document.document import Document
from mdrgui.document.view import View
from mdrgui.render.stage import Stage
from mdrgui.window.qt import Part, signal
from mdrgui.window.worker import Order, Report, SolverThread
from mdrgui_engine.settings import solvers_for


class Live(Part):
    changed = signal()  # the user did something
    advanced = signal()  # the solver did
    failed = signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.stage: Stage | None = None
        self.report: Report | None = None
        self.running = False
        self.edits = self.saved_edits = 0
        self.alpha_is_automatic = self.solver_was_picked = False
        self._order: Order | None = None
        self._epoch = 0
        self._thread = SolverThread()
        self._thread.start()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(8)

    @property
    def document(self) -> Document:
        assert self.stage, "no document is open"
        return self.stage.document

    @property
    def unsaved(self) -> bool:
        return self.stage is not None and self.edits != self.saved_edits

    @property
    def settled(self) -> bool:
        """Whether the result is the final answer to what the controls ask."""
        return bool(
            self.stage and self.document.up_to_date and self.document.outcome and self.document.outcome.stop
        )

    @property
    def busy(self) -> bool:
        return self.stage is not None and self.running and not self.settled

    def show(self, stage: Stage | None, unsaved: bool = False) -> None:
        """Another document, or another reading of the same one."""
        if not (stage and self.stage and stage.document is self.stage.document):
            self.edits += 1
            self.saved_edits = self.edits - unsaved
            self.alpha_is_automatic = bool(stage and stage.document.settings.alpha == "auto")
            self.running, self.solver_was_picked = stage is not None, False
        self.stage, self.report = stage, None
        self._restart()

    def _restart(self) -> None:
        self._epoch += 1
        self._order = None
        self._thread.submit(None)
        self._thread.allow(math.inf if self.running else 0)
        self.refresh()

    def refresh(self, edited: bool = False) -> None:
        """Call after any change to the document."""
        self.edits += edited
        if (
            self.stage
            and not (self._order and self._order.task is self.document.task)
            and (self._order or not self.settled)
        ):
            start = self._order.start if self._order else self.document.outcome
            self._order = Order(self.document.task, self._epoch, start)
            self._thread.submit(self._order)
        self.changed.emit()

    def set_settings(self, **changes: Any) -> None:
        settings = self.document.settings
        self.solver_was_picked |= "solver" in changes
        if "alpha" in changes:
            self.alpha_is_automatic = changes["alpha"] == "auto"
        if (model := changes.get("model", settings.model)) != settings.model:
            changes.setdefault("solver", settings.solver if settings.solver in solvers_for(model) else "auto")
            if self.alpha_is_automatic:  # each model has its own scale
                changes["alpha"] = "auto"
        self.document.settings = replace(settings, **changes)
        self.refresh(edited=self.document.settings != settings)

    def set_view(self, **changes: Any) -> None:
        view: View = self.document.view
        self.document.view = replace(view, **changes)
        self.refresh()

    def go_to_slice(self, position: int) -> None:
        self.document.go_to_slice(position)
        self.refresh()

    def set_whole_volume(self, whole: bool) -> None:
        self.document.whole_volume = whole
        if whole and not self.solver_was_picked:  # the paper's solvers take minutes on a volume
            self.document.settings = replace(self.document.settings, solver="auto")
        self.refresh()

    def _carry_on(self) -> None:
        """A run that has ended, or failed, starts again from where it is."""
        if self.settled or (self.report and self.report.error):
            self._order = Order(self.document.task, self._epoch, self.document.outcome)
            if outcome := self.document.outcome:
                self.document.outcome = replace(outcome, stop=None)
            self._thread.submit(self._order)

    def set_running(self, running: bool) -> None:
        self.running = running
        if running:
            self._carry_on()
        self._thread.allow(math.inf if running else 0)
        self.changed.emit()

    def step(self) -> None:
        self.running = False
        self._thread.step()
        self._carry_on()
        self.changed.emit()

    def reset(self) -> None:
        self.running, self.document.outcome, self.report = False, None, None
        self._restart()

    def _poll(self) -> None:
        report = self._thread.report
        if report is self.report or not (report and self.stage) or report.order.epoch != self._epoch:
            return
        self.report, document = report, self.document
        if report.outcome:
            document.outcome = report.outcome
            # An empty slice says nothing about α, so the choice stays open for the next one.
            chosen = report.order is self._order and report.outcome.iterations > 0
            if document.settings.alpha == "auto" and chosen:
                document.settings = report.outcome.settings
                self.refresh()
            self.advanced.emit()
        elif report.order is self._order:
            self.set_running(False)
            self.failed.emit(report.error)

    def close(self) -> None:
        self._timer.stop()
        self._thread.close()
