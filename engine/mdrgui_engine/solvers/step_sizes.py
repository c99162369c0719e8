"""Step sizes for the flat problem, which tune themselves."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.problem import Problem


class StepSizes:
    """One primal step for known voxels, one for missing ones and one for TGV's slopes.

    Each follows the ratio of primal to dual movement, as Chambolle and Pock's error bound suggests.
    """

    def __init__(self, problem: Problem, roughness: float, alpha: float, fields: int) -> None:
        graph, self._known = problem.graph, problem.known
        self._near_hole = ~(self._known & graph.at_heads(self._known))
        self._gain = 1 / np.sqrt(4 * graph.axes)
        travel = min(roughness / alpha, 1e100) if alpha else 1.0  # primal distance for each unit of dual
        # A large α joins the whole image, and its slowest mode is damped best by a step of about 2/length.
        length = max(graph.domain.shape)
        self._floor, self._hole_ceiling = min(0.3 / length, 0.1), travel / 2
        self.known = min(max(0.03 * travel, 2 / length), 0.4)
        self.missing = max(0.15 * travel, self.known)
        self.slope, self._fields = self.known / 2, fields

    @property
    def tau(self) -> Array:
        tau = np.full((self._fields, len(self._known)), self.slope)
        tau[0] = np.where(self._known, self.known, self.missing)
        return tau

    @property
    def count(self) -> int:
        """Flat steps for each linearisation: more where they are short."""
        return int(min(max(0.4 / self.known, 10), 50))

    def _towards(self, step: float, primal: Array, dual: Array) -> float:
        moved, pushed = np.sqrt(np.sum(primal**2, dtype=float)), np.sqrt(np.sum(dual**2, dtype=float))
        if moved == 0 or pushed == 0:
            return step
        return step * float(np.sqrt(np.clip(self._gain * moved / (pushed * step), 0.1, 10)))

    def calm(self) -> None:
        """For the last iterations, when holes have only to come to rest."""
        self.missing = max(0.3 * self.missing, self.known)

    def adapt(self, primal: Array, dual: Array) -> None:
        """From how far each unknown, `(fields, n)`, and each dual, `(rows, n)`, has just moved."""
        axes = len(self._near_hole)
        moves, edges = primal[0], dual[:axes]
        self.known = min(max(self._towards(self.known, 0.7 * moves[self._known], edges), self._floor), 1)
        missing = self._towards(self.missing, moves[~self._known], edges[self._near_hole])
        self.missing = max(min(missing, self._hole_ceiling), self.known)
        slope = self._towards(self.slope, primal[1:], dual[axes:])
        self.slope = max(min(slope, self._hole_ceiling * 2), self.known / 10)
