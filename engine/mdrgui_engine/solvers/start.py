"""Where a run starts on a manifold whose energy has local minima.

Noise winds some loops of neighbours once around the circle, and no small move unwinds them. Averaging in the
flat space around the manifold does:

1. Average each voxel with its neighbours there, again and again. An angle's neighbours are first turned back
   by the local slope, or steep fringes would fade.
2. After 1, 2, 4 and 8 rounds, take the nearest points of the manifold.
3. Start from those that have the least energy, or from the data if that has less.
"""

from dataclasses import replace

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.manifolds.base import Compact
from mdrgui_engine.manifolds.circle import Circle
from mdrgui_engine.progress import checkpoint
from mdrgui_engine.solvers.iterate import Iterate

_ROUNDS = (1, 2, 4, 8)
_SLOPE_ROUNDS = 16  # which average a slope over about two voxels to each side


def _averaged(graph: Graph, field: Array, links: Array) -> Array:
    """`links` are each edge's weight, and for angles also the turn along it."""
    checkpoint()
    ahead, behind = graph.at_heads(field) * links.conj(), graph.incoming(field[:, None] * links)
    return (2 * field + (ahead + behind).sum(1)) / (2 + 2 * graph.axes)


def _slopes(graph: Graph, phasors: Array) -> Array:
    steps = graph.at_heads(phasors[0]) * phasors.conj() * (graph.weight > 0)
    for _ in range(_SLOPE_ROUNDS):
        steps = _averaged(graph, steps, graph.weight)
    return steps / (np.abs(steps) + 1e-300)


def good_start(problem: Problem, energy: Energy) -> Iterate | None:
    """None stands for the data."""
    manifold, graph = problem.manifold, problem.graph
    if not isinstance(manifold, Compact) or not energy.alpha or not graph.size:
        return None
    problem.fill_all()
    plain = replace(energy, isotropic=False, second_order=0.0, weighted=False)
    field, links = manifold.embedded(problem.data), graph.weight
    if is_angle := isinstance(manifold, Circle):
        field = field[:1] + 1j * field[1:]
        links = links * _slopes(graph, field)
    field = field * (1 if problem.voxel_weights is None else problem.voxel_weights[graph.domain])
    best, least = None, plain.value(problem, problem.data)
    for done in range(1, _ROUNDS[-1] + 1):
        field = _averaged(graph, field, links)
        if done in _ROUNDS:
            nearest = blockwise(manifold.nearest, np.vstack([field.real, field.imag]) if is_angle else field)
            # By the geodesic, a point keeps its sign and takes its frame along.
            points = blockwise(lambda x, y: manifold.geodesic(x, y, 1.0), problem.data, nearest)
            if (value := plain.value(problem, points)) >= least:
                break
            best, least = Iterate(problem, points, np.inf, float), value
    return best
