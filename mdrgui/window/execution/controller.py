"""The window's place for one open document. Widgets listen here, whichever document that is."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from PyQt6.QtCore import QObject, QTimer

from mdrgui.document.document import Change, Document
from mdrgui.document.state.task import is_slow
from mdrgui.render.scene import Scene
from mdrgui.window.common.qt import Child, signal
from mdrgui.window.execution.jobs import Jobs, Stage
from mdrgui.window.execution.open_document import OpenDocument
from mdrgui.window.execution.runner import Runner

T = TypeVar("T")


class DocumentController(Child):
    replaced = signal()  # another document, or none; `changed` follows
    changed = signal()  # anything but the result
    advanced = signal()  # the result alone
    activity = signal()  # a job has begun or ended
    failed = signal(object)
    told = signal(str)
    unreadable = signal(object)  # the `ReloadFailure` of the reading that the document asks for

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.open: OpenDocument | None = None
        self.jobs = Jobs(self)  # that belong to no document yet
        self._holds = 0
        self._waiting: Callable[[], object] | None = None
        self._listen(self.jobs)

    @property
    def _current(self) -> OpenDocument:
        assert self.open, "no document is open"
        return self.open

    @property
    def document(self) -> Document:
        return self._current.document

    @property
    def runner(self) -> Runner:
        return self._current.runner

    @property
    def scene(self) -> Scene | None:
        return self.open.scene if self.open else None

    @property
    def _shown_jobs(self) -> Jobs:
        """Those that the status bar stands for."""
        queues = (self.jobs, self.open.jobs, self.open.reader) if self.open else ()
        return next((jobs for jobs in queues if jobs.label), self.jobs)

    @property
    def job_label(self) -> str:
        return self._shown_jobs.label

    @property
    def job_stage(self) -> Stage:
        return self._shown_jobs.stage

    @property
    def solving_volume(self) -> bool:
        """Or a large picture, which takes as long."""
        if not (self.open and self.runner.busy):
            return False
        return self.document.state.whole_volume or is_slow(math.prod(self.document.plane.shape))

    @property
    def can_cancel(self) -> bool:
        if self.jobs.can_cancel or self.solving_volume:
            return True
        return bool(self.open and (self.document.state.reloading or self.open.jobs.stage.step))

    def cancel(self) -> None:
        """Give up whatever the progress bar stands for."""
        if self.open and self._shown_jobs is self.open.jobs:
            self.open.jobs.stop_step()
        self.jobs.cancel()
        if self.open:
            self.document.cancel_reload()
            if self.solving_volume:
                self.runner.cancel()

    def _listen(self, jobs: Jobs) -> None:
        jobs.activity.connect(self.activity)
        jobs.failed.connect(self.failed)
        jobs.stopped.connect(self._tell_stopped)

    def _tell_stopped(self, label: str) -> None:
        self.told.emit(f"{label} was cancelled.")

    def _follow(self, change: Change) -> None:
        (self.advanced if change == Change.RESULT else self.changed).emit()

    def replace(self, scene: Scene | None) -> None:
        """Close the open document, without asking, and open this scene's."""
        if closed := bool(self.open):
            self._current.close()
        self.open = OpenDocument(self, scene) if scene else None
        if self.open:
            self._listen(self.open.jobs)
            self._listen(self.open.reader)
            self.open.unreadable.connect(self.unreadable)
            self.open.changed.connect(self._follow)
            self.open.runner.switched.connect(self.changed)
            self.open.runner.failed.connect(self.failed)
        self.replaced.emit()
        self.changed.emit()
        if closed:  # its arrays may hang in cycles, and full collections are rare
            QTimer.singleShot(20, gc.collect)

    @contextmanager
    def held(self) -> Iterator[OpenDocument]:
        """Binds the open document for a command with dialogs. No other takes its place behind them."""
        self._holds += 1
        try:
            yield self._current
        finally:
            self._holds -= 1
            if (waiting := self._waiting) and not self._holds:
                self.load("Opening", lambda: None, lambda _: waiting())  # once the command has returned

    def load(
        self,
        label: str,
        read: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[BaseException], object] | None = None,
    ) -> None:
        """Read the next document, in place of any on its way. The callbacks wait until nothing is held."""

        def when_free(callback: Callable[[Any], object], news: object) -> None:
            if self._holds:
                self._waiting = partial(callback, news)
            else:
                callback(news)

        self._waiting = None
        self.jobs.start(
            label, read, partial(when_free, done), partial(when_free, failed or self.failed.emit), "open"
        )

    def close(self) -> None:
        self._waiting = None
        self.jobs.close()
        if self.open:
            self.open.close()
            self.open = None
