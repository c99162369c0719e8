"""Every command of the window: its menu, shortcut, icon and place on the toolbar."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt6.QtCore import QSize
from PyQt6.QtGui import QAction, QActionGroup, QKeySequence
from PyQt6.QtWidgets import QMenu, QMenuBar, QSpinBox, QToolBar

from mdrgui.document.document import Document
from mdrgui.document.examples import PREFIX, PRESETS
from mdrgui.document.masks import KINDS
from mdrgui.document.view import CHOICES
from mdrgui.maps import map_names
from mdrgui.window.opener import recent_files
from mdrgui.window.theme import icon
from mdrgui.window.tools import TOOLS
from mdrgui.window.widgets import Choice, plain_label

if TYPE_CHECKING:
    from mdrgui.window.main_window import MainWindow

Key = QKeySequence.StandardKey
_MAP_TITLES = {
    "colour-fa": "Colour FA",
    "anisotropy": "Anisotropy index",
    "moved": "Distance moved",
    "mu": "Mean μ",
    "sigma": "Deviation σ",
}


class Menus:
    def __init__(self, window: "MainWindow") -> None:
        self.window, self.live, self.tool = window, window.live, window.tool
        self.actions: dict[str, QAction] = {}
        self._icons: dict[QAction, str] = {}
        self._need_document: list[QAction] = []
        self._bar = QMenuBar()
        window.setMenuBar(self._bar)
        for build in (self._file, self._edit, self._view, self._restore, self._others):
            build()
        self.toolbar = self._toolbar()

    def _menu(self, title: str, parent: QMenu | None = None) -> QMenu:
        menu = QMenu(title, self.window)
        (self._bar if parent is None else parent).addMenu(menu)
        return menu

    def _add(
        self,
        menu: QMenu,
        name: str,
        text: str,
        run: Callable[[], object],
        keys: Any = None,
        picture: str = "",
        always: bool = False,
    ) -> QAction:
        action = self.actions[name] = QAction(text, self.window)
        action.triggered.connect(lambda: run())
        if keys:
            action.setShortcuts(
                [QKeySequence(key) for key in keys.split()] if isinstance(keys, str) else keys
            )
            action.setToolTip(f"{action.toolTip()} ({action.shortcut().toString()})")
        if picture:
            self._icons[action] = picture
        if not always:
            self._need_document.append(action)
        menu.addAction(action)
        return action

    def _file(self) -> None:
        menu, opener, saver = self._menu("&File"), self.window.opener, self.window.saver
        self._add(menu, "open", "&Open…", opener.choose_files, Key.Open, "open", always=True)
        self._add(menu, "open_folder", "Open Folder of Frames…", opener.choose_folder, always=True)
        self._add(menu, "open_dwi", "Open DWI with Gradients…", opener.choose_dwi, always=True)
        self.recent = self._menu("Open &Recent", menu)
        self.recent.aboutToShow.connect(self._list_recent)
        self._add(menu, "anatomy", "Open Anatomical Image…", opener.import_anatomy)
        self._add(menu, "reading", "Component Order and Axes…", opener.change_reading)
        menu.addSeparator()
        self._add(menu, "save", "&Save Project", saver.save_project, Key.Save, "save")
        self._add(
            menu, "save_as", "Save Project &As…", partial(saver.save_project, rename=True), "Ctrl+Shift+S"
        )
        menu.addSeparator()
        self._add(menu, "export", "&Export Result…", saver.export_image, "Ctrl+E", "export")
        self.maps = self._menu("Export &Map", menu)
        self.maps.aboutToShow.connect(self._list_maps)
        self._add(menu, "figure", "Save &View as Picture…", self.window.save_figure, "Ctrl+P", "camera")
        menu.addSeparator()
        self._add(menu, "load_parameters", "Load Parameters…", opener.import_parameters)
        self._add(menu, "save_parameters", "Save Parameters…", saver.export_parameters)
        self._add(menu, "command", "Copy as Command", saver.copy_command, "Ctrl+Shift+C")
        menu.addSeparator()
        self._add(menu, "close", "&Close", self.window.close_document, "Ctrl+W")
        self._add(menu, "quit", "&Quit", self.window.close, "Ctrl+Q", always=True).setMenuRole(
            QAction.MenuRole.QuitRole
        )

    def _list_recent(self) -> None:
        self.recent.clear()
        for name in recent_files():
            self.recent.addAction(name.replace("&", "&&"), partial(self.window.opener.open, [Path(name)]))

    def _list_maps(self) -> None:
        self.maps.clear()
        image = self.live.document.image
        for name in (*map_names(image.manifold, image.values), "moved"):
            title = _MAP_TITLES.get(name, name.upper() if len(name) == 2 else name.title())
            self.maps.addAction(f"{title}…", partial(self.window.saver.export_map, name))

    def _edit_mask(self, edit: Callable[[Document, str], bool]) -> None:
        self.tool.cancel(self.live.document)
        self.live.refresh(edited=edit(self.live.document, self.tool.kind))

    def _edit(self) -> None:
        menu = self._menu("&Edit")
        self._add(
            menu,
            "undo",
            "&Undo",
            partial(self._edit_mask, lambda document, _: document.masks.undo()),
            Key.Undo,
            "undo",
        )
        self._add(
            menu,
            "redo",
            "&Redo",
            partial(self._edit_mask, lambda document, _: document.masks.redo()),
            "Ctrl+Shift+Z Ctrl+Y",
            "redo",
        )
        menu = self._menu("&Mask")
        group = QActionGroup(self.window)
        for name, (title, key, tip) in TOOLS.items():
            action = self._add(menu, name, title, partial(setattr, self.tool, "name", name), key, name)
            action.setCheckable(True)
            action.setChecked(name == self.tool.name)
            action.setToolTip(f"{title} ({key}): {tip}")
            group.addAction(action)
        self._add(menu, "smaller", "Smaller Brush", lambda: self.brush_width.stepDown(), "[")
        self._add(menu, "larger", "Larger Brush", lambda: self.brush_width.stepUp(), "]")
        menu.addSeparator()
        for name, text, edit, keys in (
            ("invert", "&Invert in This Slice", Document.invert, "Ctrl+I"),
            ("outliers", "Select &Outliers in This Slice", Document.select_outliers, "O"),
            ("copy", "Copy to &Next Slice", Document.copy_to_next_slice, "C"),
            ("clear", "&Clear in All Slices", Document.clear, None),
        ):
            self._add(menu, name, text, partial(self._edit_mask, edit), keys)
        menu.addSeparator()
        self._add(menu, "import_mask", "Import…", lambda: self.window.opener.import_mask(self.tool.kind))
        self._add(menu, "export_mask", "Export…", lambda: self.window.saver.export_mask(self.tool.kind))

    def _view(self) -> None:
        menu, live = self._menu("&View"), self.live
        for key, (name, title) in enumerate(CHOICES["plane"].items(), 1):
            self._add(
                menu, name, title, partial(live.set_view, plane=name, three_d=False, pan=(0, 0)), str(key)
            )
        self._add(
            menu,
            "three_d",
            "3D View",
            lambda: live.set_view(three_d=not live.document.view.three_d, pan=(0, 0)),
            "4",
            "cube",
        ).setCheckable(True)
        for name, text, step, keys in (
            ("next", "Next Slice", 1, "PgUp"),
            ("previous", "Previous Slice", -1, "PgDown"),
        ):
            self._add(menu, name, text, partial(self._change_slice, step), keys)
        menu.addSeparator()
        self._add(menu, "flip", "Flip Input and Result", self._flip, "F", "flip")
        self._add(menu, "both", "Side by Side", partial(live.set_view, layout="both"), "S")
        self._add(menu, "removed", "Show What Was Removed", partial(live.set_view, layout="removed"), "D")
        menu.addSeparator()
        self._add(menu, "zoom_in", "Zoom In", lambda: self.window.viewer.panes[0].zoom(1.25), "+ = Ctrl++")
        self._add(menu, "zoom_out", "Zoom Out", lambda: self.window.viewer.panes[0].zoom(0.8), "- Ctrl+-")
        self._add(menu, "fit", "Fit to Window", partial(live.set_view, zoom=1.0, pan=(0, 0)), "0", "fit")
        menu.addSeparator()
        self._add(menu, "light", "Light Theme", self.window.switch_theme, "Ctrl+T", always=True).setCheckable(
            True
        )
        self.view_menu = menu

    def _change_slice(self, step: int) -> None:
        self.live.go_to_slice(self.live.document.plane.slice.position + step)

    def _flip(self) -> None:
        self.live.set_view(layout="before" if self.live.document.view.layout == "after" else "after")

    def _restore(self) -> None:
        menu, live = self._menu("&Restore"), self.live
        self._add(menu, "run", "Run", lambda: live.set_running(not live.busy), "Space", "run").setToolTip(
            "Run or pause (Space)"
        )
        self._add(menu, "step", "Step", live.step, "N", "step")
        self._add(menu, "reset", "Reset", live.reset, "Ctrl+R", "reset").setToolTip(
            "Stop, and go back to the input (Ctrl+R)"
        )
        menu.addSeparator()
        self._add(menu, "compare", "Compare Solvers…", self.window.compare_solvers)

    def _others(self) -> None:
        menu = self._menu("E&xamples")
        for name, preset in PRESETS.items():
            self._add(
                menu,
                PREFIX + name,
                preset["title"],
                partial(self.window.opener.open, [Path(PREFIX + name)]),
                always=True,
            )
        self._add(self._menu("&Help"), "help", "mdrgui Help", self.window.show_help, "F1", always=True)

    def _toolbar(self) -> QToolBar:
        toolbar = QToolBar("Toolbar")
        toolbar.setObjectName("toolbar")
        toolbar.setIconSize(QSize(20, 20))
        toolbar.setMovable(False)
        self.kind = Choice(
            KINDS,
            partial(setattr, self.tool, "kind"),
            "Inpaint: voxels to discard and fill. Region: voxels to restore",
        )
        self.brush_width = QSpinBox()
        self.brush_width.setRange(1, 99)
        self.brush_width.setValue(self.tool.width)
        self.brush_width.setToolTip("The brush's width in voxels ([ and ])")
        self.brush_width.valueChanged.connect(partial(setattr, self.tool, "width"))
        for names in (
            ("open", "save", "export", "figure"),
            ("undo", "redo"),
            ("flip", "three_d", "fit"),
            TOOLS,
        ):
            toolbar.addActions([self.actions[name] for name in names])
            toolbar.addSeparator()
        for widget in (plain_label(" Mask "), self.kind, plain_label("  Brush "), self.brush_width):
            toolbar.addWidget(widget)
        self.window.addToolBar(toolbar)
        return toolbar

    def redraw_icons(self) -> None:
        for action, name in self._icons.items():
            action.setIcon(icon(name))

    def follow_run(self) -> None:
        run, name = self.actions["run"], "pause" if self.live.busy else "run"
        if self._icons[run] != name:
            self._icons[run] = name
            run.setText(name.title())
            run.setIcon(icon(name))

    def follow(self) -> None:
        stage, enabled = self.live.stage, {}
        if stage:
            document = stage.document
            volume, source = document.plane.slices > 1, self.window.source_name(full=True)
            enabled = {
                "undo": document.masks.can_undo,
                "redo": document.masks.can_redo,
                "three_d": stage.has_glyphs,
            }
            enabled |= dict.fromkeys((*CHOICES["plane"], "next", "previous", "copy"), volume)
            enabled["reading"] = document.image.values.shape[-2:] == (3, 3) and not source.startswith(PREFIX)
            self.actions["three_d"].setChecked(stage.three_d)
        for name, action in self.actions.items():
            action.setEnabled(
                action not in self._need_document or (stage is not None and enabled.get(name, True))
            )
        self.maps.setEnabled(stage is not None)
        self.follow_run()
