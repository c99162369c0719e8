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
from mdrgui.formats.common.base import ExportFormat
from mdrgui.formats.common.files import about
from mdrgui.formats.registry import SUFFIXES, format_of, split_name
from mdrgui.image import kind_of, meta_of
from mdrgui.kinds.parts import Holds
from mdrgui.notes import NOTES
from mdrgui.provenance import EXAMPLE
from mdrgui.render.canvas import Canvas
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.execution.controller import DocumentController
from mdrgui.window.execution.open_document import OpenDocument
from mdrgui.window.execution.recovery import data_folder
from mdrgui.window.files.dialogs import choose_output
from mdrgui.window.files.finishing import ready_to_export
from mdrgui.window.files.recent import last_folder, remember
from mdrgui.writing.export_formats import check_holds, export_formats_for
from mdrgui.writing.outputs import Output, check_outputs, image_output, map_output, mask_output
from mdrgui.writing.saving import check_output, save_image, save_map, save_mask
from mdrgui_engine.errors import InputError

_FIGURE_WIDTH = 3200


def name_of(document: Document) -> str:
    return (document.path or document.state.data_source.paths[0]).name


class Saver:
    """Each command binds the open document before its first dialog."""

    def __init__(self, window: QWidget, canvas: Canvas, controller: DocumentController) -> None:
        self.window, self.canvas, self.controller = window, canvas, controller

    def _choose(
        self,
        bound: OpenDocument,
        title: str,
        tag: str,
        export_formats: Sequence[ExportFormat],
        endings: Collection[str] = (),
        of_result: bool = False,
        output: Callable[[Path], Output] = Output,
        role: str = "",
    ) -> tuple[Path, ExportFormat] | None:
        """Ask for a file, and refuse at once one that cannot be written or would destroy another file.

        The suggested name is that of the input or of the result, followed by `tag`. `output` gives all the
        files that a name stands for. They may replace files that were imported in the same `role`.
        """

        def check(path: Path) -> Output:
            check_outputs([files := output(path)], bound.inputs(but=role))
            return files

        state, source = bound.document.state, bound.document.state.data_source.names[0]
        folder = Path(meta_of(state.image).moved.get(source, source)).parent
        if source.startswith(EXAMPLE):
            folder = last_folder()
        elif not os.path.isdir(folder):  # noqa: PTH112 - Path's method may raise
            folder = bound.document.path.parent if bound.document.path else last_folder()
        stem = folder / ((result_stem(state) if of_result else input_stem(state)) + tag)
        if export_formats[0].ending == project.SUFFIX and bound.document.path:
            stem = bound.document.path.with_suffix("")
        try:
            return choose_output(self.window, title, stem, export_formats, endings, check)
        except (InputError, OSError) as error:
            self.controller.failed.emit(error)
            return None

    def _write(self, bound: OpenDocument, path: Path, write: Callable[[], object], remark: str = "") -> None:
        remarks = [remark] if remark else []

        def heard() -> object:
            with NOTES.listening(lambda note: remarks.append(str(note))):
                return write()

        def done(convention: object) -> None:
            wrote = f"Wrote {path.name}{f' as {convention}' if convention else ''}."
            self.controller.told.emit(" ".join([wrote, *remarks]).strip())

        bound.jobs.start(f"Writing {path.name}", heard, done)

    def export_image(self) -> None:
        with self.controller.held() as bound:
            image = bound.document.image
            export_formats, meta = export_formats_for(image, kind_of(image).stored_as), meta_of(image)
            if (
                meta.storage.format
                and (suffix := split_name(meta.data_source.paths[0])[1]).lower() in SUFFIXES
            ):
                export_formats.insert(0, ExportFormat("In the input's format", suffix))
            elif export_formats[0].convention:
                export_formats.insert(0, ExportFormat("Any format, by its ending", export_formats[0].ending))
            title = f"Export the restored {kind_of(image).name}"
            if not (
                choice := self._choose(
                    bound,
                    title,
                    "",
                    export_formats,
                    SUFFIXES,
                    of_result=True,
                    output=partial(image_output, image),
                )
            ):
                return
            path, convention = choice[0], choice[1].convention
            try:  # before the user has waited for the run
                check_output(image, path, convention)
            except InputError as error:
                self.controller.failed.emit(error)
                return
            if ready_to_export(self.window, bound, path.name):
                result, caveats = result_to_export(bound.document)
                self._write(bound, path, lambda: save_image(result.restored(), path, convention), caveats)

    def export_map(self, name: str) -> None:
        with self.controller.held() as bound:
            image = bound.document.image
            if name == "uncertainty" and bound.document.state.settings.fill_name != "guided":
                self.controller.failed.emit(
                    InputError("Only the guided fill has the map uncertainty; choose that fill first.")
                )
                return
            derived = kind_of(image).maps.get(name)
            export_formats = export_formats_for(
                image, Holds.MAPS, vectors := bool(derived and derived.is_vector)
            )

            def output(path: Path) -> Output:
                with about(path):
                    check_holds(format_of(path), image, Holds.MAPS, vectors)
                return map_output(image, path)

            choice = self._choose(
                bound,
                "Export a map of the result",
                f"_{name}",
                export_formats,
                SUFFIXES,
                of_result=True,
                output=output,
            )
            if choice and ready_to_export(self.window, bound, choice[0].name):
                result, caveats = result_to_export(bound.document)
                self._write(bound, choice[0], lambda: save_map(result.restored(), choice[0], name), caveats)

    def export_orientations(self) -> None:
        with self.controller.held() as bound:
            choice = self._choose(
                bound, "Export the histogram", "_orientations", [ExportFormat("CSV", ".csv")]
            )
            if choice and ready_to_export(self.window, bound, choice[0].name):
                result, caveats = result_to_export(bound.document)
                self._write(bound, choice[0], lambda: save_orientations(result, choice[0]), caveats)

    def export_regions(self, source: str) -> None:
        """With no result and none on its way, the table is that of the input."""
        with self.controller.held() as bound:
            document = bound.document
            if not (
                choice := self._choose(bound, "Save the table", "_regions", [ExportFormat("CSV", ".csv")])
            ):
                return
            wanted = bool(document.shown or bound.runner.busy or document.state.reloading)
            region = document.masks.region  # it is measured even if it is cleared to restore everything
            if not wanted or ready_to_export(self.window, bound, choice[0].name):
                state, (result, caveats) = (
                    document.state,
                    result_to_export(document) if wanted else (None, ""),
                )
                state = replace(state, masks=state.masks.with_mask("region", region))
                self._write(
                    bound,
                    choice[0],
                    lambda: regions.save_rows(regions.rows_in(state, result, source), choice[0]),
                    caveats,
                )

    def export_tracts(self) -> None:
        with self.controller.held() as bound:
            choice = self._choose(
                bound,
                "Export the result's tracts",
                "_tracts",
                streamlines.EXPORT_FORMATS,
                streamlines.ENDINGS,
            )
            if choice and ready_to_export(self.window, bound, choice[0].name):
                document, (result, caveats) = bound.document, result_to_export(bound.document)
                lines = bound.scene.tracts().of(document.state, result)
                write = partial(streamlines.save_streamlines, lines, document.image, choice[0])
                self._write(bound, choice[0], write, f"It has {len(lines.counts):,} streamlines. {caveats}")

    def export_mask(self, kind: str) -> None:
        with self.controller.held() as bound:
            export_formats = export_formats_for(bound.document.image, Holds.MASKS)

            def output(path: Path) -> Output:
                """Only the tissue is a new version of the mask that the image was read with."""
                found = mask_output(bound.document.image, path)
                return found if kind == TISSUE else found._replace(renews=None)

            if choice := self._choose(
                bound, "Export the mask", f"_{kind}", export_formats, SUFFIXES, output=output, role=kind
            ):
                state = bound.document.state
                self._write(bound, choice[0], lambda: save_mask(state.image, choice[0], state.mask(kind)))

    def export_parameters(self) -> None:
        """An automatic α stays automatic, so that each file of a batch gets its own."""
        with self.controller.held() as bound:
            if choice := self._choose(
                bound,
                "Save the parameters",
                "_parameters",
                [ExportFormat("JSON", ".json")],
                role="parameters",
            ):
                settings = bound.document.state.settings
                self._write(bound, choice[0], lambda: save_parameters(settings, choice[0]))

    def export_figure(self, aspect: float) -> None:
        from mdrgui.render import figure

        export_formats = [ExportFormat(suffix[1:].upper(), suffix) for suffix in figure.SUFFIXES]
        with self.controller.held() as bound:
            if choice := self._choose(bound, "Save the view", "_view", export_formats, figure.SUFFIXES):
                drawing = figure.compose(bound.scene, self.canvas, _FIGURE_WIDTH, choice[0], aspect)
                self._write(bound, choice[0], lambda: figure.save_figure(drawing, choice[0]))

    def save_project(self, rename: bool = False) -> bool:
        """Returns whether the writing has begun."""
        with self.controller.held() as bound:
            document, export_formats = bound.document, [ExportFormat("mdrgui project", project.SUFFIX)]
            if document.path and not rename:
                path = document.path
            elif choice := self._choose(bound, "Save the project", "", export_formats):
                path = choice[0]
            else:
                return False
            state = document.state

            def done(_: None) -> None:
                document.mark_saved(state, path)
                remember(path)
                self.controller.told.emit(f"Wrote {path.name}.")

            bound.jobs.start(f"Writing {path.name}", lambda: project.save_project(state, path), done)
            return True

    def may_discard(self) -> bool:
        """Lets the open document's imports and writes finish, and asks about unsaved work."""
        if not self.controller.open:
            return True
        with self.controller.held() as bound:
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
            self.controller.replace(None)

    def copy_command(self, one_slice: bool = False) -> None:
        """Copy the command that restores the whole image, or only the slice that the window restores."""
        with self.controller.held() as bound:
            if not bound.jobs.finish():  # an import or an export may yet change the work or its files
                return
            state, task = (
                bound.document.state,
                bound.document.task if one_slice else bound.document.volume_task,
            )

            def done(found: tuple[str, bool]) -> None:
                if clipboard := QApplication.clipboard():
                    clipboard.setText(found[0])
                why = (
                    "The files would no longer give this input, so the command reads a copy of it. "
                    * found[1]
                )
                why += "The command restores only the Region. " * state.masks.has_region
                self.controller.told.emit(f"{why}Copied: {found[0]}")

            bound.jobs.start(
                "Preparing the command", lambda: command_for(state, task, data_folder("commands")), done
            )
