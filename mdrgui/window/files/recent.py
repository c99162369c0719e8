"""The files that were last opened or saved."""

from pathlib import Path

from PyQt6.QtCore import QSettings

_KEPT = 10


def recent_files() -> list[str]:
    return QSettings().value("recent", [], list)


def remember(path: Path) -> None:
    name = str(path.absolute())
    QSettings().setValue("recent", [name, *(other for other in recent_files() if other != name)][:_KEPT])


def last_folder() -> Path:
    return Path(recent_files()[0]).parent if recent_files() else Path.cwd()
