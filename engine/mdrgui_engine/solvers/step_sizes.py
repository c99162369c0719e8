"""Adaptive step sizes for the flat problem.

Chambolle and Pock bound the error after k steps by (‖Δx‖²/τ + ‖Δy‖²/σ) / k, where Δx and Δy are the distances
from the primal and dual unknowns to the solution. With στ‖K‖² = 1 that is least for τ = ‖Δx‖ / (‖K‖ ‖Δy‖).
The distances are unknown, so:

1. The first τ takes Δx to be a fraction of the image's roughness, and Δy to be α, the duals' bound.
2. After each linearisation τ moves halfway, geometrically, to the value that the last movements suggest.

Known voxels, missing voxels and TGV's slopes travel very different distances, so each has its own τ.
"""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem

# Set on the test problems, for the fewest iterations. No number in this file changes the minimiser.
_KNOWN_SHARE, _MISSING_SHARE = 0.03, 0.15  # Δx over the roughness; the data term holds a known voxel close
_LONGEST_FIRST = 0.4  # the largest first τ of known voxels: their data term has stiffness 1
_KNOWN_MOVES = 0.7  # a factor on known voxels' moves, for the same reason
_MOST_CHANGE = 10  # the largest ratio of suggested to current τ, so that one odd iteration does little harm


class StepSizes:
    """The primal step sizes τ of the `known` voxels, the `missing` voxels and TGV's `slope` fields."""

    def __init__(self, problem: Problem, roughness: float, alpha: float, fields: int) -> None:
        graph, self._known = problem.graph, problem.anchored
        self._near_hole = ~(self._known & graph.at_heads(self._known))
        self._gain = 1 / np.sqrt(4 * graph.axes)  # 1 / ‖K‖
        travel = min(roughness / alpha, 1e100) if alpha else 1.0  # primal distance for each unit of dual
        # A large α joins the whole image, and its slowest mode is damped best by a step of about 2/length.
        length = max(graph.domain.shape)
        self._floor, self._hole_ceiling = min(0.3 / length, 0.1), travel / 2
        self.known = min(max(_KNOWN_SHARE * travel, 2 / length), _LONGEST_FIRST)
        self.missing = max(_MISSING_SHARE * travel, self.known)
        self.slope, self._fields = self.known / 2, fields

    @property
    def tau(self) -> Array:
        """The step size of each unknown, `(fields, n)`."""
        tau = np.full((self._fields, len(self._known)), self.slope)
        tau[0] = np.where(self._known, self.known, self.missing)
        return tau

    @property
    def count(self) -> int:
        """The number of flat steps per linearisation: enough to repay its cost, and more if τ is small."""
        return int(min(max(0.4 / self.known, 10), 50))

    def _towards(self, step: float, primal: Array, dual: Array) -> float:
        """Return `step` moved halfway, geometrically, to the value that these movements suggest."""
        moved, pushed = np.sqrt(np.sum(primal**2, dtype=float)), np.sqrt(np.sum(dual**2, dtype=float))
        if moved == 0 or pushed == 0:
            return step
        ratio = np.clip(self._gain * moved / (pushed * step), 1 / _MOST_CHANGE, _MOST_CHANGE)
        return step * float(np.sqrt(ratio))

    def calm(self) -> None:
        """Shorten the missing voxels' step, for the last iterations, in which they only come to rest."""
        self.missing = max(0.3 * self.missing, self.known)

    def adapt(self, primal: Array, dual: Array) -> None:
        """Update the steps from how far each unknown, `(fields, n)`, and dual, `(rows, n)`, just moved."""
        axes = len(self._near_hole)
        moves, edges = primal[0], dual[:axes]
        known = self._towards(self.known, _KNOWN_MOVES * moves[self._known], edges)
        self.known = min(max(known, self._floor), 1)
        missing = self._towards(self.missing, moves[~self._known], edges[self._near_hole])
        self.missing = max(min(missing, self._hole_ceiling), self.known)
        slope = self._towards(self.slope, primal[1:], dual[axes:])
        self.slope = max(min(slope, self._hole_ceiling * 2), self.known / 10)
