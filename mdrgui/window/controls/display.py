"""The Display tab, whose controls choose how the image is drawn."""

from functools import partial

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QCheckBox, QFormLayout, QWidget

from mdrgui.document.state.view import CHOICES, colour_in
from mdrgui.window.common.widgets import Choice, NumberSlider
from mdrgui.window.execution.controller import DocumentController

_CHOICE_LABELS = {
    "layout": "Show",
    "glyph": "Glyphs",
    "colour": "Colour by",
    "colour_map": "Colour map",
    "background": "Background",
}
# The label and the tooltip of each checkbox.
_SWITCHES = {
    "true_size": ("True sizes", "Larger tensors get larger glyphs. Otherwise every glyph fills its voxel"),
    "along": ("Along the structure", "Turn the glyphs of structure tensors from the gradient to the edge"),
    "boundaries": ("Grain boundaries", "Between neighbours of two phases, or beyond the grain angle"),
    "radiological": ("Radiological left and right", "Show the subject's left on the right"),
}
# The label, the slider's range, the number box's range and the tooltip of each limit on streamlines.
_TRACKING_LIMITS = {
    "min_fa": ("Least FA", (0.03, 0.6), (0.0, 1.0), "A streamline ends where FA is lower."),
    "max_angle": ("Largest turn", (5.0, 90.0), (0.1, 90.0), "In degrees, for each step of half a voxel."),
    "min_length": (
        "Least length",
        (1.0, 60.0),
        (0.0, 1000.0),
        "In voxels. Shorter streamlines are left out.",
    ),
}


class DisplayControls(QWidget):
    def __init__(self, controller: DocumentController) -> None:
        super().__init__()
        self.controller = controller
        self._form = form = QFormLayout(self)
        form.setVerticalSpacing(6)
        self.choices = {name: Choice(CHOICES[name], partial(self._set, name)) for name in _CHOICE_LABELS}
        for name, choice in self.choices.items():
            form.addRow(_CHOICE_LABELS[name], choice)
        self.glyph_size = NumberSlider(
            (0.3, 3.0),
            (0.1, 5.0),
            "The glyphs' size; at 1 they fill a voxel. Radii go with the roots of the eigenvalues.",
        )
        self.glyph_size.edited.connect(partial(self._set, "size"))
        form.addRow("Size", self.glyph_size)
        self.switches = {name: QCheckBox(words) for name, (words, _) in _SWITCHES.items()}
        for name, switch in self.switches.items():
            switch.setToolTip(_SWITCHES[name][1])
            switch.toggled.connect(partial(self._set, name))
            form.addRow(switch)
        self.limits = {name: NumberSlider(*entry[1:]) for name, entry in _TRACKING_LIMITS.items()}
        for name, slider in self.limits.items():
            slider.edited.connect(partial(self._set, name))
            form.addRow(_TRACKING_LIMITS[name][0], slider)
        controller.changed.connect(self._sync)

    def _set(self, name: str, value: object) -> None:
        self.controller.document.set_view(**{name: value})

    def _sync(self) -> None:
        if not (scene := self.controller.scene):
            return
        view, display = scene.document.view, scene.display
        colour = colour_in(view, display) or view.colour
        applies = {"glyph": display.glyphs, "background": display.glyphs, "colour": display.colourings}
        for name, choice in self.choices.items():
            choice.show_value(colour if name == "colour" else getattr(view, name))
            choice.setEnabled(bool(name == "layout" or applies.get(name, name in display.switches)))
        self.choices["colour"].show_only(list(display.colourings) or [view.colour])
        self._form.setRowVisible(self.switches["boundaries"], "boundaries" in display.switches)
        self.glyph_size.show_value(view.size)
        self.glyph_size.setEnabled(bool(display.glyphs))
        for name, switch in self.switches.items():
            with QSignalBlocker(switch):
                switch.setChecked(getattr(view, name))
        for name, slider in self.limits.items():
            slider.show_value(getattr(view, name))
            self._form.setRowVisible(slider, scene.document.state.seeds is not None)
        for name in ("true_size", "along"):
            self.switches[name].setEnabled(name in display.switches)
        self.switches["radiological"].setEnabled(scene.document.plane.anatomical)
        for choice_name, available in (("background", display.backgrounds), ("glyph", display.glyphs)):
            for name in CHOICES[choice_name]:
                self.choices[choice_name].enable(name, name in available)
