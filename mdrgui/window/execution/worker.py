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
from mdrgui.document.state.progressive import ProgressiveSolver
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.task import Task
from mdrgui.window.execution.jobs import Stage
from mdrgui_engine.arrays import core_count, work_alone
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.parts import Box, is_large
from mdrgui_engine.grid.tiling import PreviewTile
from mdrgui_engine.progress import Cancelled, cancellable
from mdrgui_engine.run import Run

_HISTORY = 2000


class SolveRequest(NamedTuple):
    task: Task
    epoch: int  # a new one forgets the earlier iterates, and starts from `start`
    start: SolverResult | None
    finished: SolverResult | None = None  # the last result of the whole image, which a stroke mends
    continuing: bool = False  # the run had ended, and the user wants more iterations from `start`


class SolverReport(NamedTuple):
    request: SolveRequest
    result: SolverResult | None
    error: Exception | None = None


class SolverThread(QThread):
    def __init__(self) -> None:
        super().__init__()
        self.report: SolverReport | None = None
        self.stage = Stage()
        self.pieces: deque[tuple[SolveRequest, PreviewTile]] = deque()  # unlike iterates, none may be missed
        self._visible_region: tuple[Box, ...] = ()
        self._previewer = ThreadPoolExecutor(1)  # for a new sight, which cannot wait for a step of the whole
        self._progressive: tuple[SolveRequest, ProgressiveSolver] | None = None
        self._wake = threading.Condition()
        self._request: SolveRequest | None = None
        self._budget = 0.0  # iterations that may still be taken
        self._closing = False
        # Used by the thread alone.
        self._serving: SolveRequest | None = None
        self._run: Run | None = None
        self._latest: SolverResult | None = None
        self._history: deque[tuple[int, float, float]] = deque(maxlen=_HISTORY)

    def submit(self, request: SolveRequest | None) -> None:
        with self._wake:
            self._request = request
            self._wake.notify()

    def set_visible_region(self, visible_region: tuple[Box, ...]) -> None:
        if visible_region != self._visible_region:
            self._visible_region = visible_region
            if progressive := self._progressive:
                progressive[1].observer.visible_region = visible_region
                self._previewer.submit(self._preview_visible, *progressive)

    def _preview_visible(self, request: SolveRequest, progressive: ProgressiveSolver) -> None:
        def checkpoint() -> None:
            if self._request is not request or self._closing or not self._budget:
                raise Cancelled

        # The whole meets the same faults, and reports them.
        with suppress(Cancelled, InputError, MemoryError), cancellable(checkpoint):
            progressive.preview_visible()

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
        self._previewer.shutdown(cancel_futures=True)
        self.pieces.clear()
        self._progressive = self.report = self._request = self._serving = self._run = self._latest = None

    def _has_work(self) -> bool:
        unfinished = self._request is not self._serving or bool(self._run and not self._run.stop)
        return self._budget > 0 and self._request is not None and unfinished

    def _checkpoint(self, request: SolveRequest) -> None:
        """A slice's iteration, or a look, is finished although a slider moves. A drag would show nothing."""
        newer, run = self._request, self._run
        if newer is not request:
            still_shown = newer and newer.epoch == request.epoch and newer.task.same_voxels(request.task)
            if request.task.is_progressive:
                slow = (
                    not (self._progressive and self._progressive[1].is_previewing)
                    or request.task.settings.alpha == "auto"
                )
            elif run:
                slow = run.problem.graph.dimensions == 3 or is_large(run.problem.graph.size)
            else:
                slow = request.task.settings.alpha == "auto"
            if slow or not still_shown:
                raise Cancelled
        if self._closing:
            raise Cancelled

    def _advanced(self, share: float) -> None:
        self.stage = Stage(self.stage.step, share)

    def _stepped(self, step: str) -> None:
        self.stage = Stage(step)

    def _begin(self, request: SolveRequest) -> Run:
        task, served = request.task, self._serving
        own = self._latest if served and served.epoch == request.epoch and not request.continuing else None
        self._run, self._serving = None, request
        self._history.clear()
        self.stage = Stage()
        earlier = self._latest = own if own and own.task.same_voxels(task) else request.start
        made = [(earlier.task, earlier.iterate.problem)] if earlier else []
        if (
            self._progressive and self._progressive[1].problem
        ):  # it may have been cut short before its first iterate
            made.append((self._progressive[1].task, self._progressive[1].problem))
        problem = next((problem for asked, problem in made if asked.same_problem(task)), None)
        progressive = ProgressiveSolver(
            task, earlier, problem, lambda piece: self.pieces.append((request, piece))
        )
        if self._progressive:
            progressive.take_over(self._progressive[1])
        self._progressive = request, progressive
        progressive.observer.visible_region = self._visible_region
        work_alone(False)
        run = progressive.begin(request.finished, request.continuing, lambda: self._request is request)
        # A slice is redrawn all the time, which needs the other cores.
        graph = run.problem.graph
        work_alone(
            graph.dimensions < 3 and not task.is_progressive and not is_large(graph.size) and core_count() < 4
        )
        return run

    def _advance(self, request: SolveRequest) -> SolverReport:
        if request is not self._serving or not self._run:
            self._run, self._serving = self._begin(request), request
        if iterate := next(self._run, None):
            self._history.append((self._run.iterations, iterate.energy, iterate.change))
        if self._progressive and (self._run.stop or self._run.iterations >= CAUGHT_UP):
            self._progressive[1].stop_previewing()
        self._latest = replace(SolverResult.of(request.task, self._run), convergence=tuple(self._history))
        return SolverReport(request, self._latest)

    def run(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._closing or self._has_work())
                if self._closing:
                    return
                request = self._request
            assert request
            try:
                with cancellable(partial(self._checkpoint, request), self._advanced, self._stepped):
                    report = self._advance(request)
            except Cancelled:
                self._run = None
                continue
            except Exception as error:  # noqa: BLE001 - shown by the window, which an escape would abort
                self._run, self._serving, report = None, request, SolverReport(request, None, error=error)
            with self._wake:
                self.report, self._budget = report, max(self._budget - 1, 0)
