"""The energies. E(u) = Σ_known data(d(f, u)) + α · regulariser(u)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.problem import Problem
from engine.terms import Distance, Huber, Penalty, Squared


@dataclass(frozen=True)
class Energy:
    """By default the paper's: ½ Σ d(f, u)² + α Σ w·d(u_i, u_j)."""

    alpha: float
    data: Penalty = field(default_factory=lambda: Squared(0.5))
    edge: Penalty = field(default_factory=Distance)
    isotropic: bool = False  # one norm over all of a voxel's forward edges
    second_order: float = 0.0  # TGV's weight on the change of slope, as a multiple of α
    weighted: bool = False

    def data_weights(self, problem: Problem) -> Array:
        """Additive noise moves a small tensor further than a large one, so it may be trusted less."""
        if not self.weighted:
            return problem.known
        scale = problem.manifold.log_scale(problem.data)
        return problem.known * np.exp(scale - np.median(scale[problem.known])).clip(0.05, 2)

    def value(self, problem: Problem, points: Array, smoothing: float = 0.0) -> float:
        """For energies that are a sum over edges. The primal-dual solver reports the others."""
        fidelity = self.data.smoothed_value(problem.distances(points, problem.data), smoothing)
        edges = self.edge.smoothed_value(problem.edge_lengths(points), smoothing)
        return float(fidelity[problem.known].sum() + self.alpha * np.sum(problem.graph.edges[2] * edges))


class Model(NamedTuple):
    summary: str
    energy: Callable[[float, float], Energy]  # from α and δ
    solvers: tuple[str, ...]  # "auto" takes the first
    first_guess: Callable[[float], float] = lambda noise: noise / 2  # where the search for α starts


_ALL = ("primal-dual", "pdra", "cppa", "hqma")

MODELS = {
    "tv": Model("Total variation, the paper's model", lambda alpha, delta: Energy(alpha), _ALL),
    "isotropic": Model(
        "Total variation that favours no grid direction",
        lambda alpha, delta: Energy(alpha, isotropic=True),
        ("primal-dual",),
    ),
    "huber": Model(
        "Total variation that leaves steps below δ smooth",
        lambda alpha, delta: Energy(alpha, edge=Huber(delta)),
        _ALL,
    ),
    "tgv": Model(
        "Second-order total variation, which keeps gradual changes",
        lambda alpha, delta: Energy(alpha, isotropic=True, second_order=0.5, weighted=True),
        ("primal-dual",),
        lambda noise: noise,
    ),
    "tv-l1": Model(
        "Total variation with an L1 data term, for outliers",
        lambda alpha, delta: Energy(alpha, data=Distance()),
        _ALL,
        lambda noise: 0.35,
    ),
    "quadratic": Model(
        "Squared distances between neighbours, which blurs edges",
        lambda alpha, delta: Energy(alpha, edge=Squared(1.0)),
        _ALL,
        lambda noise: 0.1,
    ),
    "nlmmse": Model(
        "Averages similar patches; the best for real scans",
        lambda alpha, delta: Energy(0.0),
        ("patches",),
        lambda noise: 1.1 * noise,
    ),
}
