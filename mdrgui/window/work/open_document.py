"""A document in the window, with everything that lives exactly as long: its solver, jobs and caches."""

from dataclasses import replace

from PyQt6.QtCore import QObject

from mdrgui.document.analysis.noise_report import noise_facts, noise_text
from mdrgui.document.document import Change
from mdrgui.render.scene import Scene
from mdrgui.window.common.qt import Child, signal
from mdrgui.window.work.jobs import Jobs
from mdrgui.window.work.runner import Runner


class OpenDocument(Child):
    changed = signal(object)  # a `Change`

    def __init__(self, parent: QObject, scene: Scene) -> None:
        super().__init__(parent)
        self.scene, self.document = scene, scene.document
        self.runner, self.jobs = Runner(self, self.document, scene.camera.focus), Jobs(self)
        self.noise = ""  # in words, once it has been measured
        self._surveys = Jobs(self)  # nobody waits for these
        self._measure_noise()
        self.document.changed.connect(self._follow)

    def _measure_noise(self) -> None:
        task, self.noise = replace(self.document.task, region=None, inpaint=None), ""

        def done(text: str) -> None:
            self.noise = f"Noise: {text}"
            self.changed.emit(Change.VIEW)

        self._surveys.start(
            "", lambda: noise_text(noise_facts(task.image, task.states(()))), done, name="noise"
        )

    def _follow(self, change: Change) -> None:
        if Change.IMAGE in change:
            self.scene = Scene(self.document)
            self._measure_noise()
        self.runner.follow(change)
        self.changed.emit(change)

    def close(self) -> None:
        self.document.changed.disconnect_all()
        self.jobs.close()
        self._surveys.close()
        self.runner.close()
        self.deleteLater()
