"""The background work that reads and denoises the DWI while the panes show it."""

from functools import partial

from PyQt6.QtCore import QObject

from mdrgui.document.analysis.denoised_dwi import DenoisedDwi
from mdrgui.document.analysis.fitted_dwi import FittedDwi
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.image import Image
from mdrgui.render.scene import Scene
from mdrgui.render.shown_dwi import Denoising
from mdrgui.window.common.qt import Child, signal, single_shot_timer
from mdrgui.window.execution.jobs import Jobs
from mdrgui.window.execution.runner import Runner

_IDLE_MS = 100  # before denoising begins. Chosen by hand, so that scrolling does not denoise every slice.


class DwiLoader(Child):
    """Reads the scan into a scene's `ShownDwi`, and denoises it whenever the solver has stopped.

    Nothing is read until the user asks to see the DWI, and the memory is freed when they go back to the
    tensors.
    """

    updated = signal()  # the scene's DWI has changed, or the work on it has ended

    def __init__(self, parent: QObject, scene: Scene, runner: Runner, writes: Jobs) -> None:
        """Denoising does not begin while `writes` is busy, because that may be exporting the same DWI."""
        super().__init__(parent)
        self._scene, self._runner, self._writes = scene, runner, writes
        self.jobs, self._timer = Jobs(self), single_shot_timer(self, self._start)
        self._working_on: Image | SolverResult | None = None
        self._abandoned: SolverResult | None = None  # its denoising has failed or was cancelled
        runner.switched.connect(self.update)
        writes.activity.connect(self.update)

    def _wanted(self) -> Image | SolverResult | None:
        """Return the image whose scan is to be read, or else the result that is to be denoised, or None."""
        dwi, document = self._scene.dwi, self._scene.document
        if not dwi.is_on or document.state.reloading:
            return None
        if not dwi.current_fit:
            return document.image
        is_needless = dwi.follows_result or document.view.layout == "before" or self._runner.busy
        return None if is_needless or document.shown is self._abandoned else document.shown

    @property
    def busy(self) -> bool:
        return self._wanted() is not None

    def follow(self, scene: Scene) -> None:
        self._scene, self._abandoned = scene, None

    def update(self) -> None:
        """Drop the work that is no longer wanted, and schedule what is."""
        if not self._scene.document.view.dwi:
            self._scene.dwi.fit = self._abandoned = None
            self._scene.dwi.accept(None)
        wanted = self._wanted()
        if self._working_on is not wanted:
            self.give_way()
        if wanted is not None and self._working_on is None:
            self._timer.start(0 if isinstance(wanted, Image) else _IDLE_MS)

    def give_way(self) -> None:
        """Drop the work in progress. The next `update` begins it again."""
        self._working_on = None
        self.jobs.drop("dwi")

    def cancel(self) -> None:
        """Stop the work: go back to the tensors, or leave this result's DWI undenoised until `resume`."""
        work = self._working_on
        self.give_way()
        if isinstance(work, Image):
            self._scene.document.set_view(dwi=False)
        elif work:
            self._abandoned = work
            self.updated.emit()

    def resume(self) -> bool:
        """Begin a cancelled or failed denoising again, and return whether the panes are waiting for it."""
        if self._abandoned is None:
            return False
        abandoned, self._abandoned = self._abandoned, None
        self.update()
        self.updated.emit()
        return self._wanted() is abandoned

    def _start(self) -> None:
        if self._working_on is not None or (wanted := self._wanted()) is None:
            return
        if isinstance(wanted, Image):
            self._working_on = wanted
            self.jobs.start(
                "Reading the DWI", partial(FittedDwi, wanted), self._accept_fit, self._fail, "dwi"
            )
        elif not self._writes.busy:
            self._working_on = wanted
            label = "" if wanted.task.only else "Denoising the DWI"  # a slice is too quick for the status bar
            denoise = partial(DenoisedDwi, wanted, measured=self._scene.dwi.measurements_for(wanted))
            self.jobs.start(label, lambda: Denoising(wanted, denoise()), self.accept, self._fail, "dwi")

    def _accept_fit(self, fit: FittedDwi) -> None:
        self._working_on, self._scene.dwi.fit = None, fit
        self.update()
        self.updated.emit()

    def accept(self, denoising: Denoising) -> None:
        """Show this denoised DWI, if it is that of the shown result. An export hands its own over."""
        if self._scene.dwi.is_on and denoising.result is self._scene.document.shown:
            self._scene.dwi.accept(denoising)
        self.update()
        self.updated.emit()

    def _fail(self, error: BaseException) -> None:
        self.cancel()
        self.jobs.failed.emit(error)

    def close(self) -> None:
        self._writes.activity.disconnect(self.update)
        self._timer.stop()
        self.jobs.close()
