"""How far the volumes of a scan lie apart, from head motion and eddy currents.

A volume that is displaced by the field u has residuals of about u · ∇P, where P is the volume that the fit
predicts. So regress each volume's residuals on ∇P times the terms of an affine field. That holds for
displacements of up to about a voxel, and underestimates larger ones. An image with few edges determines u
poorly, and the fit's misfit then passes for motion. So u counts only if it explains much of the residuals.
"""

import numpy as np

from mdrgui_engine.dwi.denoising import FittedScan
from mdrgui_engine.grid.parts import thinned

# Chosen by hand:
_SAMPLE, _LEAST = 4000, 500  # voxels in the regression, and the fewest that determine it
_THICK = 8  # voxels. Across a thinner slab, motion cannot be told from differences between the slices.
_EXPLAINED = 0.1  # of the residuals' power. Set on the scans and simulations of benchmarks/dwi.py.


def motion_of(scan: FittedScan) -> float:
    """Return the RMS displacement of the volumes from each other, in voxels, or 0 if none is evident."""
    graph = scan.graph
    axes = [axis for axis in graph.grid_axes if graph.domain.shape[axis] >= _THICK]
    steps = np.eye(graph.domain.ndim, dtype=int)[axes]
    voxels = thinned(np.flatnonzero(scan.known), 2 * _SAMPLE)
    around = graph.neighbours(voxels, np.vstack([steps, -steps]))
    inner = ((around >= 0) & scan.known[around]).all(1)
    if not axes or np.count_nonzero(inner) < _LEAST:
        return 0.0
    voxels, around = thinned(voxels[inner], _SAMPLE), thinned(around[inner], _SAMPLE)
    ahead, behind = np.split(np.array([scan.residuals(column)[0] for column in around.T]), 2)
    places = np.array(np.unravel_index(graph.voxels[voxels], graph.domain.shape), float)[axes]
    # The terms are orthonormal over the voxels, so the coefficients' norm is the RMS displacement.
    terms = np.linalg.qr(np.vstack([np.ones(len(voxels)), places]).T)[0].T * np.sqrt(len(voxels))
    residuals, squares, explained = scan.residuals(voxels)[1], [], []
    for volume in np.flatnonzero(scan.fitted):
        columns = ((ahead[:, volume] - behind[:, volume])[:, None] / 2 * terms).reshape(-1, len(voxels)).T
        coefficients = np.linalg.lstsq(columns, residuals[volume], rcond=None)[0]
        squares.append(coefficients @ coefficients)
        explained.append(np.sum((columns @ coefficients) ** 2))
    is_evident = sum(explained) > _EXPLAINED * np.sum(residuals[scan.fitted] ** 2)
    return float(np.sqrt(np.mean(squares))) if is_evident else 0.0
