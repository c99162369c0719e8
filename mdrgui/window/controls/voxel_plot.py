"""The plot of one voxel's measurements against the signals that its fitted tensor predicts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPalette
from PyQt6.QtWidgets import QApplication

from mdrgui.document.analysis.fitted_dwi import VoxelFit
from mdrgui.window.common.theme import ACCENT, LEFT_OUT, MUTED
from mdrgui.window.controls.plots import new_plot


class VoxelPlot:
    """A point for each volume, which lies on the diagonal if the tensor fits it. A click picks its volume."""

    def __init__(self, on_click: Callable[[int], object]) -> None:
        self.plot, self._on_click = new_plot(""), on_click
        self.plot.setTitle(None)
        self.plot.getPlotItem().setContentsMargins(0, 6, 8, 0)  # room for the last ticks' labels
        self.plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot.setLabel("left", "Measured")
        self.plot.setLabel("bottom", "Fitted signal")
        self.plot.setToolTip(
            "Each point is one volume, and the line is a perfect fit. Click a point to show it."
        )
        self._diagonal = pg.InfiniteLine((0, 0), 45, pen=MUTED)
        self.plot.addItem(self._diagonal)
        self.used = pg.ScatterPlotItem(size=4, pen=None)
        self.left_out = pg.ScatterPlotItem(symbol="x", size=9, pen=None, brush=LEFT_OUT)
        self.shown = pg.ScatterPlotItem(size=13, brush=None, pen=pg.mkPen(ACCENT, width=2))
        for points in (self.used, self.left_out, self.shown):
            self.plot.addItem(points)
            points.sigClicked.connect(self._click)

    def _click(self, item: Any, points: Any, event: Any) -> None:
        self._on_click(int(min(points, key=lambda point: (point.pos() - event.pos()).length()).data()))

    def show_fit(self, fit: VoxelFit | None, volume: int) -> None:
        """Plot a voxel's fit with a ring around one volume, or nothing."""
        measured, predicted, used = fit or VoxelFit(np.empty(0), np.empty(0), np.empty(0, bool))
        finite, ink = np.isfinite(measured + predicted), QApplication.palette().color(QPalette.ColorRole.Text)
        is_shown = np.arange(len(used)) == volume
        for points, chosen in ((self.used, used), (self.left_out, ~used), (self.shown, is_shown)):
            volumes = np.flatnonzero(chosen & finite)
            points.setData(predicted[volumes], measured[volumes], data=volumes)
        self.used.setBrush(ink)
        self._diagonal.setVisible(bool(finite.any()))
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setTicks(None if finite.any() else [])
        if finite.any():
            both = np.concatenate([measured[finite], predicted[finite]]).clip(-1e30, 1e30)
            span = (min(both.min(), 0), both.max())
            self.plot.setRange(xRange=span, yRange=span, padding=0.07)
