"""The thread that runs the solver for the window."""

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
from mdrgui.window.execution.jobs import StageTracker
from mdrgui_engine.arrays import core_count, work_alone
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.parts import Box, is_large
from mdrgui_engine.grid.tiling import PreviewTile
from mdrgui_engine.progress import Cancelled, cancellable
from mdrgui_engine.run import Run

_HISTORY = 2000  # iterations that are kept for the convergence plots


class SolveRequest(NamedTuple):
    """A task for the solver thread, with the results that it may start from.

    Within one `epoch`, the thread warm-starts from its own latest iterate. A new epoch discards that iterate,
    and starts from `start`. `finished` is the last result for the whole image, which is updated locally after
    a brush stroke. `continuing` means that the run had ended, and the user wants more iterations from
    `start`.
    """

    task: Task
    epoch: int
    start: SolverResult | None
    finished: SolverResult | None = None
    continuing: bool = False


class SolverReport(NamedTuple):
    """The solver thread's latest result for a request, or the error that ended the run."""

    request: SolveRequest
    result: SolverResult | None
    error: Exception | None = None


class SolverThread(QThread):
    """A thread that always works on the newest request, and never makes the GUI thread wait.

    The GUI thread polls `report`, which each iteration overwrites, and `tiles`, which is a queue because no
    preview tile may be missed.
    """

    def __init__(self) -> None:
        super().__init__()
        self.report: SolverReport | None = None
        self.tracker = StageTracker()
        self.tiles: deque[tuple[SolveRequest, PreviewTile]] = deque()
        self._visible_region: tuple[Box, ...] = ()
        self._previewer = ThreadPoolExecutor(1)  # previews a newly visible region during a long iteration
        self._progressive: tuple[SolveRequest, ProgressiveSolver] | None = None
        self._wake = threading.Condition()
        self._request: SolveRequest | None = None
        self._budget = 0.0  # iterations that may still be taken
        self._closing = False
        # Only the solver thread uses the attributes below.
        self._serving: SolveRequest | None = None
        self._run: Run | None = None
        self._latest: SolverResult | None = None
        self._history: deque[tuple[int, float, float]] = deque(maxlen=_HISTORY)

    def submit(self, request: SolveRequest | None) -> None:
        """Replace the request that the thread works on. None leaves the thread idle."""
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

        # Solving the whole image raises the same errors, and reports them.
        with suppress(Cancelled, InputError, MemoryError), cancellable(checkpoint):
            progressive.preview_visible()

    def allow(self, iterations: float) -> None:
        """Set how many more iterations may run: 0 pauses the solver, and infinity lets it run freely."""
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
        self.tiles.clear()
        self._progressive = self.report = self._request = self._serving = self._run = self._latest = None

    def _has_work(self) -> bool:
        unfinished = self._request is not self._serving or bool(self._run and not self._run.stop)
        return self._budget > 0 and self._request is not None and unfinished

    def _checkpoint(self, request: SolveRequest) -> None:
        """Raise `Cancelled` if the thread is closing, or if a newer request should interrupt `request`.

        A quick iteration on a slice, or a preview, is allowed to finish if the newer request is for the same
        voxels. Otherwise nothing would be shown while the user drags a slider.
        """
        newer, run = self._request, self._run
        if newer is not request:
            still_shown = newer and newer.epoch == request.epoch and newer.task.same_voxels(request.task)
            choosing_alpha = request.task.settings.alpha == "auto"
            if request.task.is_progressive:
                slow = choosing_alpha or not (self._progressive and self._progressive[1].is_previewing)
            elif run:
                slow = run.problem.graph.dimensions == 3 or is_large(run.problem.graph.size)
            else:
                slow = choosing_alpha
            if slow or not still_shown:
                raise Cancelled
        if self._closing:
            raise Cancelled

    def _begin(self, request: SolveRequest) -> Run:
        """Start a run for `request`, reusing the problem and the iterate of an earlier run where they fit."""
        task, served = request.task, self._serving
        latest = self._latest if served and served.epoch == request.epoch and not request.continuing else None
        self._run, self._serving = None, request
        self._history.clear()
        self.tracker.begin_step("")
        earlier = self._latest = latest if latest and latest.task.same_voxels(task) else request.start
        previous = self._progressive[1] if self._progressive else None
        built = [(earlier.task, earlier.iterate.problem)] if earlier else []
        if previous and previous.problem:  # a run that was cancelled before its first iterate has no result
            built.append((previous.task, previous.problem))
        problem = next((problem for its_task, problem in built if its_task.same_problem(task)), None)
        progressive = ProgressiveSolver(task, earlier, problem, lambda new: self.tiles.append((request, new)))
        if previous:
            progressive.take_over(previous)
        self._progressive = request, progressive
        progressive.observer.visible_region = self._visible_region
        work_alone(False)
        run = progressive.begin(request.finished, request.continuing, lambda: self._request is request)
        # A small slice is redrawn after every iteration, so on few cores the solver leaves some for drawing.
        graph = run.problem.graph
        is_small_slice = graph.dimensions < 3 and not task.is_progressive and not is_large(graph.size)
        work_alone(is_small_slice and core_count() < 4)
        return run

    def _advance(self, request: SolveRequest) -> SolverReport:
        """Run one iteration for `request`, starting a new run if necessary, and return the result."""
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
                with self.tracker.tracking(partial(self._checkpoint, request)):
                    report = self._advance(request)
            except Cancelled:
                self._run = None
                continue
            except Exception as error:  # noqa: BLE001 - the window shows it; uncaught, it aborts Qt
                self._run, self._serving, report = None, request, SolverReport(request, None, error=error)
            with self._wake:
                self.report, self._budget = report, max(self._budget - 1, 0)
