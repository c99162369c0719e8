"""The solver's thread. It takes the newest task, and leaves its newest iterate in a slot. Nobody waits."""

import math
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from PyQt6.QtCore import QThread

from mdrgui.document.document import CAUGHT_UP
from mdrgui.document.state.live import Live
from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.task import Task
from mdrgui.window.work.jobs import Stage
from mdrgui_engine.arrays import core_count, work_alone
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.parts import Part, is_large
from mdrgui_engine.grid.sight import Piece
from mdrgui_engine.progress import Cancelled, cancellable
from mdrgui_engine.run import Run

_HISTORY = 2000


class Order(NamedTuple):
    task: Task
    epoch: int  # a new one forgets the earlier iterates, and starts from `start`
    start: Outcome | None
    finished: Outcome | None = None  # the last result of the whole image, which a stroke mends
    onward: bool = False  # the run had ended, and the user wants more iterations from `start`


class Report(NamedTuple):
    order: Order
    outcome: Outcome | None
    error: Exception | None = None


class SolverThread(QThread):
    def __init__(self) -> None:
        super().__init__()
        self.report: Report | None = None
        self.stage = Stage()
        self.pieces: deque[tuple[Order, Piece]] = deque()  # unlike iterates, none may be missed
        self._sight: tuple[Part, ...] = ()
        self._looker = ThreadPoolExecutor(1)  # for a new sight, which cannot wait for a step of the whole
        self._live: tuple[Order, Live] | None = None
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

    def look_at(self, sight: tuple[Part, ...]) -> None:
        if sight != self._sight:
            self._sight = sight
            if live := self._live:
                live[1].watcher.sight = sight
                self._looker.submit(self._look, *live)

    def _look(self, order: Order, live: Live) -> None:
        def checkpoint() -> None:
            if self._order is not order or self._closing or not self._budget:
                raise Cancelled

        # The whole meets the same faults, and reports them.
        with suppress(Cancelled, InputError, MemoryError), cancellable(checkpoint):
            live.look()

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
        self._looker.shutdown(cancel_futures=True)
        self.pieces.clear()
        self._live = self.report = self._order = self._serving = self._run = self._latest = None

    def _has_work(self) -> bool:
        unfinished = self._order is not self._serving or bool(self._run and not self._run.stop)
        return self._budget > 0 and self._order is not None and unfinished

    def _checkpoint(self, order: Order) -> None:
        """A slice's iteration, or a look, is finished although a slider moves. A drag would show nothing."""
        newer, run = self._order, self._run
        if newer is not order:
            still_shown = newer and newer.epoch == order.epoch and newer.task.same_voxels(order.task)
            if order.task.in_parts:
                slow = not (self._live and self._live[1].is_looking) or order.task.settings.alpha == "auto"
            elif run:
                slow = run.problem.graph.dimensions == 3 or is_large(run.problem.graph.size)
            else:
                slow = order.task.settings.alpha == "auto"
            if slow or not still_shown:
                raise Cancelled
        if self._closing:
            raise Cancelled

    def _advanced(self, share: float) -> None:
        self.stage = Stage(self.stage.step, share)

    def _stepped(self, step: str) -> None:
        self.stage = Stage(step)

    def _begin(self, order: Order) -> Run:
        task, served = order.task, self._serving
        own = self._latest if served and served.epoch == order.epoch and not order.onward else None
        self._run, self._serving = None, order
        self._history.clear()
        self.stage = Stage()
        earlier = self._latest = own if own and own.task.same_voxels(task) else order.start
        made = [(earlier.task, earlier.iterate.problem)] if earlier else []
        if self._live and self._live[1].problem:  # it may have been cut short before its first iterate
            made.append((self._live[1].task, self._live[1].problem))
        problem = next((problem for asked, problem in made if asked.same_problem(task)), None)
        live = Live(task, earlier, problem, lambda piece: self.pieces.append((order, piece)))
        if self._live:
            live.take_over(self._live[1])
        self._live = order, live
        live.watcher.sight = self._sight
        work_alone(False)
        run = live.begin(order.finished, order.onward, lambda: self._order is order)
        # A slice is redrawn all the time, which needs the other cores.
        graph = run.problem.graph
        work_alone(
            graph.dimensions < 3 and not task.in_parts and not is_large(graph.size) and core_count() < 4
        )
        return run

    def _advance(self, order: Order) -> Report:
        if order is not self._serving or not self._run:
            self._run, self._serving = self._begin(order), order
        if iterate := next(self._run, None):
            self._history.append((self._run.iterations, iterate.energy, iterate.change))
        if self._live and (self._run.stop or self._run.iterations >= CAUGHT_UP):
            self._live[1].stop_looking()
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
                with cancellable(partial(self._checkpoint, order), self._advanced, self._stepped):
                    report = self._advance(order)
            except Cancelled:
                self._run = None
                continue
            except Exception as error:  # noqa: BLE001 - shown by the window, which an escape would abort
                self._run, self._serving, report = None, order, Report(order, None, error=error)
            with self._wake:
                self.report, self._budget = report, max(self._budget - 1, 0)
