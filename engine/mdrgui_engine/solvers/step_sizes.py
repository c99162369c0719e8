"""Step sizes for the flat problem, which tune themselves.

Chambolle and Pock bound the error after k steps by (‖Δx‖²/τ + ‖Δy‖²/σ) / k, where Δx and Δy are the ways that
the primal and dual unknowns have to go. With στ‖K‖² = 1 that is least for τ = ‖Δx‖ / (‖K‖ ‖Δy‖). The ways
are unknown, so:

1. The first τ takes Δx to be a share of the image's roughness, and Δy to be α, the duals' bound.
2. After each linearisation τ moves halfway, geometrically, to the value that the last movements suggest.

Known voxels, missing voxels and TGV's slopes go very different ways, so each kind has its own τ. The shares
were chosen for the fewest iterations on the test problems. None of them changes the minimiser.
"""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem

_KNOWN_SHARE, _MISSING_SHARE = 0.03, 0.15  # of the roughness: the data term holds a known voxel close
_LONGEST_FIRST = 0.4  # the data term has stiffness 1, so longer steps for known voxels gain nothing
_KNOWN_MOVES = 0.7  # that stiffness also lets their moves count for less
_MOST_CHANGE = 10  # of the suggestion from the present step, so that one odd iteration does little harm


class StepSizes:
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
        tau = np.full((self._fields, len(self._known)), self.slope)
        tau[0] = np.where(self._known, self.known, self.missing)
        return tau

    @property
    def count(self) -> int:
        """Flat steps for each linearisation: enough to repay its cost, and more where they are short."""
        return int(min(max(0.4 / self.known, 10), 50))

    def _towards(self, step: float, primal: Array, dual: Array) -> float:
        moved, pushed = np.sqrt(np.sum(primal**2, dtype=float)), np.sqrt(np.sum(dual**2, dtype=float))
        if moved == 0 or pushed == 0:
            return step
        return step * float(
            np.sqrt(np.clip(self._gain * moved / (pushed * step), 1 / _MOST_CHANGE, _MOST_CHANGE))
        )

    def calm(self) -> None:
        """For the last iterations, when holes have only to come to rest."""
        self.missing = max(0.3 * self.missing, self.known)

    def adapt(self, primal: Array, dual: Array) -> None:
        """From how far each unknown, `(fields, n)`, and each dual, `(rows, n)`, has just moved."""
        axes = len(self._near_hole)
        moves, edges = primal[0], dual[:axes]
        self.known = min(
            max(self._towards(self.known, _KNOWN_MOVES * moves[self._known], edges), self._floor), 1
        )
        missing = self._towards(self.missing, moves[~self._known], edges[self._near_hole])
        self.missing = max(min(missing, self._hole_ceiling), self.known)
        slope = self._towards(self.slope, primal[1:], dual[axes:])
        self.slope = max(min(slope, self._hole_ceiling * 2), self.known / 10)
