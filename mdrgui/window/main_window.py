"""The window: puts the parts together, and sees that no work is lost."""

from pathlib import Path

from PyQt6.QtCore import QSettings, Qt
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import (
    QApplication,
    QDialog,
    QDockWidget,
    QMainWindow,
    QProgressBar,
    QStackedWidget,
    QStatusBar,
    QTabWidget,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)  # fmt: skip

from mdrgui.assets import RESOURCES
from mdrgui.document.task import counts_text
from mdrgui.image import meta_of
from mdrgui.render.canvas import Canvas
from mdrgui.version import __version__
from mdrgui.window.compare_dialog import CompareDialog
from mdrgui.window.display_panel import DisplayPanel
from mdrgui.window.jobs import Jobs
from mdrgui.window.live import Live
from mdrgui.window.menus import Menus
from mdrgui.window.messages import Button, Messages
from mdrgui.window.opener import Opener
from mdrgui.window.plots import Plots
from mdrgui.window.recovery import Recovery
from mdrgui.window.restore_panel import RestorePanel
from mdrgui.window.saver import Saver
from mdrgui.window.theme import apply_theme
from mdrgui.window.tools import Tool
from mdrgui.window.viewer import Viewer
from mdrgui.window.welcome import Welcome
from mdrgui.window.widgets import Line, plain_label
from mdrgui_engine.states import count_states


class MainWindow(QMainWindow):
    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self.canvas, self.messages, self.tool = canvas, Messages(self), Tool()
        self.live, self.jobs = Live(self), Jobs(self)
        self.recovery = Recovery(self, self.live)
        self.opener = Opener(self, canvas, self.live, self.jobs, self.recovery, self.may_discard)
        self.saver = Saver(self, canvas, self.live, self.jobs)
        self.menus = Menus(self)
        self.theme = "light" if QSettings().value("theme") == "light" else "dark"
        self._keep_work = self._closed = False
        self._hidden_docks: list[QDockWidget] = []
        self._apply_theme()
        self._build()
        for source in (self.live, self.jobs):
            source.failed.connect(self.messages.error)
        self.recovery.jobs.failed.connect(
            lambda error: self.message.setText(f"No copy is being kept against a crash: {error}")
        )
        self.saver.told.connect(self.message.setText)
        self.opener.opened.connect(self._opened)
        self.jobs.activity.connect(self._show_activity)
        self.live.changed.connect(self._follow)
        self.live.advanced.connect(self._follow_run)
        self.setAcceptDrops(True)
        self.resize(1320, 720)
        if geometry := QSettings().value("geometry"):
            self.restoreGeometry(geometry)
        if layout := QSettings().value("layout"):
            self.restoreState(layout)
        self._follow()

    def _build(self) -> None:
        self.viewer = Viewer(self.canvas, self.live, self.tool, self.opener.change_reading)
        self.welcome = Welcome(self.opener.choose_files, self.opener.open)
        self.pages = QStackedWidget()
        self.pages.addWidget(self.welcome)
        self.pages.addWidget(self.viewer)
        self.setCentralWidget(self.pages)
        transport = [self.menus.actions[name] for name in ("run", "step", "reset")]
        self.controls, self.display = (
            RestorePanel(self.live, transport, self.opener.set_blur),
            DisplayPanel(self.live),
        )
        self.tabs, self.plots = QTabWidget(), Plots(self.live)
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(self.controls, "Restore")
        self.tabs.addTab(self.display, "Display")
        self._docks = [self._dock("Controls", self.tabs), self._dock("Plots", self.plots)]
        self.resizeDocks(self._docks, [330, 330], Qt.Orientation.Horizontal)
        self.resizeDocks(self._docks, [1, 1000], Qt.Orientation.Vertical)

        self.message, self.counts, self.progress, bar = Line(), plain_label(), QProgressBar(), QStatusBar()
        self.progress.setRange(0, 0)
        self.progress.setFixedSize(110, 12)
        bar.addWidget(self.message, 1)
        bar.addPermanentWidget(self.progress)
        bar.addPermanentWidget(self.counts)
        self.setStatusBar(bar)
        if not self.canvas.opengl:
            self.message.setText(
                "OpenGL is not available, so glyphs are drawn without it: slower, and with no superquadrics."
            )

    def _dock(self, title: str, widget: QWidget) -> QDockWidget:
        dock = QDockWidget(title, self)
        dock.setObjectName(title)
        dock.setWidget(widget)
        widget.setMinimumWidth(310)
        self.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
        self.menus.view_menu.addAction(dock.toggleViewAction())
        return dock

    def source_name(self, full: bool = False) -> str:
        source = meta_of(self.live.document.image).source[0]
        return source if full else (self.live.document.path or Path(source)).name

    def _opened(self) -> None:
        self.live.set_view(theme=self.theme)
        self.viewer.panes[0].setFocus()

    def _follow(self) -> None:
        opened = self.live.stage is not None
        self.pages.setCurrentWidget(self.viewer if opened else self.welcome)
        if opened:
            for dock in self._hidden_docks:
                dock.show()
            self._hidden_docks = []
        else:
            self._hidden_docks += [dock for dock in self._docks if not dock.isHidden()]
            for dock in self._docks:
                dock.hide()
        self.tabs.setEnabled(opened)
        self.setWindowTitle(
            f"{self.source_name().replace('[*]', '[*][*]')}[*] – mdrgui" if opened else "mdrgui[*]"
        )
        self.setWindowModified(self.live.unsaved)
        self.menus.follow()
        self.viewer.reading.setVisible(self.menus.actions["reading"].isEnabled())
        self._follow_run()

    def _follow_run(self) -> None:
        self.menus.follow_run()
        self.progress.setVisible(self.jobs.busy or (self.live.busy and self.live.document.whole_volume))
        if not self.live.stage:
            self.counts.clear()
            return
        document = self.live.document
        if document.task.only is None and document.shown and document.shown.task.same_problem(document.task):
            self.counts.setText(counts_text(document.shown.iterate.problem.counts))
        else:
            self.counts.setText(
                f"Slice {document.plane.slice}: {counts_text(count_states(document.states(document.plane)))}"
            )

    def _show_activity(self, label: str) -> None:
        if label or self.message.text().endswith("…"):
            self.message.setText(label and f"{label}…")
        self._follow_run()

    def _apply_theme(self) -> None:
        apply_theme(self.theme)
        self.menus.redraw_icons()
        self.menus.actions["light"].setChecked(self.theme == "light")

    def switch_theme(self) -> None:
        self.theme = "light" if self.theme == "dark" else "dark"
        QSettings().setValue("theme", self.theme)
        self._apply_theme()
        if self.live.stage:
            self.live.set_view(theme=self.theme)

    def save_figure(self) -> None:
        pane = self.viewer.panes[0]
        self.saver.export_figure(pane.height() / pane.width())

    def compare_solvers(self) -> None:
        if self.live.busy:  # it would slow the others
            self.live.set_running(False)
        dialog = CompareDialog(self, self.live.document.task)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()
        dialog.start.click()

    def show_help(self) -> None:
        dialog, text = QDialog(self), QTextBrowser()
        dialog.setWindowTitle(f"mdrgui {__version__}")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.resize(620, 560)
        text.setHtml((RESOURCES / "help.html").read_text("utf-8"))
        QVBoxLayout(dialog).addWidget(text)
        dialog.show()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (paths := _dropped(event)):
            self.opener.open(paths)

    def may_discard(self) -> bool:
        """Lets pending writes finish, and asks about unsaved work."""
        if not self.jobs.finish_writing():
            return False
        if not self.live.unsaved:
            return True
        question = f"Save your masks and parameters for {self.source_name()} as a project?"
        answer = self.messages.ask(question, Button.Save | Button.Discard | Button.Cancel)
        return answer == Button.Discard or (
            answer == Button.Save and self.saver.save_project() and self.jobs.finish_writing()
        )

    def close_document(self) -> None:
        if self.may_discard():
            self.recovery.discard()
            self.live.show(None)

    def close_keeping_work(self) -> None:
        """For a signal: nobody may be there to ask, so unsaved work is offered at the next start."""
        self._keep_work = True
        self.close()
        QApplication.exit(0)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self._closed:
            return
        if not (self._keep_work or self.may_discard()):
            if event:
                event.ignore()
            return
        self._closed = True
        for dialog in self.findChildren(QDialog):
            dialog.reject()
        for dock in self._hidden_docks:
            dock.show()
        QSettings().setValue("geometry", self.saveGeometry())
        QSettings().setValue("layout", self.saveState())
        self.jobs.finish_writing()
        self.hide()
        self.viewer.stop()
        self.recovery.close(keep=self._keep_work)
        self.live.close()
        self.jobs.close()
        self.canvas.close()


def _dropped(event: QDropEvent) -> list[Path]:
    data = event.mimeData()
    return [Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()] if data else []
