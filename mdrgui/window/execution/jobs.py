"""Slow work off the window's thread, one job at a time and in order."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from PyQt6.QtCore import QObject, Qt

from mdrgui.window.common.qt import Child, signal
from mdrgui_engine.progress import Cancelled, cancellable

T = TypeVar("T")


class Stage(NamedTuple):
    """How far a job has come."""

    step: str = ""
    share: float | None = None  # of that step, if it knows


@dataclass
class _Job:
    label: str
    done: Callable[[Any], object]
    failed: Callable[[BaseException], object]
    name: str  # by which it can be dropped
    stopping: bool = False  # set by the window's thread
    stage: Stage = field(default_factory=Stage)  # set by the job's

    def _checkpoint(self) -> None:
        if self.stopping:
            raise Cancelled

    def _advance(self, share: float) -> None:
        self.stage = Stage(self.stage.step, share)

    def _begin(self, step: str) -> None:
        self.stage = Stage(step)

    def run(self, work: Callable[[], T]) -> T:
        with cancellable(self._checkpoint, self._advance, self._begin):
            return work()


class Jobs(Child):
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
        """What is being done; empty when nothing is."""
        return next((job.label for job in self._pending.values()), "")

    @property
    def stage(self) -> Stage:
        return next((job.stage for job in self._pending.values()), Stage())

    def stop_step(self) -> None:
        """Ask the job in hand to stop, if it is at a step. If it ends first, it is delivered as usual."""
        if self.stage.step:
            next(iter(self._pending.values())).stopping = True

    @property
    def can_cancel(self) -> bool:
        return any(job.name for job in self._pending.values())

    def cancel(self) -> None:
        """Drop the jobs that have names. The others are imports and writes, whose end must be heard of."""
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
        """`done` and `failed` run on the window's thread. A job replaces any other of the same name."""
        self.drop(name)
        job = _Job(label, done, failed or self.failed.emit, name)
        future = self._pool.submit(job.run, work)
        self._pending[future] = job
        future.add_done_callback(self._announce)
        self.activity.emit()

    def _announce(self, _: Future) -> None:
        with self._closing:  # a job that outlives this object must not signal through it
            if not self._closed:
                self._finished.emit()

    def drop(self, name: str) -> None:
        """The job stops at its next block of work, and nothing more is heard of it."""
        for future in [future for future, job in self._pending.items() if name and job.name == name]:
            self._pending.pop(future).stopping = True
            future.cancel()
            self.activity.emit()

    def _deliver(self) -> bool:
        """Returns whether all went well."""
        fine = True
        while (future := next(iter(self._pending), None)) and future.done():
            job, error = self._pending.pop(future), future.exception()
            self.activity.emit()
            if isinstance(error, Cancelled):
                self.stopped.emit(job.label)
            else:
                job.failed(error) if error else job.done(future.result())
            fine = fine and not error
        return fine

    def finish(self) -> bool:
        """Wait for every job. Returns whether all went well."""
        fine = True
        while self._pending:
            next(iter(self._pending)).exception()
            fine = self._deliver() and fine
        return fine

    def close(self) -> None:
        """Without waiting: a job in hand stops at its next block of work."""
        with self._closing:
            self._closed = True
        for job in self._pending.values():
            job.stopping = True
        self._pending.clear()
        self._pool.shutdown(wait=False, cancel_futures=True)
