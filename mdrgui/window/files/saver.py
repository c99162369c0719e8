"""Taking things out of the window: tensors, maps, masks, figures, projects and commands."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QApplication, QWidget

from mdrgui.document.analysis import regions
from mdrgui.document.analysis.orientations import save_orientations
from mdrgui.document.document import Document
from mdrgui.document.editing.command import command_for
from mdrgui.document.state.masks import TISSUE
from mdrgui.document.storing import project
from mdrgui.document.storing.exporting import input_stem, result_stem, result_to_export
from mdrgui.document.storing.parameters import save_parameters
from mdrgui.formats import streamlines
from mdrgui.formats.common.base import Offer
from mdrgui.formats.common.files import about
from mdrgui.formats.registry import SUFFIXES, format_of, split_name
from mdrgui.image import kind_of, meta_of
from mdrgui.kinds.parts import Holds
from mdrgui.notes import NOTES
from mdrgui.provenance import EXAMPLE
from mdrgui.render.canvas import Canvas
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.files.dialogs import choose_output
from mdrgui.window.files.finishing import ready_to_export
from mdrgui.window.files.recent import last_folder, remember
from mdrgui.window.work.desk import Desk
from mdrgui.window.work.open_document import OpenDocument
from mdrgui.window.work.recovery import data_folder
from mdrgui.writing.offers import check_holds, offers_for
from mdrgui.writing.outputs import Output, check_outputs, image_output, map_output, mask_output
from mdrgui.writing.saving import check_output, save_image, save_map, save_mask
from mdrgui_engine.errors import InputError

_FIGURE_WIDTH = 3200


def name_of(document: Document) -> str:
    return (document.path or document.work.reading.paths[0]).name


class Saver:
    """Each command binds the open document before its first dialog."""

    def __init__(self, window: QWidget, canvas: Canvas, desk: Desk) -> None:
        self.window, self.canvas, self.desk = window, canvas, desk

    def _choose(
        self,
        bound: OpenDocument,
        title: str,
        tag: str,
        offers: Sequence[Offer],
        endings: Collection[str] = (),
        of_result: bool = False,
        output: Callable[[Path], Output] = Output,
        role: str = "",
    ) -> tuple[Path, Offer] | None:
        """Ask for a file, and refuse at once one that cannot be written or would destroy another file.

        The suggested name is that of the input or of the result, followed by `tag`. `output` gives all the
        files that a name stands for. They may replace files that were imported in the same `role`.
        """

        def check(path: Path) -> Output:
            check_outputs([files := output(path)], bound.inputs(but=role))
            return files

        work, source = bound.document.work, bound.document.work.reading.source[0]
        folder = Path(meta_of(work.image).moved.get(source, source)).parent
        if source.startswith(EXAMPLE):
            folder = last_folder()
        elif not os.path.isdir(folder):  # noqa: PTH112 - Path's method may raise
            folder = bound.document.path.parent if bound.document.path else last_folder()
        stem = folder / ((result_stem(work) if of_result else input_stem(work)) + tag)
        if offers[0].ending == project.SUFFIX and bound.document.path:
            stem = bound.document.path.with_suffix("")
        try:
            return choose_output(self.window, title, stem, offers, endings, check)
        except (InputError, OSError) as error:
            self.desk.failed.emit(error)
            return None

    def _write(self, bound: OpenDocument, path: Path, work: Callable[[], object], remark: str = "") -> None:
        remarks = [remark] if remark else []

        def heard() -> object:
            with NOTES.listening(lambda note: remarks.append(str(note))):
                return work()

        def done(convention: object) -> None:
            wrote = f"Wrote {path.name}{f' as {convention}' if convention else ''}."
            self.desk.told.emit(" ".join([wrote, *remarks]).strip())

        bound.jobs.start(f"Writing {path.name}", heard, done)

    def export_image(self) -> None:
        with self.desk.held() as bound:
            image = bound.document.image
            offers, meta = offers_for(image, kind_of(image).stored_as), meta_of(image)
            if meta.storage.format and (suffix := split_name(meta.reading.paths[0])[1]).lower() in SUFFIXES:
                offers.insert(0, Offer("In the input's format", suffix))
            elif offers[0].convention:
                offers.insert(0, Offer("Any format, by its ending", offers[0].ending))
            title = f"Export the restored {kind_of(image).name}"
            if not (
                choice := self._choose(
                    bound, title, "", offers, SUFFIXES, of_result=True, output=partial(image_output, image)
                )
            ):
                return
            path, convention = choice[0], choice[1].convention
            try:  # before the user has waited for the run
                check_output(image, path, convention)
            except InputError as error:
                self.desk.failed.emit(error)
                return
            if ready_to_export(self.window, bound, path.name):
                outcome, caveats = result_to_export(bound.document)
                self._write(bound, path, lambda: save_image(outcome.restored(), path, convention), caveats)

    def export_map(self, name: str) -> None:
        with self.desk.held() as bound:
            image = bound.document.image
            if name == "uncertainty" and bound.document.work.settings.fill_name != "guided":
                self.desk.failed.emit(
                    InputError("Only the guided fill has the map uncertainty; choose that fill first.")
                )
                return
            derived = kind_of(image).maps.get(name)
            offers = offers_for(image, Holds.MAPS, vectors := bool(derived and derived.is_vector))

            def output(path: Path) -> Output:
                with about(path):
                    check_holds(format_of(path), image, Holds.MAPS, vectors)
                return map_output(image, path)

            choice = self._choose(
                bound,
                "Export a map of the result",
                f"_{name}",
                offers,
                SUFFIXES,
                of_result=True,
                output=output,
            )
            if choice and ready_to_export(self.window, bound, choice[0].name):
                outcome, caveats = result_to_export(bound.document)
                self._write(bound, choice[0], lambda: save_map(outcome.restored(), choice[0], name), caveats)

    def export_orientations(self) -> None:
        with self.desk.held() as bound:
            choice = self._choose(bound, "Export the histogram", "_orientations", [Offer("CSV", ".csv")])
            if choice and ready_to_export(self.window, bound, choice[0].name):
                outcome, caveats = result_to_export(bound.document)
                self._write(bound, choice[0], lambda: save_orientations(outcome, choice[0]), caveats)

    def export_regions(self, source: str) -> None:
        """With no result and none on its way, the table is that of the input."""
        with self.desk.held() as bound:
            document = bound.document
            if not (choice := self._choose(bound, "Save the table", "_regions", [Offer("CSV", ".csv")])):
                return
            wanted = bool(document.shown or bound.runner.busy or document.work.rereading)
            region = document.masks.region  # it is measured even if it is cleared to restore everything
            if not wanted or ready_to_export(self.window, bound, choice[0].name):
                work, (outcome, caveats) = document.work, result_to_export(document) if wanted else (None, "")
                work = replace(work, masks=work.masks.with_mask("region", region))
                self._write(
                    bound,
                    choice[0],
                    lambda: regions.save_rows(regions.rows_in(work, outcome, source), choice[0]),
                    caveats,
                )

    def export_tracts(self) -> None:
        with self.desk.held() as bound:
            choice = self._choose(
                bound, "Export the result's tracts", "_tracts", streamlines.OFFERS, streamlines.ENDINGS
            )
            if choice and ready_to_export(self.window, bound, choice[0].name):
                document, (outcome, caveats) = bound.document, result_to_export(bound.document)
                lines = bound.scene.tracts().of(document.work, outcome)
                write = partial(streamlines.save_streamlines, lines, document.image, choice[0])
                self._write(bound, choice[0], write, f"It has {len(lines.counts):,} streamlines. {caveats}")

    def export_mask(self, kind: str) -> None:
        with self.desk.held() as bound:
            offers = offers_for(bound.document.image, Holds.MASKS)

            def output(path: Path) -> Output:
                """Only the tissue is a new version of the mask that the image was read with."""
                found = mask_output(bound.document.image, path)
                return found if kind == TISSUE else found._replace(renews=None)

            if choice := self._choose(
                bound, "Export the mask", f"_{kind}", offers, SUFFIXES, output=output, role=kind
            ):
                work = bound.document.work
                self._write(bound, choice[0], lambda: save_mask(work.image, choice[0], work.mask(kind)))

    def export_parameters(self) -> None:
        """An automatic α stays automatic, so that each file of a batch gets its own."""
        with self.desk.held() as bound:
            if choice := self._choose(
                bound, "Save the parameters", "_parameters", [Offer("JSON", ".json")], role="parameters"
            ):
                settings = bound.document.work.settings
                self._write(bound, choice[0], lambda: save_parameters(settings, choice[0]))

    def export_figure(self, aspect: float) -> None:
        from mdrgui.render import figure

        offers = [Offer(suffix[1:].upper(), suffix) for suffix in figure.SUFFIXES]
        with self.desk.held() as bound:
            if choice := self._choose(bound, "Save the view", "_view", offers, figure.SUFFIXES):
                drawing = figure.compose(bound.scene, self.canvas, _FIGURE_WIDTH, choice[0], aspect)
                self._write(bound, choice[0], lambda: figure.save_figure(drawing, choice[0]))

    def save_project(self, rename: bool = False) -> bool:
        """Returns whether the writing has begun."""
        with self.desk.held() as bound:
            document, offers = bound.document, [Offer("mdrgui project", project.SUFFIX)]
            if document.path and not rename:
                path = document.path
            elif choice := self._choose(bound, "Save the project", "", offers):
                path = choice[0]
            else:
                return False
            work = document.work

            def done(_: None) -> None:
                document.mark_saved(work, path)
                remember(path)
                self.desk.told.emit(f"Wrote {path.name}.")

            bound.jobs.start(f"Writing {path.name}", lambda: project.save_project(work, path), done)
            return True

    def may_discard(self) -> bool:
        """Lets the open document's imports and writes finish, and asks about unsaved work."""
        if not self.desk.open:
            return True
        with self.desk.held() as bound:
            if not bound.jobs.finish():
                return False
            if not bound.document.unsaved:
                return True
            question = f"Save your work on {name_of(bound.document)} as a project?"
            answer = Messages(self.window).ask(question, Button.Save | Button.Discard | Button.Cancel)
            return answer == Button.Discard or (
                answer == Button.Save and self.save_project() and bound.jobs.finish()
            )

    def close_document(self) -> None:
        if self.may_discard():
            self.desk.replace(None)

    def copy_command(self, one_slice: bool = False) -> None:
        """Copy the command that restores the whole image, or only the slice that the window restores."""
        with self.desk.held() as bound:
            if not bound.jobs.finish():  # an import or an export may yet change the work or its files
                return
            work, task = bound.document.work, bound.document.task if one_slice else bound.document.volume_task

            def done(found: tuple[str, bool]) -> None:
                if clipboard := QApplication.clipboard():
                    clipboard.setText(found[0])
                why = (
                    "The files would no longer give this input, so the command reads a copy of it. "
                    * found[1]
                )
                why += "The command restores only the Region. " * work.masks.has_region
                self.desk.told.emit(f"{why}Copied: {found[0]}")

            bound.jobs.start(
                "Preparing the command", lambda: command_for(work, task, data_folder("commands")), done
            )
