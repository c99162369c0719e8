"""The energies. E(u) = Σ_known data(d(f, u)) + α · regulariser(u)."""

from dataclasses import dataclass, field

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.energies.terms import Distance, Penalty, Squared


@dataclass(frozen=True)
class Energy:
    """By default the paper's: ½ Σ d(f, u)² + α Σ w·d(u_i, u_j)."""

    alpha: float
    data: Penalty = field(default_factory=lambda: Squared(0.5))
    edge: Penalty = field(default_factory=Distance)
    isotropic: bool = False  # one norm over all of a voxel's forward edges
    second_order: float = 0.0  # TGV's weight on the change of slope, as a multiple of α
    weighted: bool = False

    @property
    def sums_over_edges(self) -> bool:
        return not (self.isotropic or self.second_order or self.weighted)

    def data_weights(self, problem: Problem) -> Array:
        """Additive noise moves a small tensor further than a large one, so it may be trusted less."""
        if not self.weighted:
            return problem.data_weights()
        scale = problem.manifold.log_scale(problem.data)
        return problem.data_weights() * np.exp(scale - problem.usual_scale).clip(0.05, 2)

    def value(self, problem: Problem, points: Array, smoothing: float = 0.0) -> float:
        """Where it `sums_over_edges`. The solvers of the others report them."""
        fidelity = self.data.smoothed_value(problem.distances(points, problem.data), smoothing)
        total = float((fidelity * problem.data_weights())[problem.anchored].sum())
        if not self.alpha:
            return total
        edges = self.edge.smoothed_value(problem.edge_lengths(points), smoothing)
        return total + float(self.alpha * np.sum(problem.graph.edges[2] * edges))
