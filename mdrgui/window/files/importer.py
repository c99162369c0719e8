"""Bringing things into the open document: masks, anatomy, parameters, and another reading of its file."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

from PyQt6.QtWidgets import QInputDialog, QWidget

from mdrgui.document.analysis.tracts import live_seeds
from mdrgui.document.document import Document
from mdrgui.document.editing.reloading import FilesChanged, ReloadFailure
from mdrgui.document.storing.parameters import load_parameters
from mdrgui.formats.common.files import noting_files
from mdrgui.formats.label_tables import read_names
from mdrgui.image import Image, data_source_of, meta_of
from mdrgui.notes import NOTES, Note, Severity, Topic
from mdrgui.reading.labels import labels_with_names
from mdrgui.reading.masks import mask_from, placement, read_anatomy
from mdrgui.render.canvas import Canvas
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.execution.controller import DocumentController
from mdrgui.window.files.convention_dialog import choose_convention
from mdrgui.window.files.dialogs import IMAGES, choose_input
from mdrgui_engine.arrays import Array

T = TypeVar("T")


class Importer:
    def __init__(self, window: QWidget, canvas: Canvas, controller: DocumentController) -> None:
        self.window, self.canvas, self.controller = window, canvas, controller
        controller.unreadable.connect(self._decide)

    def _import(
        self,
        title: str,
        read: Callable[[Path, Image], T],
        use: Callable[[Document, T], object],
        kinds: str = IMAGES,
        role: str = "other",
    ) -> None:
        """Ask for a file, `read` it and `use` it. Only an output of the same `role` may replace it later."""
        with self.controller.held() as bound:
            document, image = bound.document, bound.document.image
            if path := choose_input(self.window, title, kinds):
                remarks: list[Note] = []
                files = [path]

                def heard() -> T:
                    with NOTES.listening(remarks.append), noting_files() as noted:
                        found = read(path, image)
                    files.extend(map(Path, noted))
                    return found

                def done(found: T) -> None:
                    document.note_imported({str(file.absolute()): role for file in files})
                    use(document, found)
                    self._pass_on(remarks)

                bound.jobs.start(f"Reading {path.name}", heard, done)

    def _pass_on(self, remarks: list[Note]) -> None:
        text = " ".join(map(str, remarks))
        if any(note.severity == Severity.WARNING for note in remarks):
            Messages(self.window).warn(text)
        elif text:
            self.controller.told.emit(text)

    def import_mask(self, kind: str) -> None:
        self._import(
            "Import a mask",
            lambda path, image: mask_from(path, kind, *placement(image)),
            lambda document, mask: document.set_mask(kind, mask, action="Import", in_slice=False),
            role=kind,
        )

    def import_anatomy(self) -> None:
        self._import("Open an anatomical image", read_anatomy, Document.set_anatomy)

    def import_labels(self) -> None:
        self._import(
            "Open a label image", labels_with_names, lambda document, found: document.set_labels(*found)
        )

    def import_names(self) -> None:
        tables = "Tables (*.txt *.tsv *.csv *.lut *.ctab);;All files (*)"
        self._import("Open the regions' names", lambda path, _: read_names(path), Document.set_names, tables)

    def import_seeds(self) -> None:
        def read(path: Path, image: Image) -> Array:
            return live_seeds(mask_from(path, "seeds", *placement(image)))

        self._import("Open a mask of seeds", read, Document.set_seeds)

    def import_parameters(self) -> None:
        self._import(
            "Load parameters",
            lambda path, image: load_parameters(path),
            lambda document, settings: document.set_settings("Load Parameters", **asdict(settings)),
            "JSON (*.json)",
            role="parameters",
        )

    def change_convention(self) -> None:
        with self.controller.held() as bound:
            document, data_source = bound.document, bound.document.state.data_source
            now = data_source.options.convention or document.image.convention or "upper,header"
            options = data_source.options.given()
            if chosen := choose_convention(
                self.window, self.canvas, data_source.paths, options, now, document.view
            ):
                document.edit_load_options(convention=data_source_of(chosen).options.convention)

    def choose_shells(self) -> None:
        with self.controller.held() as bound:
            document = bound.document
            shells = " ".join(
                note.text for note in meta_of(document.image).notes if note.topic == Topic.SHELLS
            )
            now = round(document.state.data_source.options.b_max or 0)
            question = f"{shells}\nFit the shells up to this b, or all of them for 0:"
            b_max, accepted = QInputDialog.getInt(
                self.window, "Shells to fit", question, now, 0, 2**31 - 1, 100
            )
            if accepted:
                document.edit_load_options(b_max=b_max or None)

    def _decide(self, failure: ReloadFailure) -> None:
        """What becomes of a reading that has failed. The input is never replaced unasked."""
        with self.controller.held() as bound:
            if not isinstance(error := failure.error, FilesChanged):
                bound.document.drop_options(failure.options)
                self.controller.failed.emit(error)
                return
            answer = Messages(self.window).ask(
                f"{error} Keep the input as it is, or replace it with what the files hold now?",
                Button.Yes | Button.No | Button.Cancel,
                {Button.Yes: "Keep the Input", Button.No: "Replace It"},
            )
            if answer == Button.No:
                bound.document.take_present_files()
            elif answer == Button.Yes:
                bound.document.drop_options(failure.options)
            else:
                bound.document.cancel_reload()
