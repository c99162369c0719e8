"""The solver's thread. It takes the newest task, and leaves its newest iterate in a slot. Nobody waits."""

import math
import threading
from collections import deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from PyQt6.QtCore import QThread

from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.preview import preview
from mdrgui.document.state.task import Task
from mdrgui_engine.arrays import Cancelled, cancellable, core_count, work_alone
from mdrgui_engine.grid.parts import is_large
from mdrgui_engine.running.run import Run

_HISTORY = 2000


class Order(NamedTuple):
    task: Task
    epoch: int  # a new one forgets the earlier iterates, and starts from `start`
    start: Outcome | None
    focus: tuple[float, ...] = ()  # the voxel that is being looked at
    onward: bool = False  # the run had ended, and the user wants more iterations from `start`


class Report(NamedTuple):
    order: Order
    outcome: Outcome | None
    error: Exception | None = None


class SolverThread(QThread):
    def __init__(self) -> None:
        super().__init__()
        self.report: Report | None = None
        self.progress: float | None = None  # of the run, if its solver knows
        self._wake = threading.Condition()
        self._order: Order | None = None
        self._budget = 0.0  # iterations that may still be taken
        self._closing = False
        # Used by the thread alone.
        self._serving: Order | None = None
        self._run: Run | None = None
        self._latest: Outcome | None = None
        self._history: deque[tuple[int, float, float]] = deque(maxlen=_HISTORY)

    def submit(self, order: Order | None) -> None:
        with self._wake:
            self._order = order
            self._wake.notify()

    def allow(self, iterations: float) -> None:
        """0 pauses, and infinity runs."""
        with self._wake:
            self._budget = iterations
            self._wake.notify()

    def step(self) -> None:
        with self._wake:
            self.allow(self._budget + 1 if math.isfinite(self._budget) else 1)

    def close(self) -> None:
        with self._wake:
            self._closing = True
            self._wake.notify()
        self.wait()
        self.report = self._order = self._serving = self._run = self._latest = None

    def _has_work(self) -> bool:
        unfinished = self._order is not self._serving or bool(self._run and not self._run.stop)
        return self._budget > 0 and self._order is not None and unfinished

    def _is_slow(self, run: Run) -> bool:
        """A large picture's first iteration is only a glimpse."""
        return run.problem.graph.axes == 3 or (is_large(run.problem.graph.size) and run.iterations > 0)

    def _checkpoint(self, order: Order) -> None:
        """A slice's iteration is finished even if a slider has moved on, or a drag would show nothing."""
        newer, run = self._order, self._run
        if newer is not order:
            still_shown = newer and newer.epoch == order.epoch and newer.task.same_voxels(order.task)
            slow = self._is_slow(run) if run else order.task.settings.alpha == "auto"
            if slow or not still_shown:
                raise Cancelled
        if self._closing:
            raise Cancelled

    def _begin(self, order: Order) -> Run:
        task, served = order.task, self._serving
        own = self._latest if served and served.epoch == order.epoch and not order.onward else None
        self._run, self._serving = None, order
        self._history.clear()
        self.progress = None
        earlier = self._latest = own if own and own.task.same_voxels(task) else order.start
        if earlier and earlier.task.same_problem(task):
            problem = earlier.iterate.problem
        else:
            if outcome := preview(task, order.focus, order.start):
                self.report = Report(order, outcome)
            problem = task.problem()
        # A slice is redrawn all the time, which needs the other cores.
        work_alone(problem.graph.axes < 3 and not is_large(problem.graph.size) and core_count() < 4)
        task.check_memory(problem.graph.size, problem.states.shape)
        # Among several minimisers a solver finds one near its start, and a command starts from the input.
        warm = order.onward or task.settings.forgets_its_start(problem)
        return Run(problem, task.settings, earlier.iterate if earlier and warm else None, order.focus)

    def _advance(self, order: Order) -> Report:
        if order is not self._serving or not self._run:
            self._run, self._serving = self._begin(order), order
        if iterate := next(self._run, None):
            self._history.append((self._run.iterations, iterate.energy, iterate.change))
        self._latest = replace(Outcome.of(order.task, self._run), course=tuple(self._history))
        return Report(order, self._latest)

    def run(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._closing or self._has_work())
                if self._closing:
                    return
                order = self._order
            assert order
            try:
                with cancellable(partial(self._checkpoint, order), partial(setattr, self, "progress")):
                    report = self._advance(order)
            except Cancelled:
                self._run = None
                continue
            except Exception as error:  # noqa: BLE001 - shown by the window, which an escape would abort
                self._run, self._serving, report = None, order, Report(order, None, error=error)
            with self._wake:
                self.report, self._budget = report, max(self._budget - 1, 0)
