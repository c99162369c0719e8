"""The models that minimise an energy, such as total variation."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from mdrgui_engine.alpha.choice import Choice
from mdrgui_engine.alpha.search import search_alpha
from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box
from mdrgui_engine.grid.tiling import PreviewObserver
from mdrgui_engine.models.base import Model, Preview
from mdrgui_engine.solvers import MINIMISERS
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.local_update import local_update
from mdrgui_engine.solvers.primal_dual import Descent
from mdrgui_engine.solvers.start import good_start
from mdrgui_engine.solvers.stopping import Rule, probe, rule_for

if TYPE_CHECKING:
    from mdrgui_engine.settings import Settings

# A preview's margin in voxels, by the number of axes. Set on a brain scan, where the middle of ±3 slices is
# within 0.1% of a voxel's move from the minimiser. A wider margin, where it is cheap, suits a larger α.
_MARGINS = {1: 200, 2: 8, 3: 3}
# Set for speed; final results do not depend on these.
_MOST_STEPS = 12  # iterations of a preview
_SETTLED = 0.12  # a preview ends at a move of this fraction of the distance to the data; later ones are tiny
_SHARE_OF_STEPS = 0.25  # a preview's iterations, as a fraction of a full run's


class EnergyModel(Model):
    """A model whose result is the minimiser of an energy.

    `energy` makes the energy from α and δ. `first_guess` gives, from the noise level, the α at which the
    automatic search starts.
    """

    default_fill, default_solver = "model", "primal-dual"

    def __init__(
        self,
        title: str,
        summary: str,
        energy: Callable[[float, float], Energy],
        first_guess: Callable[[float], float] = lambda noise: noise / 2,
        reads: tuple[str, ...] = (),
    ) -> None:
        self.title, self.summary, self.reads = title, summary, reads
        self._energy, self._first_guess, self._form = energy, first_guess, energy(1, 1)
        self.solvers = {name: s for name, s in MINIMISERS.items() if s.can_minimise(self._form)}

    def energy(self, settings: "Settings") -> Energy:
        """Return the energy at the α and δ of the settings."""
        return self._energy(float(settings.alpha), settings.delta)

    def parameters(self, settings: "Settings", observer: PreviewObserver | None = None) -> Parameters:
        """Return the settings in the form that the solvers take."""
        steps = settings.eta, settings.lam, settings.delta
        return Parameters(self.energy(settings), *steps, settings.tol, settings.max_iter, observer)

    def choose_alpha(self, problem: Problem, settings: "Settings", seed: int = 0) -> Choice:
        """Minimise Stein's unbiased estimate of the error."""
        return search_alpha(
            problem, lambda alpha: self._energy(alpha, settings.delta), self._first_guess, seed
        )

    def scaled_alpha(self, alpha: float, noisier: float) -> float:
        """Scale α only if the data term is squared and the penalty is not. Otherwise both grow alike."""
        squared_penalty = math.isinf(self._form.edge.max_slope)
        return alpha * noisier if self._form.data.softness and not squared_penalty else alpha

    def iterates(
        self, problem: Problem, settings: "Settings", start: Iterate | None, observer: PreviewObserver | None
    ) -> Iterator[Iterate]:
        start = start or good_start(problem, self.energy(settings))
        return MINIMISERS[settings.solver_name].iterates(problem, self.parameters(settings, observer), start)

    def stopping_rule(self, settings: "Settings") -> Rule:
        return rule_for(self.parameters(settings), MINIMISERS[settings.solver_name].may_stall)

    def residual(self, iterate: Iterate, settings: "Settings") -> float | None:
        probe(iterate, self.energy(settings))
        return iterate.residual

    def ignores_start(self, problem: Problem, settings: "Settings") -> bool:
        """Return whether the minimiser is unique, and the solver gets there.

        It is unique if each voxel has a strictly convex term. With no such term, as in a hole that total
        variation fills or under an L1 data term, there are often many minimisers. A manifold that is not
        Hadamard has local minima.
        """
        held = bool(self._form.data.softness and problem.anchored.all())
        unique = held or (bool(settings.alpha) and math.isinf(self._form.edge.max_slope))
        return unique and problem.manifold.is_hadamard and MINIMISERS[settings.solver_name].is_accurate

    def numbers_per_voxel(self, dim: int, axes: int, settings: "Settings") -> float:
        slopes = 3 * dim * axes * (dim + 2 * axes) if self._form.second_order else 0
        return super().numbers_per_voxel(dim, axes, settings) + slopes

    def reach(self, axes: int) -> int:
        # Slopes carry a voxel's influence twice as far.
        return _MARGINS[axes] * (2 if self._form.second_order else 1)

    def preview_cost(self, box: Box, axes: int, shape: tuple[int, ...]) -> float:
        return _SHARE_OF_STEPS * super().preview_cost(box, axes, shape)

    def preview(self, problem: Problem, wanted: Array) -> Preview:
        return partial(self._first_steps, problem, wanted[problem.graph.domain])

    def _first_steps(
        self, problem: Problem, wanted: Array, settings: "Settings", start: Iterate | None
    ) -> Array:
        """Take primal-dual steps until the `wanted` voxels have come most of their way."""
        energy, data = self.energy(settings), problem.data[:, wanted]
        descent = Descent(problem, Parameters(energy), start or good_start(problem, energy))
        for done in range(_MOST_STEPS):
            points = descent.step(gap_below=-1).points[:, wanted]
            # A run that has taken long converges slowly, and has more moves of this length to come.
            remaining = descent.moves[wanted].mean() * max(done, 1)
            if remaining <= _SETTLED * problem.distances(data, points).mean():
                break
        return points

    def local_update(
        self,
        problem: Problem,
        settings: "Settings",
        earlier: Iterate,
        edited: Array,
        observer: PreviewObserver | None,
    ) -> Iterator[Iterate]:
        return local_update(earlier, problem, self.parameters(settings, observer), edited)
