"""The Qt application: what must hold for the whole process."""

import gc
import signal
import sys
import traceback
from pathlib import Path
from types import TracebackType
from typing import Any

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication

from mdrgui.render.canvas import Canvas
from mdrgui.render.colours import colour_table
from mdrgui.window.main_window import MainWindow
from mdrgui.window.theme import icon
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
    colour_table("hue")  # imports Matplotlib, which would otherwise stall the first picture
    # The collector runs in whichever thread allocates, and a widget freed by the solver's thread crashes Qt.
    gc.disable()
    gc.freeze()
    timer = QTimer(application)
    timer.timeout.connect(_collect)
    timer.start(1000)


def run_window(paths: list[Path], options: dict[str, Any], opengl: bool) -> int:
    application = QApplication(["mdrgui"])
    prepare(application)
    window = MainWindow(Canvas(opengl))

    def report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        """Without a hook PyQt aborts, and the open work would be lost."""
        traceback.print_exception(kind, error, trace)
        window.messages.error(error)

    def begin() -> None:
        if not window.opener.offer_recovery() and paths:
            window.opener.open(paths, options)

    sys.excepthook = report
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: QTimer.singleShot(0, window.close_keeping_work))
    window.show()
    QTimer.singleShot(0, begin)
    return application.exec()
