"""Unsaved work is copied aside now and then, and offered again after a crash."""

import secrets
from pathlib import Path

from PyQt6.QtCore import QLockFile, QObject, QStandardPaths, QTimer

from mdrgui.document.storing import project
from mdrgui.window.common.qt import Child
from mdrgui.window.work.desk import Desk
from mdrgui.window.work.jobs import Jobs

_INTERVAL = 15_000  # ms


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
    def __init__(self, parent: QObject, desk: Desk) -> None:
        super().__init__(parent)
        self.desk, self.jobs = desk, Jobs(self)
        self._path: Path | None = None
        self._lock: QLockFile | None = None
        self._copied_at: int | None = None
        desk.replaced.connect(self.discard)
        self._timer = QTimer(self)
        self._timer.timeout.connect(lambda: None if self.jobs.busy else self.save())
        self._timer.start(_INTERVAL)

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
        self._path, self._lock, self._copied_at = path, _lock_for(path), self.desk.document.edited_at
        self._lock.tryLock(0)

    def save(self) -> None:
        if not (self.desk.open and self.desk.document.unsaved):
            self.discard()
        elif self._copied_at != self.desk.document.edited_at:
            try:
                if not self._path:
                    self.adopt(data_folder("recovery") / f"{secrets.token_hex(8)}{project.SUFFIX}")
            except OSError as error:
                self.jobs.failed.emit(error)
                return
            work, path, self._copied_at = self.desk.document.work, self._path, self.desk.document.edited_at
            assert path
            self.jobs.start("Keeping a copy", lambda: project.save_project(work, path))

    def discard(self) -> None:
        if path := self._path:
            self.jobs.start("Removing the copy", lambda: path.unlink(missing_ok=True))
        self._path = self._lock = self._copied_at = None

    def close(self, keep: bool) -> None:
        self._timer.stop()
        self.save() if keep else self.discard()
        self.jobs.finish()
        self.jobs.close()
        self._lock = None
