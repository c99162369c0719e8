"""Background jobs, which keep slow work such as reading and writing off the GUI thread."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from PyQt6.QtCore import QObject, Qt

from mdrgui.window.common.qt import Child, signal
from mdrgui_engine.progress import Cancelled, cancellable

T = TypeVar("T")


class Stage(NamedTuple):
    """How far a job or the solver has come."""

    step: str = ""  # the name of the current step, or empty between steps
    share: float | None = None  # the fraction of the step that is done, if the step reports it


class StageTracker:
    """The `Stage` of some work, which the working thread writes and the GUI thread reads."""

    def __init__(self) -> None:
        self.stage = Stage()

    def tracking(self, checkpoint: Callable[[], None]) -> AbstractContextManager[None]:
        """Return a context in which the engine updates `stage` and calls `checkpoint`, which may cancel."""
        return cancellable(checkpoint, self._set_share, self.begin_step)

    def begin_step(self, step: str) -> None:
        self.stage = Stage(step)

    def _set_share(self, share: float) -> None:
        self.stage = Stage(self.stage.step, share)


@dataclass
class _Job:
    label: str
    done: Callable[[Any], object]
    failed: Callable[[BaseException], object]
    name: str  # identifies the job for `Jobs.drop`; empty if the job must not be dropped
    stopping: bool = False  # set by the GUI thread to cancel the job at its next checkpoint
    tracker: StageTracker = field(default_factory=StageTracker)

    def _checkpoint(self) -> None:
        if self.stopping:
            raise Cancelled

    def run(self, work: Callable[[], T]) -> T:
        with self.tracker.tracking(self._checkpoint):
            return work()


class Jobs(Child):
    """A queue of jobs that run in order, one at a time, on one background thread."""

    activity = signal()  # `label` has changed
    failed = signal(object)
    stopped = signal(str)  # the label of a job that `stop_step` has ended
    _finished = signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(1)
        self._pending: dict[Future, _Job] = {}
        self._closing, self._closed = threading.Lock(), False
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)  # type: ignore[call-arg]

    @property
    def busy(self) -> bool:
        return bool(self._pending)

    @property
    def label(self) -> str:
        """The description of the running job, or an empty string if the queue is empty."""
        return next((job.label for job in self._pending.values()), "")

    @property
    def stage(self) -> Stage:
        return next((job.tracker.stage for job in self._pending.values()), Stage())

    def stop_step(self) -> None:
        """Ask the running job to stop, if it is in a named step. If it finishes first, `done` is called."""
        if self.stage.step:
            next(iter(self._pending.values())).stopping = True

    @property
    def can_cancel(self) -> bool:
        return any(job.name for job in self._pending.values())

    def cancel(self) -> None:
        """Drop all named jobs. Unnamed jobs are imports and writes, whose outcome must be reported."""
        for name in [job.name for job in self._pending.values()]:
            self.drop(name)

    def start(
        self,
        label: str,
        work: Callable[[], T],
        done: Callable[[T], object] = lambda result: None,
        failed: Callable[[BaseException], object] | None = None,
        name: str = "",
    ) -> None:
        """Queue `work`, which `label` describes to the user, and drop any other job with the same `name`.

        Afterwards `done` gets the return value, or `failed` gets the exception. Both run on the GUI thread.
        """
        self.drop(name)
        job = _Job(label, done, failed or self.failed.emit, name)
        future = self._pool.submit(job.run, work)
        self._pending[future] = job
        future.add_done_callback(self._signal_finished)
        self.activity.emit()

    def _signal_finished(self, _: Future) -> None:
        with self._closing:  # a job that outlives this object must not emit its signal
            if not self._closed:
                self._finished.emit()

    def drop(self, name: str) -> None:
        """Cancel the job called `name` at its next checkpoint, and call neither of its callbacks."""
        for future in [future for future, job in self._pending.items() if name and job.name == name]:
            self._pending.pop(future).stopping = True
            future.cancel()
            self.activity.emit()

    def _deliver(self) -> bool:
        """Call the callbacks of the finished jobs in order, and return whether all of them succeeded."""
        succeeded = True
        while (future := next(iter(self._pending), None)) and future.done():
            job, error = self._pending.pop(future), future.exception()
            self.activity.emit()
            if isinstance(error, Cancelled):
                self.stopped.emit(job.label)
            else:
                job.failed(error) if error else job.done(future.result())
            succeeded = succeeded and not error
        return succeeded

    def finish(self) -> bool:
        """Wait for all jobs, call their callbacks, and return whether all of them succeeded."""
        succeeded = True
        while self._pending:
            next(iter(self._pending)).exception()
            succeeded = self._deliver() and succeeded
        return succeeded

    def close(self) -> None:
        """Discard all jobs without waiting. A running job stops at its next checkpoint."""
        with self._closing:
            self._closed = True
        for job in self._pending.values():
            job.stopping = True
        self._pending.clear()
        self._pool.shutdown(wait=False, cancel_futures=True)
