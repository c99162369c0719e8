"""A document in the window, with everything that lives exactly as long: its solver, jobs and caches."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject

from mdrgui.document.analysis.noise_report import noise_facts, noise_text
from mdrgui.document.document import Change
from mdrgui.document.editing.rereading import Refusal, reread_or_blame
from mdrgui.document.state.masks import TISSUE
from mdrgui.image import Image, kind_of, reading_of
from mdrgui.render.scene import Scene
from mdrgui.window.common.qt import Child, signal
from mdrgui.window.work.jobs import Jobs
from mdrgui.window.work.runner import Runner
from mdrgui.writing.outputs import inputs_of


class OpenDocument(Child):
    changed = signal(object)  # a `Change`
    unreadable = signal(object)  # a `Refusal`. The reading is still asked, until a listener decides.

    def __init__(self, parent: QObject, scene: Scene) -> None:
        super().__init__(parent)
        self.scene, self.document = scene, scene.document
        self._pane_size = (600, 600)  # until the panes say
        self.runner = Runner(self, self.document, scene.sight(*self._pane_size))
        self.jobs = Jobs(self)  # imports and writes, which are never dropped unheard
        self.reader = Jobs(self)  # keeps the image on the reading that is asked
        self.noise = ""  # in words, once it has been measured
        self._surveys = Jobs(self)  # nobody waits for these
        self._measure_noise()
        self._read()
        self.document.on_change = self._follow

    def inputs(self, but: str = "") -> list[Path]:
        """The files that the work was read from, which no output may replace.

        Files that were imported as `but` are left out, for an output that is a new version of them.
        """
        work = self.document.work
        return inputs_of(work.image, [name for name, role in work.imported.items() if role != but])

    def set_pane_size(self, width: int, height: int) -> None:
        if (width, height) != self._pane_size:
            self._pane_size = (width, height)
            self.runner.look_at(self.scene.sight(width, height))

    def _measure_noise(self) -> None:
        image, self.noise = self.document.image, ""

        def done(text: str) -> None:
            self.noise = f"Noise: {text}"
            self.changed.emit(Change.VIEW)

        self._surveys.start("", lambda: noise_text(noise_facts(image)), done, name="noise")

    def _read(self) -> None:
        work = self.document.work
        if not work.rereading or self.document.painting_tissue:
            self.reader.drop("reading")
            return

        def done(found: Image | Refusal) -> None:
            if isinstance(found, Refusal):
                self.unreadable.emit(found)
            else:
                old, new = reading_of(work.image), reading_of(found)
                role = TISSUE if old.options.mask != new.options.mask else "other"
                self.document.note_imported(
                    {name: role for name in old.file_names if name not in new.file_names}
                )
                self.document.accept_image(work.reading, found)

        def failed(error: BaseException) -> None:
            self.document.cancel_reading()
            self.reader.failed.emit(error)

        self.reader.start(
            "Fitting the tensors again"
            if "robust" in kind_of(work.image).load_options
            else "Reading the input again",
            partial(reread_or_blame, work.image, work.reading),
            done,
            failed,
            "reading",
        )

    def _follow(self, change: Change) -> None:
        if Change.IMAGE in change:
            self.scene = Scene(self.document, self.scene)
            self._measure_noise()
        if change & (Change.IMAGE | Change.READING):
            self._read()
        if change & (Change.IMAGE | Change.VIEW):
            self.runner.look_at(self.scene.sight(*self._pane_size))
        self.runner.follow(change)
        self.changed.emit(change)

    def close(self) -> None:
        self.document.on_change = lambda change: None
        for jobs in (self.jobs, self.reader, self._surveys):
            jobs.close()
        self.runner.close()
        self.deleteLater()
