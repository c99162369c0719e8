"""Bringing things into the open document: masks, anatomy, parameters, and another reading of its file."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TypeVar

from PyQt6.QtWidgets import QInputDialog, QWidget

from mdrgui.document.analysis.tracts import live_seeds
from mdrgui.document.document import Document
from mdrgui.document.editing import best
from mdrgui.document.storing.opening import open_image
from mdrgui.document.storing.parameters import load_parameters
from mdrgui.image import Image, meta_of
from mdrgui.reading.estimates import with_blurs
from mdrgui.reading.masks import automatic_mask, mask_from, placement, read_anatomy, read_labels
from mdrgui.render.canvas import Canvas
from mdrgui.window.files.dialogs import IMAGES, choose_input
from mdrgui.window.files.reading_dialog import choose_reading
from mdrgui.window.work.desk import Desk
from mdrgui.window.work.open_document import OpenDocument
from mdrgui_engine.arrays import Array

T = TypeVar("T")


class Importer:
    def __init__(self, window: QWidget, canvas: Canvas, desk: Desk) -> None:
        self.window, self.canvas, self.desk = window, canvas, desk

    def _import(
        self,
        title: str,
        read: Callable[[Path, Image], T],
        use: Callable[[Document, T], object],
        kinds: str = IMAGES,
    ) -> None:
        with self.desk.held() as bound:
            document, image = bound.document, bound.document.image
            if path := choose_input(self.window, title, kinds):
                bound.jobs.start(
                    f"Reading {path.name}", lambda: read(path, image), lambda found: use(document, found)
                )

    def import_mask(self, kind: str) -> None:
        self._import(
            "Import a mask",
            lambda path, image: mask_from(path, kind, *placement(image)),
            lambda document, mask: document.set_mask(kind, mask),
        )

    def import_anatomy(self) -> None:
        self._import("Open an anatomical image", read_anatomy, Document.set_anatomy)

    def import_labels(self) -> None:
        self._import("Open a label image", read_labels, Document.set_labels)

    def import_seeds(self) -> None:
        def read(path: Path, image: Image) -> Array:
            return live_seeds(mask_from(path, "seeds", *placement(image)))

        self._import("Open a mask of seeds", read, Document.set_seeds)

    def import_parameters(self) -> None:
        self._import(
            "Load parameters",
            lambda path, image: load_parameters(path),
            lambda document, settings: document.set_settings(**asdict(settings)),
            "JSON (*.json)",
        )

    def change_reading(self) -> None:
        with self.desk.held() as bound:
            image, view = bound.document.image, bound.document.view
            paths, now = [Path(name) for name in meta_of(image).source], image.convention or "upper,header"
            if chosen := choose_reading(self.window, self.canvas, paths, meta_of(image).options, now, view):
                bound.document.set_image(chosen)

    def _read_again(self, bound: OpenDocument, **changes: object) -> None:
        meta = meta_of(bound.document.image)
        read = partial(open_image, [Path(name) for name in meta.source], **meta.options | changes)
        bound.jobs.start("Reading again", read, bound.document.set_image, name="image")

    def mend_axes(self) -> None:
        with self.desk.held() as bound:
            if axes := meta_of(bound.document.image).axes:
                self._read_again(bound, convention=axes.cure)

    def choose_shells(self) -> None:
        with self.desk.held() as bound:
            image = bound.document.image
            shells = " ".join(note for note in image.notes if "b = " in note)
            now = round(meta_of(image).options.get("b_max", 0))
            question = f"{shells}\nFit the shells up to this b, or all of them for 0:"
            b_max, accepted = QInputDialog.getInt(
                self.window, "Shells to fit", question, now, 0, 2**31 - 1, 100
            )
            if accepted:
                self._read_again(bound, b_max=b_max or None)

    def mask_air(self) -> None:
        with self.desk.held() as bound:
            document, image = bound.document, bound.document.image
            bound.jobs.start(
                "Finding the tissue", lambda: automatic_mask(image), partial(document.set_mask, "region")
            )

    def restore_best(self) -> None:
        """DWI is first fitted again, without its dropouts."""
        with self.desk.held() as bound:
            document, image = bound.document, bound.document.image

            def begin(robust: Image | None) -> None:
                if robust:
                    document.set_image(robust)
                elif best.needs_refit(image):
                    self.desk.told.emit("The DWI has moved or changed, so the tensors were not fitted again.")
                best.ask_for_best(document)
                if not (bound.runner.running or document.settled):
                    bound.runner.set_running(True)

            if best.needs_refit(image):
                bound.runner.cancel()
                bound.jobs.start(
                    "Fitting without dropouts", lambda: best.refitted(image), begin, name="image"
                )
            else:
                begin(None)

    def set_blur(self, sigma: float, rho: float) -> None:
        with self.desk.held() as bound:
            compute = partial(with_blurs, bound.document.image, sigma, rho)
            bound.jobs.start("Computing structure tensors", compute, bound.document.set_image, name="image")
