"""The carrier of a phase: a smooth, unwrapped angle that continues the fringes through holes.

Interpolating the angles themselves would fade a steep ramp to its mean. So, in and around the holes:

1. Take the step to the next voxel along each axis as a complex number of length 1, and average it locally.
   Its angle is the fringes' frequency, which no wrap disturbs.
2. Carry that into the holes as a harmonic function.
3. Integrate it by least squares, as Ghiglia and Romero (1994) unwrap a phase.

What is left of the known angles is then smooth, and is filled like any other value.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.progress import checkpoint

# Chosen by hand; not tuned on recorded data.
_WIDTH = 1.5  # voxels: the blur averages a few dozen steps, over which a frequency hardly changes
RIDGE = 1e-9  # added to a graph Laplacian's diagonal, to make it definite where nothing fixes the level


def _solve(matrix: sparse.csr_array, right_side: Array) -> Array:
    definite = matrix + RIDGE * sparse.eye_array(len(right_side))
    return cg(definite, right_side, rtol=1e-9, maxiter=3000, callback=lambda _: checkpoint())[0]


def carrier(angles: Array, known: Array, around: Array) -> Array:
    """Return the carrier in radians on the grid, 0 beyond the mask `around`. Only `known` angles are read."""
    graph = Graph(around, (1.0,) * around.ndim)
    (tails, heads, _), rows = graph.edges, np.nonzero(graph.weight)[0]
    ones, edge = np.ones(len(tails)), np.arange(len(tails))
    differences = sparse.csr_array(
        (np.append(ones, -ones), (np.append(edge, edge), np.append(heads, tails))), (len(tails), graph.size)
    )
    laplacian, is_known = differences.T @ differences, known[around]
    phasors = np.where(is_known, np.exp(1j * np.where(is_known, angles[around], 0)), 0)
    frequencies = np.zeros(len(tails))
    for row in range(graph.axes):
        along, steps = rows == row, np.zeros(around.shape, complex)
        # A step lies between two voxels, and counts for both.
        for ends in (tails[along], heads[along]):
            steps.flat[graph.voxels[ends]] += phasors[heads[along]] * phasors[tails[along]].conj()
        local = ndimage.gaussian_filter(steps, _WIDTH, mode="constant")[around] * is_known
        local /= np.abs(local) + 1e-300
        in_holes = laplacian[~is_known][:, ~is_known].astype(complex)
        local[~is_known] = _solve(in_holes, -(laplacian @ local)[~is_known])
        frequencies[along] = np.angle(local[tails[along]] + local[heads[along]])
    unwrapped = np.zeros(around.shape)
    unwrapped[around] = _solve(laplacian, differences.T @ frequencies)
    return unwrapped
