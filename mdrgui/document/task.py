"""One restoration: what is asked, and what has come of it."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mdrgui.formats.files import require_memory
from mdrgui.image import Image, geometry_of, grid_of, meta_of, noise_of, spacing_of, three_axes, with_meta
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.problem import Problem
from mdrgui_engine.run import Run, Stop, memory_needed
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.states import classify, typical_size

Part = tuple[slice, ...]
_NOISE_REACH = 6  # slices


class Slice(NamedTuple):
    axis: int
    position: int

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]}={self.position}"

    def part(self, grid: tuple[int, ...]) -> Part:
        if not 0 <= self.position < (length := three_axes(grid)[self.axis]):
            raise InputError(f"there is no slice {self}; choose one from 0 to {length - 1}")
        one = slice(self.position, self.position + 1)
        return tuple(one if axis == self.axis else slice(None) for axis in range(len(grid)))

    def slab(self, grid: tuple[int, ...], reach: int) -> tuple[Part, Part]:
        """This slice with up to `reach` on each side, and where it lies among them."""
        first = max(self.position - reach, 0)
        around = slice(first, self.position + reach + 1)
        slab = tuple(around if axis == self.axis else slice(None) for axis in range(len(grid)))
        return slab, Slice(self.axis, self.position - first).part(grid)


def counts_text(counts: dict[str, int]) -> str:
    text = ", ".join(f"{counts[name]:,} {name}" for name in ("known", "missing", "outside"))
    return text + (f", {counts['stranded']:,} stranded and left as they are" if counts["stranded"] else "")


@dataclass(frozen=True, eq=False)
class Task:
    """Its arrays are never written, so it can be handed to another thread."""

    image: Image
    settings: Settings
    region: Array | None = None
    inpaint: Array | None = None
    only: Slice | None = None
    typical: float | None = None  # the image's typical size, if it is already known
    revision: int = 0  # at which a document asked for it

    @property
    def part(self) -> Part:
        return self.only.part(grid_of(self.image)) if self.only else ()

    def same_voxels(self, other: "Task") -> bool:
        return self.image is other.image and self.only == other.only

    def same_problem(self, other: "Task") -> bool:
        return self.same_voxels(other) and self.region is other.region and self.inpaint is other.inpaint

    def states(self, part: Part) -> Array:
        manifold, typical = geometry_of(self.image), self.typical
        if typical is None and part:
            typical = typical_size(manifold, self.image.values)
        limits = [limit[part] for limit in (self.region, meta_of(self.image).support) if limit is not None]
        region = np.logical_and.reduce(limits) if limits else None
        return classify(manifold, self.image.values[part], region, self._painted(part), typical)

    def _painted(self, part: Part) -> Array | None:
        return None if self.inpaint is None else self.inpaint[part]

    def check_memory(self, voxels: int, shape: tuple[int, ...]) -> None:
        axes = max(sum(length > 1 for length in shape), 1)
        needed = memory_needed(voxels, geometry_of(self.image).dim, axes, self.settings)
        needed += self.image.values.nbytes + 30 * math.prod(shape)  # the result, and the grid's bookkeeping
        require_memory(
            needed, f"restoring {voxels:,} voxels", "restore one slice, use a mask, or choose solver auto"
        )

    def problem(self, states: Array | None = None) -> Problem:
        image, part = self.image, self.part
        states = self.states(part) if states is None else states
        self.check_memory(int(np.count_nonzero(states)), states.shape)
        noise = partial(self._noise, states)
        return Problem(
            geometry_of(image), image.values[part], states, spacing_of(image), self._painted(part), noise
        )

    def _noise(self, states: Array) -> Noise:
        """A slice's is taken from the slices around it too, where the third axis helps to cancel anatomy."""
        if not self.only:
            return noise_of(self.image, states)
        slab, within = self.only.slab(grid_of(self.image), _NOISE_REACH)
        return noise_of(self.image, self.states(slab), slab)[within]


@dataclass(frozen=True, eq=False)
class Outcome:
    task: Task
    settings: Settings  # with α chosen
    iterate: Iterate
    iterations: int
    stop: Stop | None

    @classmethod
    def of(cls, task: Task, run: Run) -> "Outcome":
        return cls(task, run.settings, run.last, run.iterations, run.stop)

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    @property
    def reason(self) -> str:
        return str(self.stop or "not finished")

    def summary(self) -> str:
        residual = "" if self.iterate.residual is None else f", residual {self.iterate.residual:.1e}"
        return f"{self.reason} after {self.iterations} iterations, energy {self.iterate.energy:.9g}{residual}"

    def record(self) -> dict[str, Any]:
        """What an export says of how it was made."""
        return {
            "parameters": asdict(self.settings) | {"solver": self.settings.solver_name},
            "slice": str(self.task.only) if self.task.only else None,
            "voxels": dict(self.iterate.problem.counts),
            "iterations": self.iterations,
            "energy": self.iterate.energy,
            "residual": self.iterate.residual,
            "converged": self.converged,
        }

    def values(self, only: Slice | None = None) -> Array:
        """The image's values with the restored ones in place, or one slice of them."""
        problem, points, restored = self.iterate.problem, self.iterate.points, self.task.only
        values, grid = self.task.image.values, grid_of(self.task.image)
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

    def value_at(self, voxel: tuple[int, ...]) -> Array:
        only, problem = self.task.only, self.iterate.problem
        if only and (*voxel, 0, 0)[only.axis] != only.position:
            return self.task.image.values[voxel]
        within = (0 if only and axis == only.axis else k for axis, k in enumerate(voxel))
        return problem.image(self.iterate.points, tuple(slice(k, k + 1) for k in within))[(0,) * len(voxel)]

    def restored(self) -> Image:
        problem, image = self.iterate.problem, self.task.image
        domain, part, support = problem.graph.domain, self.task.part, meta_of(image).support
        moved = np.zeros(grid_of(image))
        moved[part][domain] = problem.distances(problem.data, self.iterate.points) * problem.known
        if support is not None:
            support = support.copy()
            support[part] |= domain
        # The map of the noise stays the input's. The model does not fit the result, so it is not passed on.
        maps = {"moved": moved.copy, "noise": partial(with_meta(image, maps={}).map, "noise")}
        restored = replace(image, values=self.values())
        return with_meta(restored, support=support, noise=None, maps=maps, record=self.record())

    def truth_errors(self) -> tuple[float, float] | None:
        """The mean distance to the truth, if there is one, at the start (with holes copied in) and now."""
        problem, truth = self.iterate.problem, meta_of(self.task.image).truth
        if truth is None or not problem.known.any():
            return None
        values = truth[self.task.part][problem.graph.domain]
        real = problem.manifold.valid(values, 0.0)
        points = problem.manifold.pack(values[real])
        before, after = (
            float(problem.distances(points, x[:, real]).mean()) for x in (problem.data, self.iterate.points)
        )
        return before, after


def solve(task: Task, watch: Callable[[Outcome], object] = lambda outcome: None) -> Outcome:
    """Run to the end. `watch` sees every iterate, and may return True to stop."""
    run = Run(task.problem(), task.settings)
    for _ in run:
        if watch(Outcome.of(task, run)) is True and not run.stop:
            run.finish(Stop.CALLER)
    run.last.memory = None  # nothing will carry on from here
    return Outcome.of(task, run)
