"""The fringes that run through holes in a phase, as a smooth angle from which the known ones differ little.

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

_WIDTH = 1.5  # voxels: a few dozen steps, over which a frequency hardly changes
_ANCHOR = 1e-9  # makes a system definite where nothing else fixes its level


def _solved(matrix: sparse.csr_array, side: Array) -> Array:
    anchored = matrix + _ANCHOR * sparse.eye_array(len(side))
    return cg(anchored, side, rtol=1e-9, maxiter=3000, callback=lambda _: checkpoint())[0]


def carrier(angles: Array, known: Array, around: Array) -> Array:
    """On the grid, and 0 beyond the voxels `around`. Only the `known` angles are read."""
    graph = Graph(around, (1.0,) * around.ndim)
    (tails, heads, _), rows = graph.edges, np.nonzero(graph.weight)[0]
    ones, edge = np.ones(len(tails)), np.arange(len(tails))
    differences = sparse.csr_array(
        (np.append(ones, -ones), (np.append(edge, edge), np.append(heads, tails))), (len(tails), graph.size)
    )
    laplacian, seen = differences.T @ differences, known[around]
    phasors, frequencies = (
        np.where(seen, np.exp(1j * np.where(seen, angles[around], 0)), 0),
        np.zeros(len(tails)),
    )
    for row in range(graph.axes):
        own, steps = rows == row, np.zeros(around.shape, complex)
        # A step lies between two voxels, and speaks for both.
        for ends in (tails[own], heads[own]):
            steps.flat[graph.voxels[ends]] += phasors[heads[own]] * phasors[tails[own]].conj()
        local = ndimage.gaussian_filter(steps, _WIDTH, mode="constant")[around] * seen
        local /= np.abs(local) + 1e-300
        local[~seen] = _solved(laplacian[~seen][:, ~seen].astype(complex), -(laplacian @ local)[~seen])
        frequencies[own] = np.angle(local[tails[own]] + local[heads[own]])
    found = np.zeros(around.shape)
    found[around] = _solved(laplacian, differences.T @ frequencies)
    return found
