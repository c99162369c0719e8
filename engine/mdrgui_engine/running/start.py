"""Where a run starts on a manifold whose energy has local minima.

Noise winds some loops of neighbours once around the circle, and no small move unwinds them. In the flat space
around the manifold the energy is convex and has no such traps. So restore there roughly, at the same α, and
take the nearest points. If a steep ramp makes that worse than the data, as the energy shows, keep the data.
"""

from dataclasses import replace

import numpy as np

from mdrgui_engine.energies.models import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.manifolds import Euclidean
from mdrgui_engine.manifolds.base import Compact
from mdrgui_engine.solvers.iterate import Iterate
from mdrgui_engine.solvers.primal_dual import after_steps

_STEPS = 2  # after which few loops change


def good_start(problem: Problem, energy: Energy) -> Iterate | None:
    """None stands for the data."""
    manifold = problem.manifold
    if not isinstance(manifold, Compact) or energy.by_patches or not energy.alpha or not problem.graph.size:
        return None
    problem.fill_all()
    plain = replace(energy, isotropic=False, second_order=0.0, weighted=False)
    flat = problem.with_data(manifold.embedded(problem.data))
    flat.manifold = Euclidean(len(flat.data))
    found = manifold.nearest(after_steps(_STEPS, flat, plain).points)
    # Along the geodesic, each point keeps its sign and takes its frame along. Holes keep their fringes.
    points = manifold.geodesic(problem.data, found, problem.measured.astype(float))
    if plain.value(problem, points) >= plain.value(problem, problem.data):
        return None
    return Iterate(problem, points, np.inf, float)
