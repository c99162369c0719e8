"""The interface between a model and the rest of the program."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mdrgui_engine.alpha.choice import Choice
from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, cells_in, widened
from mdrgui_engine.grid.tiling import PreviewObserver
from mdrgui_engine.solvers import Solver
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.solvers.stopping import Rule, when_ended

if TYPE_CHECKING:
    from mdrgui_engine.settings import Settings

# From the settings, and any earlier result on the same voxels, to the points of the previewed voxels.
Preview = Callable[["Settings", Iterate | None], Array]


class Model(ABC):
    """A way of restoring an image, whose strength is α.

    A subclass sets `title` and `summary`, and defines `choose_alpha` and `iterates`. The defaults of the
    other members suit a filter that ends by itself.
    """

    title: str  # in the window's list of models
    summary: str  # the tooltip there
    reads: tuple[str, ...] = ()  # the settings that it reads besides α and its solver's, such as "delta"
    default_fill = "guided"  # what fill="auto" stands for; "model" if the model itself can fill holes
    solvers: dict[str, Solver] = {"direct": Solver("Direct")}
    default_solver = "direct"  # what solver="auto" stands for

    @abstractmethod
    def choose_alpha(self, problem: Problem, settings: "Settings", seed: int = 0) -> Choice:
        """Return the α that alpha="auto" stands for. The problem has at least one known voxel."""

    @abstractmethod
    def iterates(
        self, problem: Problem, settings: "Settings", start: Iterate | None, observer: PreviewObserver | None
    ) -> Iterator[Iterate]:
        """Yield an `Iterate` after each iteration. A model that ends by itself marks the last one `final`.

        `settings.alpha` is a number by now. `start` is an earlier result to start from, and `observer` takes
        previews of finished tiles. A model may ignore both.
        """

    def scaled_alpha(self, alpha: float, noisier: float) -> float:
        """Return the α that treats `noisier` times as much noise in the way that `alpha` treats the noise."""
        return alpha * noisier

    def stopping_rule(self, settings: "Settings") -> Rule:
        """Return the rule that says after each iterate whether the run has ended, and why."""
        return when_ended(settings.max_iter)

    def residual(self, iterate: Iterate, settings: "Settings") -> float | None:
        """Estimate (E − min E) / E for the last iterate of a run. None if the model minimises no energy."""
        return None

    def ignores_start(self, problem: Problem, settings: "Settings") -> bool:
        """Return whether a run gives the same result from any start, so that a warm start is safe."""
        return True

    def numbers_per_voxel(self, dim: int, axes: int, settings: "Settings") -> float:
        """Return the peak memory of a run in float64s per voxel, on a manifold of `dim` dimensions."""
        return self.solvers[settings.solver_name].numbers(dim, axes)

    # The window calls the following only if the solver is `progressive`.

    def reach(self, axes: int) -> int:
        """Return the distance in voxels beyond which a voxel hardly affects the result."""
        return 8  # chosen by hand

    def preview_box(self, box: Box, axes: int, shape: tuple[int, ...]) -> Box:
        """Return the voxels that a preview of `box` reads, on a grid with `axes` axes longer than 1."""
        return widened(box, self.reach(axes), shape)[0]

    def preview_cost(self, box: Box, axes: int, shape: tuple[int, ...]) -> float:
        """Return the work of a preview of `box`, as the number of voxels of a full run that costs as much."""
        return cells_in(widened(box, self.reach(axes), shape)[0])

    def preview(self, problem: Problem, wanted: Array) -> Preview:
        """Return a function that quickly approximates the result at the `wanted` voxels of the grid."""
        chosen = wanted[problem.graph.domain]

        def solve(settings: "Settings", start: Iterate | None) -> Array:
            return deque(self.iterates(problem, settings, start, None), 1)[0].points[:, chosen]

        return solve

    def local_update(
        self,
        problem: Problem,
        settings: "Settings",
        earlier: Iterate,
        edited: Array,
        observer: PreviewObserver | None,
    ) -> Iterator[Iterate]:
        """Yield iterates for a problem that differs from the finished `earlier` in `edited` voxels only."""
        return self.iterates(problem, settings, earlier, observer)
