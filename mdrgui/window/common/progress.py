"""The one look of work in progress: a bar, and a button that cancels it."""

from collections.abc import Callable

from PyQt6.QtWidgets import QHBoxLayout, QProgressBar, QToolButton, QWidget


class Progress(QWidget):
    def __init__(self, cancel: Callable[[], object]) -> None:
        super().__init__()
        self.bar, self.cancel, row = QProgressBar(), QToolButton(), QHBoxLayout(self)
        self.bar.setTextVisible(False)
        self.bar.setFixedSize(110, 12)
        self.cancel.setText("Cancel")
        self.cancel.setFixedHeight(self.fontMetrics().height() + 4)
        self.cancel.clicked.connect(lambda: cancel())
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.bar)
        row.addWidget(self.cancel)
        self.show_state(busy=False)

    def show_state(self, busy: bool, share: float | None = None, can_cancel: bool = True) -> None:
        """With no share, the bar only shows that something is going on."""
        self.bar.setVisible(busy)
        self.bar.setMaximum(0 if share is None else 100)
        self.bar.setValue(round(100 * (share or 0)))
        self.cancel.setVisible(busy and can_cancel)
