"""The noise level of an image, from the image alone."""

from functools import reduce
from itertools import combinations, product

import numpy as np
from scipy.special import chdtri

from mdrgui_engine.arrays import Array, blockwise, dot, gather
from mdrgui_engine.problem import Problem

_SAMPLE = 6000
_ENOUGH = 30


def _differences(problem: Problem, axes: tuple[int, ...], stencil: tuple[int, ...]) -> Array:
    """The mixed difference along these axes, scaled to pass white noise unchanged, wherever all is known."""
    graph = problem.graph
    steps = np.array(list(product(range(len(stencil)), repeat=len(axes))))
    offsets = np.zeros((len(steps), graph.domain.ndim), int)
    offsets[:, axes] = steps - 1
    centres = np.flatnonzero(problem.known)
    if len(centres) > _SAMPLE:
        centres = np.sort(np.random.default_rng(0).choice(centres, _SAMPLE, replace=False))
    around = graph.neighbours(centres, offsets)
    whole = ((around >= 0) & problem.known[around]).all(1)
    centres, around = centres[whole], around[whole]
    logs = blockwise(
        lambda i, j: problem.manifold.log(gather(problem.data, i), gather(problem.data, j)),
        np.repeat(centres, len(steps)),
        around.ravel(),
    )
    weights = reduce(np.kron, [np.array(stencil, float)] * len(axes))
    return logs.reshape(len(logs), *around.shape) @ (weights / np.linalg.norm(weights))


def noise_level(problem: Problem) -> float:
    """The standard deviation of white noise along each tangent direction; 0 if it cannot be told.

    High mixed differences cancel smooth structure and edges along the grid, and the median ignores the rest.
    Thin or scattered images fall back on smaller stencils.
    """
    best = np.empty((0, 0))
    for stencil, order in product([(1, -2, 1), (1, -1)], range(problem.graph.axes, 0, -1)):
        for axes in combinations(problem.graph.grid_axes, order):
            if (found := _differences(problem, axes, stencil)).shape[1] > best.shape[1]:
                best = found
        if best.shape[1] >= _ENOUGH:
            break
    if not best.size:
        return 0.0
    # Anatomy leaks mostly into one direction, such as the tensors' size, so the loudest is left out.
    if len(best) > 2 and best.shape[1] >= _ENOUGH:
        best = np.linalg.eigh(best @ best.T)[1][:, :-1].T @ best
    return float(np.sqrt(np.median(dot(best, best)) / chdtri(len(best), 0.5)))
