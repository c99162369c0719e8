"""The loop that drives every solver, and records why it stopped."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from mdrgui_engine.alpha.choice import Choice
from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.channels import log
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.tiling import PreviewObserver
from mdrgui_engine.models import MODELS
from mdrgui_engine.progress import report_progress, step
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.iterate import START_PROGRESS, Iterate
from mdrgui_engine.solvers.stopping import Stop


def memory_needed(voxels: int, dim: int, axes: int, settings: Settings) -> float:
    """Return the peak memory in bytes of a run on this many voxels."""
    return 8.0 * voxels * (MODELS[settings.model].numbers_per_voxel(dim, axes, settings) + 2 * dim + 4 * axes)


def choose_alpha(problem: Problem, settings: Settings, seed: int = 0) -> Choice:
    """Return the automatic α, to three digits so that it can be typed in. Other seeds show its spread."""
    choice = MODELS[settings.model].choose_alpha(problem, settings, seed)
    return choice._replace(alpha=float(f"{choice.alpha:.3g}"))


class Run:
    """One restoration, as an iterator over its iterates.

    Afterwards `last` is the result, and `stop` says why the run ended.
    """

    @single_threaded_blas()
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Iterate | None = None,
        observer: PreviewObserver | None = None,
        edited: Array | None = None,
    ) -> None:
        """Prepare the run, and choose α if it is "auto".

        start: an earlier result to start from.
        observer: receives previews of finished tiles.
        edited: a mask on the grid of the only voxels in which `problem` differs from that of a finished
            `start`. It requests a local update.
        """
        self.problem, self.iterations = problem, 0
        self.stop: Stop | None = None
        self.last = Iterate(problem, problem.data, 0.0, lambda: 0.0, 0.0)
        if not problem.graph.size:
            self.stop = Stop.CONVERGED
        self.choice: Choice | None = None  # if α was automatic
        if settings.alpha == "auto":
            with step("Choosing α"):
                self.choice = choose_alpha(problem, settings) if problem.measured.any() else Choice(0)
            settings = replace(settings, alpha=self.choice.alpha)
        self.settings, self.tol, model = settings, settings.tol_on(problem.manifold), MODELS[settings.model]
        settings = replace(settings, tol=self.tol)
        log.debug("Restoring %s voxels with %s", problem.counts, settings)
        self._rule = model.stopping_rule(settings)
        if start and edited is not None:
            self._iterates = model.local_update(problem, settings, start, edited, observer)
        else:
            self._iterates = model.iterates(problem, settings, start, observer)
        self._fill = None if settings.chosen_solver.fills_lazily else partial(problem.fill_all, observer)
        self._first_change = self._progress = 0.0

    def __iter__(self) -> Iterator[Iterate]:
        return self

    @single_threaded_blas()
    def __next__(self) -> Iterate:
        if self.stop:
            raise StopIteration
        if self._fill:
            self._fill()
        self.last = next(self._iterates)
        self.iterations += 1
        change, residual = self.last.change, self.last.residual
        log.debug("Iteration %d: largest move %.2e, residual %s", self.iterations, change, residual)
        self._report_progress()
        if reason := self._rule(self.last, self.iterations):
            self.finish(reason)
        return self.last

    def _report_progress(self) -> None:
        """Estimate the progress from the largest move, which shrinks about geometrically towards tol."""
        first = self._first_change = self._first_change or self.last.change
        if self.tol and min(first, self.last.change) > self.tol:
            fraction = math.log(first / self.last.change) / math.log(first / self.tol)
            self._progress = max(self._progress, fraction)
            report_progress(START_PROGRESS + (1 - START_PROGRESS) * self._progress)

    @single_threaded_blas()
    def finish(self, reason: Stop) -> None:
        """End the run for this reason, and estimate the residual if the solver gave none."""
        log.debug("The run ended: %s", reason)
        self.stop, self._iterates = reason, iter(())
        if self.last.residual is None:
            self.last.residual = MODELS[self.settings.model].residual(self.last, self.settings)
