"""The background work that finds out whether a restoration has helped."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from PyQt6.QtCore import QObject

from mdrgui.document.analysis.error_curve import ErrorCurve
from mdrgui.document.analysis.summary import Summary, summary_of
from mdrgui.document.document import Document
from mdrgui.document.state.check import Check, is_harmful, sentences_of
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.image import Image
from mdrgui.window.common.qt import Child, signal, single_shot_timer
from mdrgui.window.execution.jobs import Jobs
from mdrgui.window.execution.open_document import OpenDocument
from mdrgui_engine.alpha.choice import Choice
from mdrgui_engine.arrays import work_alone
from mdrgui_engine.channels import log
from mdrgui_engine.errors import InputError
from mdrgui_engine.run import choose_alpha

T = TypeVar("T")
_IDLE_MS = 500  # without any change, before work begins. Chosen by hand to outlast a pause within a drag.


class _Automatic(NamedTuple):
    """An automatic α for a model and a scope (one slice or the whole volume), with the warnings about it."""

    key: tuple[str, bool, float | None]
    choice: Choice
    warnings: tuple[str, ...] = ()


def _key_of_automatic(document: Document) -> tuple[str, bool, float | None]:
    return document.settings.model, document.state.whole_volume, document.state.chosen_alpha


class Checker(Child):
    """The checks of results, and the curve of the error against α.

    It works in steps of about a second, on one thread, and only while nothing else is going on. `interrupt`
    abandons the step in progress. Exported results come first, then the shown result, the warnings about an
    automatic α, and the points of the curve. Its properties give only what holds for the present controls.
    """

    updated = signal()  # a step has finished
    export_checked = signal(str, str)  # a file's name, and a warning if its result is worse than the input
    failed = signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._open: OpenDocument | None = None
        self._image: Image | None = None
        self._jobs, self._timer = Jobs(self), single_shot_timer(self, self._work)
        self._others = WeakSet[Jobs]()
        self._exports: list[tuple[str, SolverResult]] = []
        self._summaries = WeakKeyDictionary[SolverResult, Summary]()
        self._curve: ErrorCurve | None = None
        self._curve_failed = False
        self._automatic: _Automatic | None = None
        self._examined = WeakSet[SolverResult]()  # the results on which `_automatic` has been examined

    @property
    def _final(self) -> SolverResult | None:
        return self._open.document.result if self._open and self._open.document.is_final else None

    @property
    def summary(self) -> Summary | None:
        """The summary of the shown result, if that is final and has been checked."""
        return self._summaries.get(self._final) if self._final else None

    @property
    def curve(self) -> ErrorCurve | None:
        document = self._open.document if self._open else None
        holds = document and self._curve and self._curve.holds_for(document.task)
        return self._curve if document and holds and not document.state.reloading else None

    @property
    def expected_error(self) -> float | None:
        """The share of the error that the present α leaves, as read from the curve."""
        if (
            not (self._open and (curve := self.curve))
            or (alpha := self._open.document.settings.alpha) == "auto"
        ):
            return None
        error_left = float(curve.at(np.array([alpha]))[0])
        return None if math.isnan(error_left) else error_left

    @property
    def _in_use(self) -> _Automatic | None:
        """What is known of the automatic α that the controls use, if they use one."""
        key = _key_of_automatic(self._open.document) if self._open else None
        return self._automatic if self._automatic and self._automatic.key == key else None

    @property
    def alpha_warnings(self) -> tuple[str, ...]:
        """The warnings about the automatic α, while it is in use."""
        return self._in_use.warnings if self._in_use else ()

    @property
    def busy(self) -> bool:
        """Whether a step is running, or may be waiting for the window to be idle."""
        return self._jobs.busy or self._timer.isActive()

    def follow(self, opened: OpenDocument | None) -> None:
        """Check the results of this document from now on. Earlier exports are still checked."""
        self._open = opened
        self.interrupt()

    def give_way_to(self, jobs: Jobs) -> None:
        """Do no work while this queue has any."""
        self._others.add(jobs)
        jobs.activity.connect(self.interrupt)
        self.interrupt()

    def check_export(self, name: str, result: SolverResult) -> None:
        """Check the result that was written to the file `name`, whatever the user does next."""
        if result in self._summaries:
            self._report_export(name, result)
        else:
            self._exports.append((name, result))
            self.interrupt()

    def interrupt(self) -> None:
        """Abandon the step in progress, and go on once the window has been idle for a moment."""
        self._jobs.drop("step")
        self._timer.start(_IDLE_MS)
        document = self._open.document if self._open else None
        if (image := document.image if document else None) is not self._image:
            self._image, self._curve, self._automatic = image, None, None
        # Only the run that chose α knows the choice. Later runs are given the number.
        choice = document.result.choice if document and document.up_to_date and document.result else None
        if document and choice and choice.alpha == document.state.chosen_alpha and not self._in_use:
            self._automatic = _Automatic(_key_of_automatic(document), choice)
            self._examined.clear()

    def _work(self) -> None:
        """Start the most urgent step, if there is one. Whatever is busy calls `interrupt` when it ends."""
        if any(jobs.busy for jobs in self._others) or (self._open and self._open.runner.busy):
            return
        while self._exports and self._exports[0][1] in self._summaries:
            self._report_export(*self._exports.pop(0))
        if self._exports:
            self._summarise(self._exports[0][1])
        elif self._open and (result := self._final):
            document, curve = self._open.document, self._update_curve(self._open.document, result)
            if result not in self._summaries:
                self._summarise(result)
            elif document.state.chosen_alpha is not None and not (self._in_use and result in self._examined):
                self._examine_automatic(document, result)
            elif not (curve.is_complete or self._curve_failed):
                self._start(curve.extended, self._accept_curve, self._give_up_curve)

    def _start(
        self, work: Callable[[], T], done: Callable[[T], object], give_up: Callable[[], object]
    ) -> None:
        """Run a step, and then the next. `give_up` must keep a step that has failed from being repeated."""

        def alone() -> T:
            work_alone()
            return work()

        def succeeded(outcome: T) -> None:
            done(outcome)
            go_on()

        def failed(error: BaseException) -> None:
            give_up()
            if isinstance(error, InputError | MemoryError):  # nobody asked for this work, so show no dialog
                log.debug("A check failed", exc_info=error)
            else:
                self.failed.emit(error)
            go_on()

        def go_on() -> None:
            self._work()
            self.updated.emit()

        self._jobs.start("", alone, succeeded, failed, name="step")

    def _summarise(self, result: SolverResult) -> None:
        def done(summary: Summary) -> None:
            self._summaries[result] = summary

        unknown = Summary(Check(None, "estimate", None, "The check could not be completed."))
        self._start(lambda: summary_of(result), done, lambda: done(unknown))

    def _report_export(self, name: str, result: SolverResult) -> None:
        check = self._summaries[result].check
        self.export_checked.emit(name, f"Wrote {name}. {sentences_of(check)[0]}" if is_harmful(check) else "")

    def _examine_automatic(self, document: Document, result: SolverResult) -> None:
        key, known = _key_of_automatic(document), self._in_use.choice if self._in_use else None

        def examine() -> _Automatic:
            problem = result.iterate.problem
            if not problem.measured.any():
                return _Automatic(key, known or Choice(0))
            choice = known or choose_alpha(problem, result.settings)  # a project stores only the number
            return _Automatic(key, choice, tuple(replace(result, choice=choice).alpha_warnings()))

        def done(automatic: _Automatic) -> None:
            self._automatic = automatic
            self._examined.add(result)

        self._start(examine, done, lambda: done(_Automatic(key, known or Choice(0))))

    def _update_curve(self, document: Document, result: SolverResult) -> ErrorCurve:
        """Start a new curve unless only α has changed, and add what is known of the shown result."""
        if not (curve := self.curve):
            curve, self._curve_failed = ErrorCurve(result.task, result.iterate.problem), False
        if document.state.chosen_alpha is not None:
            curve = replace(curve, automatic=document.state.chosen_alpha)
        if (
            result.converged
            and result.iterate.problem.measured.any()
            and (summary := self._summaries.get(result))
        ):
            curve = curve.with_point(float(result.settings.alpha), summary.check.error_left)
        self._curve = curve
        return curve

    def _accept_curve(self, curve: ErrorCurve) -> None:
        self._curve = curve

    def _give_up_curve(self) -> None:
        self._curve_failed = True

    def close(self) -> None:
        """Discard all work without waiting."""
        self._open, self._exports = None, []
        self.interrupt()
        self._timer.stop()
        self._jobs.close()
