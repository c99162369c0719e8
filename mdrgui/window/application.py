"""The Qt application: what must hold for the whole process."""

import gc
import importlib
import signal
import sys
import traceback
from pathlib import Path
from types import TracebackType
from typing import Any

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication

from mdrgui.legends import colour_table
from mdrgui.render.canvas import Canvas
from mdrgui.signals import handling
from mdrgui.window.common.theme import icon
from mdrgui.window.main_window import MainWindow
from mdrgui_engine.arrays import work_alone


def _collect() -> None:
    gc.collect(2 if gc.get_count()[2] > 30 else 1)


def prepare(application: QApplication) -> None:
    application.setApplicationName("mdrgui")
    application.setOrganizationName("mdrgui")
    application.setStyle("Fusion")
    application.setWindowIcon(icon("mdrgui"))
    sys.setswitchinterval(0.001)  # the window gets the interpreter back from the solver sooner
    work_alone()  # the window must never queue behind the solver's blocks
    colour_table("hue")  # imports Matplotlib, which would otherwise stall the first picture…
    importlib.import_module("scipy.spatial")  # …as this would the first fill
    # The collector runs in whichever thread allocates, and a widget freed by the solver's thread crashes Qt.
    gc.disable()
    gc.freeze()
    timer = QTimer(application)
    timer.timeout.connect(_collect)
    timer.start(1000)


def begin(window: MainWindow, paths: list[Path], options: dict[str, Any]) -> MainWindow | None:
    """Offer lost work, and open what was named. If there are both, the second gets a window of its own."""
    other = None
    if window.opener.offer_recovery() and paths:
        other = MainWindow(Canvas(window.canvas.opengl))
        other.move(window.x() + 40, window.y() + 40)
        other.show()
    if paths:
        (other or window).opener.open(paths, options)
    return other


def run_window(paths: list[Path], options: dict[str, Any], opengl: bool) -> int:
    application = QApplication(["mdrgui"])
    prepare(application)
    windows = [MainWindow(Canvas(opengl))]

    def report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Without a hook PyQt aborts, and the open work would be lost."""
        traceback.print_exception(kind, error, trace)
        max(windows, key=lambda window: (window.isActiveWindow(), window.isVisible())).messages.error(error)

    def leave() -> None:
        for window in windows:
            window.close_keeping_work()
        QApplication.exit(0)

    sys.excepthook = report
    windows[0].show()
    QTimer.singleShot(0, lambda: windows.extend(filter(None, [begin(windows[0], paths, options)])))
    with handling(lambda *_: QTimer.singleShot(0, leave), signal.SIGINT, signal.SIGTERM):
        return application.exec()
