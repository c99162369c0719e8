"""Opening images, projects and recovered work. The open work is replaced only once the new has been read."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtWidgets import QFileDialog, QInputDialog, QWidget

from mdrgui.document.document import Document
from mdrgui.document.storing.opening import new_document, open_document
from mdrgui.document.storing.project import load_project, origin_of
from mdrgui.formats.common.base import ChoiceNeeded
from mdrgui.provenance import EXAMPLE
from mdrgui.render.canvas import Canvas
from mdrgui.render.scene import Scene
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.execution.controller import DocumentController
from mdrgui.window.execution.recovery import Recovery
from mdrgui.window.files.convention_dialog import choose_convention
from mdrgui.window.files.dialogs import IMAGES, choose_input
from mdrgui.window.files.recent import last_folder, remember
from mdrgui_engine.errors import InputError


class Opener:
    def __init__(
        self,
        window: QWidget,
        canvas: Canvas,
        controller: DocumentController,
        recovery: Recovery,
        may_discard: Callable[[], bool],
    ) -> None:
        self.window, self.canvas, self.controller, self.recovery = window, canvas, controller, recovery
        self._may_discard = may_discard

    def choose_files(self, **options: str) -> None:
        title = "Open an image, frames or a project"
        if names := QFileDialog.getOpenFileNames(self.window, title, str(last_folder()), IMAGES)[0]:
            self.open([Path(name) for name in names], options)

    def choose_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(
            self.window, "Open a folder of DICOM files or frames", str(last_folder())
        ):
            self.open([Path(name)])

    def choose_dwi(self) -> None:
        """For gradients and a mask that do not lie beside the file."""
        choose = partial(choose_input, self.window)
        if (
            (dwi := choose("Open DWI"))
            and (bval := choose("Its b-values", ""))
            and (bvec := choose("Its directions", ""))
        ):
            mask = choose("Its brain mask (Cancel to have one made)")
            self.open([dwi], {"bval": bval, "bvec": bvec, "mask": mask})

    def choose_phase(self) -> None:
        if phase := choose_input(self.window, "Open a phase"):
            magnitude = choose_input(self.window, "Its magnitude (Cancel if it has none)")
            self.open([phase], {"manifold": "circle", "magnitude": magnitude})

    def _start(
        self,
        label: str,
        read: Callable[[], Document],
        then: Callable[[], object],
        failed: Callable[[BaseException], object] | None = None,
    ) -> None:
        def adopt(scene: Scene) -> None:
            if self._may_discard():
                self.controller.replace(scene)
                then()

        self.controller.load(label, lambda: Scene(read()), adopt, failed)

    def open(self, paths: list[Path], options: dict[str, Any] | None = None) -> None:
        given = options or {}

        def failed(error: BaseException) -> None:
            if isinstance(error, ChoiceNeeded):
                self._ask(error, paths, given)
            else:
                self.controller.failed.emit(error)

        self._start(
            f"Opening {paths[0].name}", lambda: open_document(paths, **given), partial(_opened, paths), failed
        )

    def _ask(self, need: ChoiceNeeded, paths: list[Path], options: dict[str, Any]) -> None:
        if need.option == "convention":
            why = f"The data of {paths[0].name} do not show in which order the six components are stored."
            if image := choose_convention(self.window, self.canvas, paths, options, "fsl", why=why):
                self._start("Opening", lambda: new_document(image), partial(_opened, paths))
            return
        if need.option == "channel":
            question = f"{paths[0].name} has {len(need.choices)} channels or echoes, counted from 0. Open:"
            answer, accepted = QInputDialog.getItem(
                self.window, "Choose a channel", question, need.choices, 0, False
            )
        elif need.option == "coarsen":
            question = f"{paths[0].name} is too large for the memory.\nMake its grid coarser by a factor of:"
            answer, accepted = QInputDialog.getItem(
                self.window, "Choose a grid", question, need.choices, 0, False
            )
        elif need.choices:
            answer, accepted = QInputDialog.getItem(
                self.window, "Choose one", "It holds several images:", need.choices, 0, False
            )
        else:
            question = (
                "A Camino file does not state its grid.\nType it, such as 112x112x50, "
                "or leave this empty to choose an image that has it."
            )
            answer, accepted = QInputDialog.getText(self.window, "Give the grid", question)
            if accepted and not answer:
                answer = str(choose_input(self.window, "An image on the same grid") or "")
        if accepted and answer:
            self.open(
                paths,
                options | {need.option: int(answer) if need.option in ("channel", "coarsen") else answer},
            )

    def offer_recovery(self) -> bool:
        """Returns whether lost work is being opened."""
        for path in self.recovery.abandoned():
            question, project = _recovery_question(path)
            answer = Messages(self.window).ask(question, Button.Open | Button.Discard | Button.Cancel)
            if answer == Button.Open:
                self._start(
                    "Recovering", partial(_recovered, path, project), partial(self.recovery.adopt, path)
                )
            if answer != Button.Discard:
                return answer == Button.Open
            path.unlink(missing_ok=True)
        return False


def _recovery_question(copy: Path) -> tuple[str, Path | None]:
    """The question that offers a recovery copy, and the project that the copy belongs to."""
    try:
        (project, source), copied = origin_of(copy), copy.stat().st_mtime
        is_older = project and project.exists() and project.stat().st_mtime > copied
    except (InputError, OSError):  # opening the copy will say what is wrong with it
        return (
            f"mdrgui was closed with unsaved work, and its copy {copy} seems damaged. Try to open it?",
            None,
        )
    name = f"{project.name} ({source})" if project else source
    when = time.strftime("%Y-%m-%d at %H:%M", time.localtime(copied))
    since = " The project has been saved again since then." if is_older else ""
    question = (
        f"mdrgui was closed with unsaved work on {name}. A copy was kept on {when}.{since} Open the copy?"
    )
    return question, project


def _recovered(copy: Path, project: Path | None) -> Document:
    return Document(load_project(copy), project, unsaved=True)


def _opened(paths: list[Path]) -> None:
    if len(paths) == 1 and not str(paths[0]).startswith(EXAMPLE):
        remember(paths[0])
