"""The files that were last opened or saved."""

from pathlib import Path

from PyQt6.QtCore import QSettings

_MAX_FILES = 10


def recent_files() -> list[str]:
    return QSettings().value("recent", [], list)


def remember(path: Path) -> None:
    """Put `path` first in the list of recent files."""
    name = str(path.absolute())
    QSettings().setValue("recent", [name, *(other for other in recent_files() if other != name)][:_MAX_FILES])


def last_folder() -> Path:
    """Return the folder of the most recent file, or the working directory if there is none."""
    return Path(recent_files()[0]).parent if recent_files() else Path.cwd()
