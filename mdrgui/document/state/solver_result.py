"""What has come of a task."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mdrgui.document.state.task import Slice, Task
from mdrgui.image import Image, grid_of, kind_of, meta_of, noise_map, values_of, with_meta
from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box, intersection
from mdrgui_engine.grid.states import State
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.solvers.stopping import Stop

_MUCH_FILLED = 0.25  # of the tissue


def _placed(grid: tuple[int, ...], part: Box, values: Array) -> Array:
    whole = np.zeros(grid, values.dtype)
    whole[part] = values
    return whole


@dataclass(frozen=True, eq=False)
class SolverResult:
    task: Task
    settings: Settings  # with α chosen
    iterate: Iterate
    iterations: int
    stop: Stop | None
    convergence: tuple[tuple[int, float, float], ...] = ()  # iteration, energy and change, if someone watched

    @classmethod
    def of(cls, task: Task, run: Run) -> "SolverResult":
        return cls(task, run.settings, run.last, run.iterations, run.stop)

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    @property
    def solved_locally(self) -> bool:
        """Whether it builds on a result from before a stroke. It then differs a little from a command's."""
        return self.iterate.problem.solved_locally

    @property
    def reason(self) -> str:
        return str(self.stop or "not finished")

    def summary(self) -> str:
        residual = "" if self.iterate.residual is None else f", residual {self.iterate.residual:.1e}"
        return f"{self.reason} after {self.iterations} iterations, energy {self.iterate.energy:.9g}{residual}"

    def finished(self) -> Array:
        """On the image's grid: the voxels that it has restored. All others hold their input."""
        return _placed(grid_of(self.task.image), self.task.part, self.iterate.restored())

    def unrestored(self) -> tuple[int, int]:
        """How many of its task's voxels the solver has not come to yet, and how many the task has."""
        problem, reached = self.iterate.problem, self.iterate.reached
        return 0 if reached is None else int(np.count_nonzero(~reached)), problem.graph.size

    def gaps(self) -> list[str]:
        """In words: where it still holds the input, although that was not asked."""
        (left, owed), found = self.unrestored(), []
        if left:
            found.append(f"{left:,} of the {owed:,} voxels ({left / owed:.0%}) are not restored yet")
        if count := self.task.painted_elsewhere():
            found.append(f"{count:,} painted voxels lie outside slice {self.task.only} and are not filled")
        return found

    @property
    def filled_share(self) -> float:
        counts = self.iterate.problem.counts
        return counts["missing"] / max(counts["known"] + counts["missing"], 1)

    def warnings(self) -> list[str]:
        """What a user must know of the result, however well it converged."""
        counts, kind, found = self.iterate.problem.counts, kind_of(self.task.image), []
        if self.filled_share > _MUCH_FILLED:
            whole, parts = kind.tissue_word, f"{kind.voxel_word}s"
            found.append(
                f"{self.filled_share:.0%} of the {whole} was filled in ({counts['missing']:,} missing "
                f"{parts}, {counts['known']:,} known), so much of the result is a prediction"
            )
        if counts["stranded"]:
            found.append(f"{counts['stranded']} missing voxels touch no known one and were left as they are")
        return found

    def record(self) -> dict[str, Any]:
        """What an export says of how it was made."""
        gaps = {"unrestored": self.unrestored()[0], "unfilled": self.task.painted_elsewhere()}
        return {
            "parameters": asdict(self.settings)
            | {"solver": self.settings.solver_name, "fill": self.settings.fill_name},
            "slice": str(self.task.only) if self.task.only else None,
            "voxels": dict(self.iterate.problem.counts),
            "iterations": self.iterations,
            "energy": self.iterate.energy,
            "residual": self.iterate.residual,
            "converged": self.converged,
        } | {name: count for name, count in gaps.items() if count}

    def values(self, only: Slice | None = None) -> Array:
        """The image's values with the restored ones in place, or one slice of them."""
        problem, points, restored = self.iterate.problem, self.iterate.points, self.task.only
        values, grid = values_of(self.task.image), grid_of(self.task.image)
        part = only.part(grid) if only else ()
        if restored is None:
            return problem.image(points, part)
        if only == restored:
            return problem.image(points)
        values = values[part].copy()
        if only is None:
            values[restored.part(grid)] = problem.image(points)
        elif only.axis != restored.axis:  # the two slices cross in a line
            values[restored.part(grid)] = problem.image(points, part)
        return values

    def _in_problem(self, voxel: tuple[int, ...]) -> tuple[int, ...] | None:
        only = self.task.only
        if only and (*voxel, 0, 0)[only.axis] != only.position:
            return None
        return tuple(0 if only and axis == only.axis else k for axis, k in enumerate(voxel))

    def value_at(self, voxel: tuple[int, ...]) -> Array:
        if (index := self._in_problem(voxel)) is None:
            return values_of(self.task.image)[voxel]
        return self.iterate.problem.image(self.iterate.points, tuple(slice(k, k + 1) for k in index))[
            (0,) * len(voxel)
        ]

    def uncertainty_at(self, voxel: tuple[int, ...]) -> float:
        """0 unless the guided fill has predicted it."""
        index, uncertainty = self._in_problem(voxel), self.iterate.problem.uncertainty
        return 0.0 if index is None or uncertainty is None else float(uncertainty[index])

    def restored(self) -> Image:
        problem, image, meta = self.iterate.problem, self.task.image, meta_of(self.task.image)
        grid, part, finished = grid_of(image), self.task.part, self.finished()
        moved = np.zeros(grid)
        moved[part][problem.graph.domain] = (
            problem.distances(problem.data, self.iterate.points) * problem.measured
        )
        filled = _placed(grid, part, problem.states == State.MISSING) & finished
        # The map of the noise stays the input's. The model does not fit the result, so it is not passed on.
        maps = {"moved": moved.copy, "noise": partial(noise_map, image, self.task.region)}
        maps["filled"] = partial(filled.astype, float)
        if problem.uncertainty is not None:
            maps["uncertainty"] = partial(_placed, grid, part, problem.uncertainty * finished[part])
        # A painted voxel becomes tissue, even beyond the masks that the image came with.
        masks = (meta.support, meta.tissue)
        support, tissue = (
            None if mask is None or mask.shape != finished.shape else mask | finished for mask in masks
        )
        values, kind = kind_of(image).restored(self.values(), filled)
        return with_meta(
            replace(image, values=values),
            support=support,
            tissue=tissue,
            kind=kind,
            maps=maps,
            record=self.record(),
        )

    def sample(self, most: int | None = None) -> list[Array]:
        """The values before and after, at all or at most so many of the known voxels that it has restored."""
        problem = self.iterate.problem
        known = np.flatnonzero(intersection(problem.measured, self.iterate.reached))
        known = known[:: len(known) // most + 1] if most else known
        return [problem.manifold.unpack(points[:, known]) for points in (problem.data, self.iterate.points)]

    def neighbour_distances(self, most: int) -> list[Array]:
        """Before and after, from at most so many known voxels to a neighbour each."""
        problem = self.iterate.problem
        tails = np.flatnonzero(problem.measured)
        tails = tails[:: len(tails) // most + 1]
        heads = problem.graph.next_of(tails)
        both = (heads >= 0) & problem.measured[heads]
        return [
            problem.distances(x[:, tails[both]], x[:, heads[both]])
            for x in (problem.data, self.iterate.points)
        ]

    @cached_property
    def truth_errors(self) -> tuple[float, float] | None:
        """The mean distance to the truth, if there is one, at the start (with holes copied in) and now."""
        problem, truth = self.iterate.problem, meta_of(self.task.image).truth
        if truth is None or not problem.measured.any():
            return None
        values = truth[self.task.part][problem.graph.domain]
        real = problem.manifold.valid(values, 0.0)
        points = problem.manifold.pack(values[real])
        before, after = (
            float(problem.distances(points, x[:, real]).mean()) for x in (problem.data, self.iterate.points)
        )
        return before, after


def solve(
    task: Task, watch: Callable[[SolverResult], object] = lambda result: None, to_go_on: bool = False
) -> SolverResult:
    """Run to the end. `watch` sees every iterate, and may return True to stop.

    The solver's memory is several times as large as the result, so it is kept only `to_go_on` from there.
    """
    run = Run(task.problem(), task.settings)
    for _ in run:
        if watch(SolverResult.of(task, run)) is True and not run.stop:
            run.finish(Stop.CALLER)
    if not to_go_on:
        run.last.warm_start = None
    return SolverResult.of(task, run)
