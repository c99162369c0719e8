"""A document in the window, with everything that lives exactly as long: its solver, jobs and caches."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject

from mdrgui.document.analysis.noise_report import noise_facts, noise_text
from mdrgui.document.document import Change
from mdrgui.document.editing.reloading import ReloadFailure, try_reload
from mdrgui.document.state.masks import TISSUE
from mdrgui.image import Image, data_source_of, kind_of
from mdrgui.render.scene import Scene
from mdrgui.window.common.qt import Child, signal
from mdrgui.window.execution.jobs import Jobs
from mdrgui.window.execution.runner import Runner
from mdrgui.writing.outputs import inputs_of


class OpenDocument(Child):
    changed = signal(object)  # a `Change`
    unreadable = signal(object)  # a `ReloadFailure`. The reading is still asked, until a listener decides.

    def __init__(self, parent: QObject, scene: Scene) -> None:
        super().__init__(parent)
        self.scene, self.document = scene, scene.document
        self._pane_size = (600, 600)  # until the panes say
        self.runner = Runner(self, self.document, scene.visible_region(*self._pane_size))
        self.jobs = Jobs(self)  # imports and writes, which are never dropped unheard
        self.reader = Jobs(self)  # keeps the image on the reading that is asked
        self.noise = ""  # in words, once it has been measured
        self._background_jobs = Jobs(self)  # nobody waits for these
        self._measure_noise()
        self._read()
        self.document.on_change = self._follow

    def inputs(self, but: str = "") -> list[Path]:
        """The files that the work was read from, which no output may replace.

        Files that were imported as `but` are left out, for an output that is a new version of them.
        """
        state = self.document.state
        return inputs_of(state.image, [name for name, role in state.imported.items() if role != but])

    def set_pane_size(self, width: int, height: int) -> None:
        if (width, height) != self._pane_size:
            self._pane_size = (width, height)
            self.runner.set_visible_region(self.scene.visible_region(width, height))

    def _measure_noise(self) -> None:
        image, self.noise = self.document.image, ""

        def done(text: str) -> None:
            self.noise = f"Noise: {text}"
            self.changed.emit(Change.VIEW)

        self._background_jobs.start("", lambda: noise_text(noise_facts(image), image), done, name="noise")

    def _read(self) -> None:
        state = self.document.state
        if not state.reloading or self.document.painting_tissue:
            self.reader.drop("reading")
            return

        def done(found: Image | ReloadFailure) -> None:
            if isinstance(found, ReloadFailure):
                self.unreadable.emit(found)
            else:
                old, new = data_source_of(state.image), data_source_of(found)
                role = TISSUE if old.options.mask != new.options.mask else "other"
                self.document.note_imported(
                    {name: role for name in old.file_names if name not in new.file_names}
                )
                self.document.accept_image(state.data_source, found)

        def failed(error: BaseException) -> None:
            self.document.cancel_reload()
            self.reader.failed.emit(error)

        self.reader.start(
            "Fitting the tensors again"
            if "robust" in kind_of(state.image).load_options
            else "Reading the input again",
            partial(try_reload, state.image, state.data_source),
            done,
            failed,
            "reading",
        )

    def _follow(self, change: Change) -> None:
        if Change.IMAGE in change:
            self.scene = Scene(self.document, self.scene)
            self._measure_noise()
        if change & (Change.IMAGE | Change.LOAD_OPTIONS):
            self._read()
        if change & (Change.IMAGE | Change.VIEW):
            self.runner.set_visible_region(self.scene.visible_region(*self._pane_size))
        self.runner.follow(change)
        self.changed.emit(change)

    def close(self) -> None:
        self.document.on_change = lambda change: None
        for jobs in (self.jobs, self.reader, self._background_jobs):
            jobs.close()
        self.runner.close()
        self.deleteLater()
