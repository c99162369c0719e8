"""Slow work off the window's thread, one job at a time and in order."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from PyQt6.QtCore import QObject, Qt

from mdrgui.window.qt import Part, signal

T = TypeVar("T")


class Jobs(Part):
    activity = signal(str)  # what is being done; empty when nothing is
    failed = signal(object)
    _finished = signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(1)
        self._pending: dict[
            Future, tuple[str, Callable[[Any], object], Callable[[BaseException], object]]
        ] = {}
        self._newest: dict[str, Future] = {}
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)  # type: ignore[call-arg]

    @property
    def busy(self) -> bool:
        return bool(self._pending)

    def start(
        self,
        label: str,
        work: Callable[[], T],
        done: Callable[[T], object] = lambda result: None,
        failed: Callable[[BaseException], object] | None = None,
        replaces: str = "",
    ) -> None:
        """`done` and `failed` run on the window's thread. A job drops any with the same `replaces`."""
        self.drop(replaces)
        future = self._pool.submit(work)
        self._pending[future] = (label, done, failed or self.failed.emit)
        if replaces:
            self._newest[replaces] = future
        future.add_done_callback(self._finished.emit)
        self._announce()

    def drop(self, name: str) -> None:
        if earlier := self._newest.pop(name, None):
            self._pending.pop(earlier, None)
            earlier.cancel()

    def _announce(self) -> None:
        self.activity.emit(next((label for label, _, _ in self._pending.values()), ""))

    def _deliver(self, future: Future) -> None:
        entry = self._pending.pop(future, None)
        self._newest = {name: other for name, other in self._newest.items() if other is not future}
        self._announce()
        if entry:
            entry[2](error) if (error := future.exception()) else entry[1](future.result())

    def finish_writing(self) -> bool:
        """Wait for the jobs that nothing replaces, which are the writes. Returns whether all went well."""
        for name in list(self._newest):
            self.drop(name)
        errors = [future.exception() for future in list(self._pending)]
        for future in list(self._pending):
            self._deliver(future)
        return not any(errors)

    def close(self) -> None:
        self._pending.clear()
        self._pool.shutdown(cancel_futures=True)
