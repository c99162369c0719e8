"""The energies. E(u) = Σ_known data(d(f, u)) + α · regulariser(u)."""

from dataclasses import dataclass, field

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.energies.terms import Distance, Penalty, Squared

# Limits on a tensor's data weight, which is its size over the median size. Chosen by hand.
_WEIGHT_LIMITS = (0.05, 2)


@dataclass(frozen=True)
class Energy:
    """An energy to minimise. The default is the paper's total variation: ½ Σ d(f, u)² + α Σ w·d(u_i, u_j)."""

    alpha: float
    data: Penalty = field(default_factory=lambda: Squared(0.5))
    edge: Penalty = field(default_factory=Distance)
    isotropic: bool = False  # one norm over all of a voxel's forward edges
    second_order: float = 0.0  # TGV's weight on the change of slope, as a multiple of α
    weighted: bool = False  # the data term is weighted by each tensor's size

    @property
    def sums_over_edges(self) -> bool:
        """Whether the energy is a plain sum over voxels and edges, as the paper's solvers need."""
        return not (self.isotropic or self.second_order or self.weighted)

    def data_weights(self, problem: Problem) -> Array:
        """Return each voxel's data weight, `(n,)`.

        Additive noise moves a small tensor further than a large one, so a `weighted` energy gives it less
        weight.
        """
        if not self.weighted:
            return problem.data_weights()
        scale = problem.manifold.log_scale(problem.data)
        return problem.data_weights() * np.exp(scale - problem.usual_scale).clip(*_WEIGHT_LIMITS)

    def value(self, problem: Problem, points: Array, smoothing: float = 0.0) -> float:
        """Return the energy at the points, with corners rounded off by `smoothing`.

        This is valid only if the energy `sums_over_edges`. The primal-dual solver evaluates the others.
        """
        fidelity = self.data.smoothed_value(problem.distances(points, problem.data), smoothing)
        total = float((fidelity * problem.data_weights())[problem.anchored].sum())
        if not self.alpha:
            return total
        edges = self.edge.smoothed_value(problem.edge_lengths(points), smoothing)
        return total + float(self.alpha * np.sum(problem.graph.edges[2] * edges))
