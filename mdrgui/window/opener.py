"""Bringing things into the window: images, projects, masks, anatomy and parameters."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSettings
from PyQt6.QtWidgets import QFileDialog, QInputDialog, QWidget

from mdrgui.document import project
from mdrgui.document.document import Document
from mdrgui.document.examples import PREFIX, preset_for
from mdrgui.document.opening import open_image
from mdrgui.document.parameters import load_parameters
from mdrgui.formats.base import ChoiceNeeded
from mdrgui.formats.loading import from_picture
from mdrgui.formats.masks import mask_from, placement, read_anatomy
from mdrgui.formats.registry import SUFFIXES
from mdrgui.image import Image, meta_of, with_meta
from mdrgui.render.canvas import Canvas
from mdrgui.render.stage import Stage
from mdrgui.window.jobs import Jobs
from mdrgui.window.live import Live
from mdrgui.window.messages import Button, Messages
from mdrgui.window.qt import Part, signal
from mdrgui.window.reading_dialog import ReadingDialog
from mdrgui.window.recovery import Recovery
from mdrgui_engine.settings import Settings

_PATTERNS = " ".join(
    f"*{spelling}" for suffix in (*SUFFIXES, project.SUFFIX) for spelling in (suffix, suffix.upper())
)
_IMAGES = f"Images and projects ({_PATTERNS} *.Bdouble *.Bfloat);;All files (*)"
_RECENT = 10


def recent_files() -> list[str]:
    return QSettings().value("recent", [], list)


def remember(path: Path) -> None:
    name = str(path.absolute())
    QSettings().setValue("recent", [name, *(other for other in recent_files() if other != name)][:_RECENT])


def last_folder() -> Path:
    return Path(recent_files()[0]).parent if recent_files() else Path.cwd()


def _new_stage(image: Image) -> Stage:
    return Stage(Document(image, preset_for(meta_of(image).source) or Settings(solver="pdra")))


class Opener(Part):
    """The open work is replaced only once the new one has been read."""

    opened = signal()

    def __init__(
        self,
        window: QWidget,
        canvas: Canvas,
        live: Live,
        jobs: Jobs,
        recovery: Recovery,
        may_discard: Callable[[], bool],
    ) -> None:
        super().__init__(window)
        self.window, self.canvas, self.live, self.jobs, self.recovery = window, canvas, live, jobs, recovery
        self.messages, self._may_discard = Messages(window), may_discard

    def choose_files(self) -> None:
        if names := QFileDialog.getOpenFileNames(
            self.window, "Open an image, frames or a project", str(last_folder()), _IMAGES
        )[0]:
            self.open([Path(name) for name in names])

    def choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(
            self.window, "Open a folder of frames", str(last_folder())
        ):
            self.open([Path(name)])

    def _choose(self, title: str, kinds: str = _IMAGES) -> Path | None:
        name = QFileDialog.getOpenFileName(self.window, title, str(last_folder()), kinds)[0]
        return Path(name) if name else None

    def choose_dwi(self) -> None:
        """For gradients and a mask that do not lie beside the file."""
        if (
            (dwi := self._choose("Open DWI"))
            and (bval := self._choose("Its b-values", ""))
            and (bvec := self._choose("Its directions", ""))
        ):
            self.open(
                [dwi],
                {
                    "bval": bval,
                    "bvec": bvec,
                    "mask": self._choose("Its brain mask (Cancel to have one made)"),
                },
            )

    def open(self, paths: list[Path], options: dict[str, Any] | None = None) -> None:
        def read() -> Stage:
            if paths[0].suffix.lower() == project.SUFFIX:
                return Stage(project.load_project(paths[0]))
            return _new_stage(open_image(paths, **options or {}))

        def failed(error: BaseException) -> None:
            self._ask(error, paths, options or {}) if isinstance(
                error, ChoiceNeeded
            ) else self.messages.error(error)

        self.jobs.start(
            f"Opening {paths[0].name}", read, lambda stage: self._adopt(stage, paths), failed, replaces="open"
        )

    def _adopt(self, stage: Stage, paths: list[Path], unsaved: bool = False) -> bool:
        if not self._may_discard():
            return False
        self.jobs.drop("image")
        self.recovery.discard()
        self.live.show(stage, unsaved)
        if len(paths) == 1 and not str(paths[0]).startswith(PREFIX):
            remember(paths[0])
        self.opened.emit()
        return True

    def _ask(self, need: ChoiceNeeded, paths: list[Path], options: dict[str, Any]) -> None:
        if need.option == "convention":
            why = f"The data of {paths[0].name} do not show in which order the six components are stored."
            if image := self._choose_reading(paths, options, "fsl", why):
                self.jobs.start(
                    "Opening",
                    lambda: _new_stage(image),
                    lambda stage: self._adopt(stage, paths),
                    replaces="open",
                )
            return
        if need.choices:
            answer, accepted = QInputDialog.getItem(
                self.window, "Choose an array", "The file holds several arrays:", need.choices, 0, False
            )
        else:
            question = (
                "A Camino file does not state its grid.\nType it, such as 112x112x50, "
                "or leave this empty to choose an image that has it."
            )
            answer, accepted = QInputDialog.getText(self.window, "Give the grid", question)
            answer = answer or (accepted and str(self._choose("An image on the same grid") or "")) or ""
        if accepted and answer:
            self.open(paths, options | {need.option: answer})

    def _choose_reading(
        self, paths: list[Path], options: dict[str, Any], now: str, why: str = ""
    ) -> Image | None:
        view = self.live.document.view if self.live.stage and not why else None
        dialog = ReadingDialog(self.window, self.canvas, paths, options, now, view, why)
        dialog.finished.connect(dialog.deleteLater)
        return dialog.image if dialog.exec() else None

    def change_reading(self) -> None:
        image = self.live.document.image
        paths = [Path(name) for name in meta_of(image).source]
        if chosen := self._choose_reading(paths, meta_of(image).options, image.convention or "upper,header"):
            self._replace_image(chosen)

    def _replace_image(self, image: Image) -> None:
        self.live.document.set_image(image)
        self.live.show(Stage(self.live.document))
        self.live.refresh(edited=True)

    def set_blur(self, sigma: float, rho: float) -> None:
        meta = meta_of(self.live.document.image)

        def compute() -> Image:
            assert meta.picture is not None
            options = meta.options | {"sigma": sigma, "rho": rho}
            return with_meta(from_picture(meta.picture, sigma, rho), source=meta.source, options=options)

        self.jobs.start("Computing structure tensors", compute, self._replace_image, replaces="image")

    def _import(
        self,
        title: str,
        read: Callable[[Path], Any],
        use: Callable[[Document, Any], object],
        kinds: str = _IMAGES,
    ) -> None:
        def done(result: Any) -> None:
            if self.live.stage and self.live.document is document:
                use(document, result)
                self.live.refresh(edited=True)

        document = self.live.document
        if path := self._choose(title, kinds):
            self.jobs.start(f"Reading {path.name}", lambda: read(path), done, replaces=title)

    def import_mask(self, kind: str) -> None:
        place = placement(self.live.document.image)
        self._import(
            "Import a mask",
            lambda path: mask_from(path, kind, *place),
            lambda document, mask: document.masks.edit(kind, mask),
        )

    def import_anatomy(self) -> None:
        def use(document: Document, anatomy: Any) -> None:
            document.anatomy, document.view = anatomy, replace(document.view, background="anatomy")

        image = self.live.document.image
        self._import("Open an anatomical image", lambda path: read_anatomy(path, image), use)

    def import_parameters(self) -> None:
        self._import(
            "Load parameters",
            load_parameters,
            lambda document, settings: setattr(document, "settings", settings),
            "JSON (*.json)",
        )

    def _recover(self, path: Path) -> None:
        def adopt(stage: Stage) -> None:
            stage.document.path = None
            if self._adopt(stage, [], unsaved=True):
                self.recovery.adopt(path)

        self.jobs.start("Recovering", lambda: Stage(project.load_project(path)), adopt, replaces="open")

    def offer_recovery(self) -> bool:
        """Returns whether lost work is being opened."""
        for path in self.recovery.abandoned():
            question = "mdrgui was closed with unsaved work. Open it again?"
            answer = self.messages.ask(question, Button.Open | Button.Discard | Button.Cancel)
            if answer == Button.Open:
                self._recover(path)
            if answer != Button.Discard:
                return answer == Button.Open
            path.unlink(missing_ok=True)
        return False
