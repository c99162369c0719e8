"""Unsaved work is copied aside soon after it changes, and offered again after a crash."""

import secrets
import time
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QLockFile, QObject, QStandardPaths, QTimer

from mdrgui.document.state.project_state import ProjectState
from mdrgui.document.storing import project
from mdrgui.window.common.qt import Child
from mdrgui.window.execution.controller import DocumentController
from mdrgui.window.execution.jobs import Jobs

_DELAY, _LONGEST_DELAY = 1.0, 15.0  # seconds from a change to its copy
_SHARE = 0.1  # of the time, which copying may take until the delay is at its longest


def data_folder(name: str) -> Path:
    folder = (
        Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.AppLocalDataLocation)) / name
    )
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _lock_for(path: Path) -> QLockFile:
    """Held for as long as the copy's window lives, so that another window does not take it for lost."""
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)
    return lock


class Recovery(Child):
    def __init__(self, parent: QObject, controller: DocumentController) -> None:
        super().__init__(parent)
        self.controller, self.jobs = controller, Jobs(self)
        self._path: Path | None = None
        self._lock: QLockFile | None = None
        self._copied: ProjectState | None = None
        self._copy_of: Path | None = None  # the project that the copy names
        self._delay = _DELAY
        controller.replaced.connect(self.discard)
        controller.changed.connect(self._follow)
        controller.advanced.connect(self._follow)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(lambda: self._follow() if self.jobs.busy else self.save())

    def _is_behind(self) -> bool:
        """A view or an unfinished iterate is not worth a copy by itself."""
        state, copied = self.controller.document.state, self._copied
        asked = ("whole_volume", "chosen_alphas", "solver_was_picked")
        return not (
            copied
            and state.is_kept_by(copied)
            and self.controller.document.path == self._copy_of
            and state.finished is copied.finished
            and all(getattr(state, name) == getattr(copied, name) for name in asked)
        )

    def _follow(self) -> None:
        if not (self.controller.open and self.controller.document.unsaved):
            self.discard()  # at once, or a crash would offer work that is older than the project
        elif not self._timer.isActive() and self._is_behind():
            self._timer.start(round(1000 * self._delay))

    def abandoned(self) -> list[Path]:
        """The newest first."""
        try:
            copies = sorted(
                data_folder("recovery").glob(f"*{project.SUFFIX}"), key=lambda path: -path.stat().st_mtime
            )
        except OSError:
            return []
        return [path for path in copies if _lock_for(path).tryLock(0)]

    def adopt(self, path: Path) -> None:
        """Take over a copy that has been recovered. It stays until the work is saved or discarded."""
        self.discard()
        self._path, self._lock, self._copied = path, _lock_for(path), self.controller.document.state
        self._copy_of = self.controller.document.path
        self._lock.tryLock(0)

    def save(self) -> None:
        if not (self.controller.open and self.controller.document.unsaved):
            self.discard()
        elif self._copied is not self.controller.document.state or self._is_behind():
            try:
                if not self._path:
                    self.adopt(data_folder("recovery") / f"{secrets.token_hex(8)}{project.SUFFIX}")
            except OSError as error:
                self._delay = _LONGEST_DELAY
                self.jobs.failed.emit(error)
                return
            state, path, started = self.controller.document.state, self._path, time.monotonic()
            self._copied, self._copy_of = state, self.controller.document.path
            assert path

            def done(_: None) -> None:
                self._delay = min(max((time.monotonic() - started) / _SHARE, _DELAY), _LONGEST_DELAY)

            def failed(error: BaseException) -> None:
                self._copied, self._delay = None, _LONGEST_DELAY
                self.jobs.failed.emit(error)
                self._follow()

            write = partial(project.save_project, state, path, self._copy_of)
            self.jobs.start("Keeping a copy", write, done, failed, "copy")

    def discard(self) -> None:
        self.jobs.drop("copy")  # or quitting would wait seconds for one that is about to be removed
        if path := self._path:
            self.jobs.start("Removing the copy", lambda: path.unlink(missing_ok=True))
        self._path = self._lock = self._copied = None

    def close(self, keep: bool) -> None:
        self.save() if keep else self.discard()
        self.jobs.finish()
        self._timer.stop()
        self.jobs.close()
        self._lock = None
