"""Two of PyQt's names, with the types that they really have. Its stubs reject their ordinary use."""

from collections.abc import Callable

from PyQt6.QtCore import QObject, pyqtSignal

signal: Callable[..., pyqtSignal] = pyqtSignal


class Child(QObject):
    """An object that lives as long as its parent."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)  # type: ignore[arg-type]
