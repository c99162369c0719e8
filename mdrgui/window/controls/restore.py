"""The Restore tab, whose controls choose the model, the solver and their parameters."""

import math
from collections.abc import Callable, Mapping

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFormLayout, QHBoxLayout, QSizePolicy, QToolButton, QWidget

from mdrgui.document.document import Document
from mdrgui.image import kind_of
from mdrgui.window.common.layouts import column, row
from mdrgui.window.common.theme import ACCENT, MUTED_STYLE
from mdrgui.window.common.widgets import Choice, NumberSlider, plain_label
from mdrgui.window.controls.alpha_control import AlphaControl
from mdrgui.window.controls.summary_card import SummaryCard
from mdrgui.window.execution.controller import DocumentController
from mdrgui_engine.models import MODELS, all_solvers
from mdrgui_engine.settings import FILLS

_ALPHAS = (1e-3, 5.0), (0.0, 1e6)  # the ranges of α's slider and of its number box
# Each other slider's label, its range, and the range of its number box.
_PARAMETERS = {
    "eta": ("η step size", (0.01, 20.0), (1e-9, 1e6)),
    "lam": ("λ relaxation", (0.1, 0.99), (1e-9, 1.0)),
    "delta": ("δ threshold", (1e-4, 1.0), (1e-9, 1e6)),
}
_LOAD_OPTIONS = {
    "sigma": ("σ picture blur", (0.2, 8.0), (0.0, 100.0)),
    "rho": ("ρ tensor blur", (0.2, 8.0), (0.0, 100.0)),
    "grain_angle": ("Grain angle", (1.0, 20.0), (0.01, 30.0)),
}
_TIPS = {
    "scope": "One slice is quick for tuning α. By default, an export restores the whole volume in 3D.",
    "solver": "The algorithm that minimises the energy. Primal-dual is the fastest, and needs no tuning.",
    "fill": "Guided predicts missing voxels in 3D, along the fibres. The model's own fill is flat.",
    "alpha": "The strength of smoothing. Too little leaves noise; too much flattens detail and lowers FA.",
    "eta": "The solver's step size. It changes the speed of convergence, but not the result.",
    "lam": "The fraction of each PDRA step that is taken. It changes only the speed; 0.9 is usually fastest.",
    "delta": "Differences below δ count as gentle slopes, not edges. A small δ is closer to TV, and slower.",
    "sigma": "The width in pixels of the blur that is applied to the picture before its gradient is taken.",
    "rho": "The width in pixels of the structure tensors' blur. More blur lowers noise, but widens edges.",
    "grain_angle": "Neighbours that differ by more degrees than this are never smoothed together.",
    "noise": "The median standard deviation of one component, and the noise's correlation along x / y / z.",
}
_PROMINENT_STYLE = "color: white; font-weight: bold; border-radius: 4px; padding: 3px"
_MANY_ITERATIONS = 300  # beyond this, the status suggests the primal-dual solver


def _button(action: QAction) -> QToolButton:
    button = QToolButton()
    button.setDefaultAction(action)
    if not action.icon().isNull():
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return button


class RestoreControls(QWidget):
    """The summary of the result, the parameters, the Run, Step and Reset buttons, and the run's status."""

    def __init__(self, controller: DocumentController, actions: Mapping[str, QAction]) -> None:
        super().__init__()
        self.controller = controller
        self._form = form = QFormLayout()
        form.setVerticalSpacing(3)
        self.scope = Choice(
            {"slice": "This slice", "volume": "Whole volume"},
            lambda name: controller.document.set_whole_volume(name == "volume"),
            _TIPS["scope"],
        )
        self.model = Choice(
            {name: entry.title for name, entry in MODELS.items()},
            lambda name: controller.document.set_settings(model=name),
        )
        for index, entry in enumerate(MODELS.values()):
            self.model.setItemData(index, entry.summary, Qt.ItemDataRole.ToolTipRole)
        self.solver = Choice({}, lambda name: controller.document.set_settings(solver=name), _TIPS["solver"])
        self.fill = Choice(
            {name: title for name, title in FILLS.items() if name != "auto"},
            lambda name: controller.document.set_settings(fill=name),
            _TIPS["fill"],
        )
        self.summary, self.alpha = SummaryCard(controller), AlphaControl(*_ALPHAS, _TIPS["alpha"])
        self.auto = self.alpha.auto
        self.auto.clicked.connect(self._choose_alpha)
        self.best = _button(actions["best"])
        self.best.setStyleSheet(f"QToolButton {{ background: {ACCENT}; {_PROMINENT_STYLE} }}")
        self._scope_label = plain_label("Restore")
        self.model.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # it shares its row
        form.addRow(self.summary)
        for pair in (
            row(self.best, self._scope_label, self.scope, stretch=self.best),
            row(plain_label("Model"), self.model, plain_label("Fill"), self.fill, stretch=self.model),
        ):
            pair.setSpacing(6)
            form.addRow(pair)
        form.addRow(self.alpha)
        self._connect(self.alpha, "alpha", Document.set_settings)
        self.load_sliders = self._add_sliders(_LOAD_OPTIONS, Document.edit_load_options)
        buttons = QHBoxLayout()
        for name in ("run", "step", "reset"):
            buttons.addWidget(_button(actions[name]), 1)
        form.addRow("Solver", self.solver)
        self.sliders = {"alpha": self.alpha, **self._add_sliders(_PARAMETERS, Document.set_settings)}
        form.addRow(buttons)
        self.status = plain_label(wrap=True)
        self.status.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 2)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        form.addRow(self.status)
        self.noise = plain_label(wrap=True, style=MUTED_STYLE)
        self.noise.setToolTip(_TIPS["noise"])
        # Inside the form, a label that wraps would take its height from the other rows.
        self.setLayout(layout := column(form, self.noise, None))
        layout.setContentsMargins(8, 5, 8, 2)
        layout.setSpacing(3)
        controller.changed.connect(self._sync)
        controller.advanced.connect(self._show_status)
        controller.replaced.connect(self.alpha.plot.reset)
        controller.checker.updated.connect(self._show_curve)

    def _add_sliders(self, table: Mapping[str, tuple], edit: Callable[..., None]) -> dict[str, NumberSlider]:
        """Add a slider for each row of `table`. Each calls `edit`."""
        sliders: dict[str, NumberSlider] = {}
        for name, (label, usual, allowed) in table.items():
            slider = sliders[name] = NumberSlider(usual, allowed, _TIPS[name])
            self._connect(slider, name, edit)
            self._form.addRow(label, slider)
        return sliders

    def _connect(self, control: NumberSlider, name: str, edit: Callable[..., None]) -> None:
        """Make the control call `edit` for the parameter `name`, with one undo step for each drag."""

        def on_edit(value: float) -> None:
            edit(self.controller.document, drag=control.slider.isSliderDown(), **{name: value})

        control.edited.connect(on_edit)
        control.released.connect(self._end_drag)

    def _end_drag(self) -> None:
        if self.controller.open:
            self.controller.document.end_stroke()
            self.summary.refresh()  # these two keep their heights during a drag
            self._show_curve()

    def _choose_alpha(self) -> None:
        self.controller.document.set_settings(alpha="auto")
        if not self.controller.runner.running:
            self.controller.runner.set_running(True)

    def _list_solvers(self, names: list[str]) -> None:
        if names != [self.solver.itemData(index) for index in range(self.solver.count())]:
            with QSignalBlocker(self.solver):
                self.solver.clear()
                for name in names:
                    self.solver.addItem(all_solvers()[name].title, name)

    def _sync(self) -> None:
        if not self.controller.open:
            return
        document = self.controller.document
        settings, kind = document.settings, kind_of(document.image)
        self.scope.show_value("volume" if document.state.whole_volume else "slice")
        for widget in (self._scope_label, self.scope):
            widget.setVisible(document.plane.slices > 1)
        self.noise.setText(self.controller.open.noise)
        self.fill.show_value(settings.fill_name)
        self.model.show_value(settings.model)
        self.model.setToolTip(MODELS[settings.model].summary)
        self._list_solvers(list(MODELS[settings.model].solvers))
        self.solver.show_value(settings.solver_name)
        self.alpha.set_slider_range(*kind.display.alphas)
        for name, slider in self.sliders.items():
            if (value := getattr(settings, name)) != "auto":
                slider.show_value(value)
            self._form.setRowVisible(slider, name in settings.in_use)
        load_options = {**kind.load_options, **document.state.data_source.options.given()}
        for name, slider in self.load_sliders.items():
            self._form.setRowVisible(slider, name in kind.load_options)
            if name in kind.load_options:
                slider.show_value(load_options[name])
        self._show_status()
        self._show_curve()

    def _show_curve(self) -> None:
        if self.controller.open:
            self.alpha.plot.show_curve(self.controller.checker.curve, self.alpha.field.value())

    def _show_status(self) -> None:
        self.status.setText("\n".join(self._status_lines()))

    def _status_lines(self) -> list[str]:
        runner, document = self.controller.runner, self.controller.document
        result, activity = document.shown, "Running" if runner.running else "Paused"
        if document.state.reloading:
            return ["Reloading the input…"]
        if runner.busy and document.settings.alpha == "auto" and document.settings.chosen_solver.tol:
            return ["Choosing α…"]
        if document.task.is_progressive and not document.up_to_date and (result or document.preview):
            return [activity]
        if not result:
            return ["Starting…" if runner.running else "Press Run to start."]
        residual = f", residual {result.iterate.residual:.0e}" if result.iterate.residual else ""
        lines = [
            f"{result.reason.capitalize() if document.is_final else activity}, iteration {result.iterations}",
            f"Energy {result.iterate.energy:.8g}{residual}",
        ]
        is_slow = result.iterations > _MANY_ITERATIONS and not result.converged
        if is_slow and result.settings.solver_name != "primal-dual":
            lines.append("Tip: Primal-dual converges faster.")
        elif document.is_final and (errors := result.truth_errors):
            in_degrees = kind_of(document.image).in_degrees
            before, after = (f"{math.degrees(e):.2f}°" if in_degrees else f"{e:.3f}" for e in errors)
            lines.append(f"Error vs ground truth: {before} → {after}")
        return lines
