"""The panel below the panes while they show DWI: the volume, its exclusion, the grid and the voxel's plot."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from PyQt6.QtCore import QPoint, QSignalBlocker, Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QGridLayout, QLabel, QMenu, QSpinBox, QToolButton, QWidget

from mdrgui.document.analysis.fitted_dwi import FittedDwi
from mdrgui.document.document import Document
from mdrgui.document.editing.excluding import excluded_table, slices_excluded_across
from mdrgui.window.common.layouts import row
from mdrgui.window.common.qt import single_shot_timer
from mdrgui.window.common.theme import LEFT_OUT, MUTED_STYLE
from mdrgui.window.common.widgets import ElidedLabel, plain_label
from mdrgui.window.controls.slice_grid import MARKS, SliceGrid, describe_cell
from mdrgui.window.controls.voxel_plot import VoxelPlot
from mdrgui.window.execution.controller import DocumentController
from mdrgui_engine.arrays import Array

_HEIGHT = 215  # pixels
_PLOT_MS = 40  # between redraws of the voxel's plot, whose axes would hold up the brush
_EXCLUDING = ("exclude_slice", "exclude_volume")  # the commands that have buttons
_KEY_TIP = (
    "<p>A cell is darker where the slice has less signal than the fit predicts.</p>"
    "<p><b>Left out:</b> the fit did not use a quarter of the slice or more, as dropouts or zeros.<br>"
    "<b>Suspect:</b> the slice has lost signal, but is still in the fit. Try Best Restoration."
    "<br><b>Excluded:</b> you have left it out of the fit. Excluded slices of other planes are counted "
    "separately, and are drawn only in their own plane.</p>"
)


class DwiPanel(QWidget):
    """The panel, hidden unless the panes show DWI. Its plots are made on first use, for a quick start."""

    def __init__(self, controller: DocumentController, actions: Mapping[str, QAction]) -> None:
        super().__init__()
        self._controller, self._actions = controller, actions
        self._voxel: tuple[int, ...] | None = None
        self.number, self.about = QSpinBox(), ElidedLabel()
        self.number.setPrefix("Volume ")
        self.number.setKeyboardTracking(False)
        self.number.setToolTip("The volume's number, counted from 0 (keys ← and →)")
        self.number.valueChanged.connect(self._show_volume)
        self.key, self.voxel_title = QLabel(), QLabel()  # rich text, of numbers and fixed words alone
        self.key.setToolTip(_KEY_TIP)
        buttons = [QToolButton() for _ in _EXCLUDING]
        for button, name in zip(buttons, _EXCLUDING, strict=True):
            button.setDefaultAction(actions[name])
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.hint = plain_label(style=MUTED_STYLE)
        self._layout = layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 4, 0)
        layout.setVerticalSpacing(2)
        layout.setHorizontalSpacing(8)
        layout.addLayout(top := row(self.number, self.about, *buttons, stretch=self.about), 0, 0)
        top.setSpacing(8)
        layout.addLayout(row(self.key, None, self.hint), 2, 0)
        layout.addWidget(self.voxel_title, 0, 1, Qt.AlignmentFlag.AlignCenter)
        layout.setColumnStretch(0, 7)
        layout.setColumnStretch(1, 3)
        layout.setRowStretch(1, 1)
        for label in (self.key, self.hint, self.voxel_title):
            label.setMinimumWidth(1)  # so that no text widens the window
        self.setFixedHeight(_HEIGHT)
        self.hide()
        self._plotting = single_shot_timer(self, self._plot_voxel)
        controller.replaced.connect(lambda: self.show_voxel(None))
        controller.changed.connect(self._sync)

    @cached_property
    def grid(self) -> SliceGrid:
        grid = SliceGrid(self.go_to)
        self._layout.addWidget(grid.plot, 1, 0)
        return grid

    @cached_property
    def voxel_plot(self) -> VoxelPlot:
        plot = VoxelPlot(self._show_volume)
        self._layout.addWidget(plot.plot, 1, 1, 2, 1)
        return plot

    def _show_volume(self, volume: int) -> None:
        self._controller.document.set_view(volume=volume)

    def go_to(self, position: int, volume: int, menu_at: QPoint | None) -> None:
        """Show a slice of a volume, and open the menu of exclusions if a place is given for it."""
        self._controller.document.go_to_slice(position)
        self._show_volume(volume)
        if menu_at is not None:
            menu = QMenu(self)
            menu.addActions([self._actions[name] for name in (*_EXCLUDING, "include_all")])
            menu.aboutToHide.connect(menu.deleteLater)
            menu.popup(menu_at)

    def show_voxel(self, voxel: tuple[int, ...] | None) -> None:
        """Plot this voxel. It stays when the pointer leaves the panes, so that its points can be clicked."""
        self._voxel = voxel
        self._plot_soon()

    def _plot_soon(self) -> None:
        if not (self.isHidden() or self._plotting.isActive()):
            self._plotting.start(_PLOT_MS)

    def _plot_voxel(self) -> None:
        if not (scene := self._controller.scene):
            return
        dwi, voxel = scene.dwi.current_fit, self._voxel
        fit = dwi.at(voxel) if dwi and voxel else None
        self.voxel_plot.show_fit(fit, scene.dwi.volume)
        title = f"Voxel {', '.join(map(str, voxel))}" if voxel else "Point at a voxel to plot its fit"
        if fit and np.isfinite(fit.predicted).any():
            count = np.count_nonzero(~fit.used)
            title += f" &nbsp; <span style='color: {LEFT_OUT}'>✕</span> {count} left out" * bool(count)
        elif dwi and voxel:
            title += " has no fit"
        self.voxel_title.setText(title)

    def _sync(self) -> None:
        scene = self._controller.scene
        self.setVisible(bool(scene and scene.dwi.is_on))
        if not (scene and scene.dwi.is_on):
            return
        document, fit, volume = scene.document, scene.dwi.fit, scene.dwi.volume
        (axis, position), is_current = document.plane.slice, scene.dwi.current_fit is not None
        self.number.setEnabled(fit is not None)
        self._plot_soon()
        if not fit:
            self.grid.show_table(None, np.empty((0, 0), bool), axis, is_current)
            self.about.setText("Reading the DWI…")
            self.key.clear()
            self.hint.clear()
            return
        with QSignalBlocker(self.number):
            self.number.setRange(0, len(fit.bvals) - 1)
            self.number.setValue(volume)
        table = fit.tables[axis]
        excluded = excluded_table(document, axis, table.change.shape)
        self.grid.show_table(table, excluded, axis, is_current)
        self.grid.show_cursor(position, volume)
        about = describe_cell(table, (position, volume), excluded[position, volume])
        about = about if is_current else "refitting…"
        self.about.setText(f"b = {fit.bvals[volume]:.6g} · {about}")
        self._show_key(document, fit, axis, excluded)

    def _show_key(self, document: Document, fit: FittedDwi, axis: int, excluded: Array) -> None:
        """Explain the grid's marks with their counts, and mention other planes' marks and exclusions."""
        masks = fit.tables[axis].dropouts & ~excluded, fit.tables[axis].suspects & ~excluded, excluded
        entries = (
            f"<span style='color: {colour}'>{sign}</span> {name} ({np.count_nonzero(mask):,})"
            for (name, (_, sign, colour)), mask in zip(MARKS.items(), masks, strict=True)
        )
        elsewhere = "".join(
            f", and {count:,} {'xyz'[other]} slice{'s' * (count > 1)}"
            for other in range(3)
            if other != axis and (count := slices_excluded_across(document, other))
        )
        self.key.setText(" &nbsp; ".join(entries) + elsewhere)
        hint = "Darker cells have lost signal. Click one to see it."
        for other, table in enumerate(fit.tables):
            if other != axis and (table.dropouts | table.suspects).any():
                hint = f"Change to the plane of the {'xyz'[other]} slices to see the marks."
        self.hint.setText(hint)
