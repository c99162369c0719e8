"""Taking things out of the window: tensors, maps, masks, figures, projects and commands."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PyQt6.QtWidgets import QApplication, QFileDialog, QWidget

from mdrgui.document import project
from mdrgui.document.examples import PREFIX
from mdrgui.document.parameters import command_for, save_parameters
from mdrgui.document.task import Outcome
from mdrgui.formats.registry import SUFFIXES, split_name
from mdrgui.formats.saving import save_image, save_map, save_mask
from mdrgui.image import Image, meta_of
from mdrgui.render.canvas import Canvas
from mdrgui.window.jobs import Jobs
from mdrgui.window.live import Live
from mdrgui.window.messages import Button, Messages
from mdrgui.window.opener import last_folder, remember
from mdrgui.window.qt import Part, signal
from mdrgui.window.recovery import data_folder
from mdrgui_engine.errors import InputError

# For each entry of the dialog: the ending, and the convention.
Kinds = dict[str, tuple[str, str | None]]
_ARRAYS: Kinds = {"NumPy": (".npz", None), "MATLAB": (".mat", None)}
_VOLUMES: Kinds = {
    "NIfTI": (".nii.gz", None),
    "NRRD, for Slicer": (".nrrd", None),
    "MRtrix": (".mif", None),
    "VTK": (".vti", None),
}
_TENSORS: Kinds = {
    "NIfTI for FSL": (".nii.gz", "fsl"),
    "NIfTI for MRtrix": (".nii.gz", "mrtrix"),
    "NIfTI for ANTs": (".nii.gz", "ants"),
    **{name: kind for name, kind in _VOLUMES.items() if name != "NIfTI"},
    "Camino": (".Bdouble", None),
}
_TIFF: Kinds = {"TIFF": (".tif", None)}
_FIGURE_WIDTH = 3200


class Saver(Part):
    told = signal(str)

    def __init__(self, window: QWidget, canvas: Canvas, live: Live, jobs: Jobs) -> None:
        super().__init__(window)
        self.window, self.canvas, self.live, self.jobs = window, canvas, live, jobs
        self.messages = Messages(window)

    def _choose(
        self, title: str, tag: str, kinds: Kinds, endings: tuple[str, ...] = tuple(SUFFIXES)
    ) -> tuple[Path, str | None] | None:
        """A path and a convention. The kind that is picked gives its ending, unless another was typed."""
        source = meta_of(self.live.document.image).source[0]
        generated = source.startswith(PREFIX)
        folder = last_folder() if generated else Path(source).parent
        filters = {f"{name} (*{kind[0]})": kind for name, kind in kinds.items()}
        first = next(iter(filters.values()))
        suggestion = folder / f"{split_name(Path(source.removeprefix(PREFIX)))[0]}{tag}{first[0]}"
        name, picked = QFileDialog.getSaveFileName(self.window, title, str(suggestion), ";;".join(filters))
        if not name:
            return None
        path, (ending, convention) = Path(name), filters.get(picked, first)
        stem, typed = split_name(path)
        if typed.lower() not in endings or (typed == first[0] != ending and not convention):
            path = path.with_name((stem if typed.lower() in endings else path.name) + ending)
            if (
                path.exists()
                and self.messages.ask(f"{path.name} exists. Replace it?", Button.Yes | Button.No)
                != Button.Yes
            ):
                return None
        return path, convention

    def _write(
        self, path: Path, work: Callable[[], object], remark: str = "", saves_work: bool = False
    ) -> None:
        edits, document = self.live.edits, self.live.document

        def done(convention: object) -> None:
            if saves_work and self.live.stage and self.live.document is document:
                self.live.saved_edits, document.path = edits, path
                remember(path)
                self.live.changed.emit()
            self.told.emit(f"Wrote {path.name}{f' as {convention}' if convention else ''}. {remark}")

        self.jobs.start(f"Writing {path.name}", work, done)

    def _caveat(self, outcome: Outcome) -> str:
        unfinished = "" if self.live.settled and outcome.converged else "The run had not converged. "
        return unfinished + (f"Only slice {outcome.task.only} is restored." if outcome.task.only else "")

    def _result(self) -> Outcome | None:
        if not (outcome := self.live.document.shown):
            self.messages.error(InputError("There is no result yet. Press Run, then export."))
        return outcome

    def export_image(self) -> None:
        if not (outcome := self._result()):
            return
        image = outcome.task.image
        meta, kinds = meta_of(image), _ARRAYS | {"NIfTI": _VOLUMES["NIfTI"]}
        if image.values.shape[-2:] == (3, 3):
            kinds = _TENSORS | _ARRAYS
        elif image.manifold == "gaussian":
            kinds = kinds | _TIFF
        if meta.storage.format:
            kinds = {"As the input": (split_name(Path(meta.source[0]))[1], None)} | kinds
        title = (
            f"Export the volume with slice {outcome.task.only} restored"
            if outcome.task.only
            else "Export the result"
        )
        # The solver carries on behind the dialog, so take its newest result.
        if (choice := self._choose(title, "_restored", kinds)) and (newest := self._result()):
            self._write(choice[0], lambda: save_image(newest.restored(), *choice), self._caveat(newest))

    def _map_kinds(self, image: Image) -> Kinds:
        return (_VOLUMES | _TIFF if meta_of(image).located else _TIFF | _VOLUMES) | _ARRAYS

    def export_map(self, name: str) -> None:
        kinds = self._map_kinds(self.live.document.image)
        choice = self._result() and self._choose("Export a map of the result", f"_{name}", kinds)
        if choice and (outcome := self._result()):
            self._write(
                choice[0], lambda: save_map(outcome.restored(), choice[0], name), self._caveat(outcome)
            )

    def export_mask(self, kind: str) -> None:
        image, mask = self.live.document.image, self.live.document.masks.arrays[kind]
        if choice := self._choose(
            "Export the mask", f"_{kind}", _VOLUMES | {"PNG": (".png", None), "NumPy": (".npy", None)}
        ):
            self._write(choice[0], lambda: save_mask(image, choice[0], mask))

    def export_parameters(self) -> None:
        settings = self.live.document.settings
        if self.live.alpha_is_automatic:  # each file of a batch then gets its own
            settings = replace(settings, alpha="auto")
        if choice := self._choose(
            "Save the parameters", "_parameters", {"JSON": (".json", None)}, (".json",)
        ):
            self._write(choice[0], lambda: save_parameters(settings, choice[0]))

    def export_figure(self, aspect: float) -> None:
        from mdrgui.render import figure

        kinds: Kinds = {suffix[1:].upper(): (suffix, None) for suffix in figure.SUFFIXES}
        if (choice := self._choose("Save the view", "_view", kinds, figure.SUFFIXES)) and self.live.stage:
            drawing = figure.compose(self.live.stage, self.canvas, _FIGURE_WIDTH, choice[0], aspect)
            self._write(choice[0], lambda: figure.save_figure(drawing, choice[0]))

    def save_project(self, rename: bool = False) -> bool:
        """Returns whether the writing has begun."""
        path = None if rename else self.live.document.path
        if not path and (
            choice := self._choose(
                "Save the project", "", {"mdrgui project": (project.SUFFIX, None)}, (project.SUFFIX,)
            )
        ):
            path = choice[0]
        if path:
            document, target = self.live.document.snapshot(), path
            self._write(path, lambda: project.save_project(document, target), saves_work=True)
        return path is not None

    def copy_command(self) -> None:
        """The masks are written to files of their own, named by their contents, for the command to read."""
        task, masks = self.live.document.task, self.live.document.masks.in_use()

        def prepare() -> str:
            paths = {}
            for kind, mask in masks.items():
                digest = hashlib.sha256(repr(mask.shape).encode() + mask.tobytes()).hexdigest()
                paths[kind] = data_folder("masks") / f"{kind}_{digest[:12]}.npz"
                save_mask(task.image, paths[kind], mask)
            return command_for(task, paths)

        def done(command: str) -> None:
            if clipboard := QApplication.clipboard():
                clipboard.setText(command)
            self.told.emit(f"Copied: {command}")

        self.jobs.start("Preparing the command", prepare, done)
