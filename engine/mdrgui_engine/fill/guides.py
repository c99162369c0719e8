"""Guides for the fill: at each voxel a 3×3 matrix in the grid's axes, long where the image continues."""

from typing import Literal, NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import Chart
from mdrgui_engine.grid.graph import Graph, ball
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.tensors.components import rods

# Set on holes in the Canon and Siemens repeat scans.
_NEIGHBOUR_WEIGHT = 0.3  # blurs the tensors by about half a voxel, since one noisy tensor would mislead
_STRETCH = 1.3  # the power of a guide's eigenvalues that gives the squared lengths of the covariance
_LONGEST = 10.0  # the greatest ratio of a guide's eigenvalues


class Guidance(NamedTuple):
    """How a kind of data is filled.

    The fill follows the long axes of diffusion tensors ("fibres"), the short axes of structure tensors
    ("structure"), or the edges in the values ("edges").
    """

    follow: Literal["fibres", "structure", "edges"] = "edges"
    chart: type[Chart] = Chart  # the coordinates in which the values are interpolated
    to_grid: Array | None = None  # the rotation from the tensors' axes to the grid's
    has_fringes: bool = False  # the values are angles, whose ramps run on through a hole


def _inverse(matrices: Array) -> Array:
    """Return the inverses up to a factor, regularised so that singular matrices have one too."""
    size = np.trace(matrices, axis1=1, axis2=2)[:, None, None] + 1e-300
    return np.linalg.inv(matrices / size + np.eye(matrices.shape[-1]) / _LONGEST**2)


def _guides_from_tensors(graph: Graph, tensors: Array, guidance: Guidance, voxels: Array) -> Array:
    """Return guides `(n, 3, 3)` from the slightly blurred tensors, inverted for structure tensors."""
    around = graph.neighbours(voxels, ball(graph.domain.shape, 1)[1:])
    blurred = tensors[voxels] + np.einsum("nk,nkij->nij", _NEIGHBOUR_WEIGHT * (around >= 0), tensors[around])
    if guidance.follow == "structure":
        blurred = _inverse(blurred)
    n, guides = tensors.shape[-1], np.zeros((len(voxels), 3, 3))
    guides[:, 2, 2] = np.trace(blurred, axis1=1, axis2=2) / n
    guides[:, :n, :n] = blurred
    return guides if guidance.to_grid is None else guidance.to_grid @ guides @ guidance.to_grid.T


def _guides_from_edges(graph: Graph, coordinates: Array, steps: Array, voxels: Array) -> Array:
    """Return guides `(n, 3, 3)`: the inverse structure tensors of planes fitted to the neighbours."""
    offsets = ball(graph.domain.shape, 5)[1:]
    around = graph.neighbours(voxels, offsets)
    displacements = np.pad(offsets, ((0, 0), (0, 3 - offsets.shape[1]))) * steps * (around >= 0)[..., None]
    changes = coordinates[around] - coordinates[voxels, None]
    slopes = np.linalg.solve(displacements.mT @ displacements + np.eye(3), displacements.mT @ changes)
    structure = slopes @ slopes.mT
    usual = np.median(np.trace(structure, axis1=1, axis2=2))  # slopes no steeper than this show no edge
    return _inverse(structure + (usual + 1e-100) * np.eye(3))


def guides_at(
    graph: Graph, values: Array, coordinates: Array, guidance: Guidance, steps: Array, voxels: Array
) -> Array:
    """Return the guides at `voxels` as components `(len(voxels), 6)`, with trace 1.

    The graph, the values and the coordinates are those of the known voxels.
    """
    if guidance.follow == "edges":
        guides = _guides_from_edges(graph, coordinates, steps, voxels)
    else:
        guides = _guides_from_tensors(graph, values if values.ndim == 3 else rods(values), guidance, voxels)
    parts = sym3.from_matrices(guides)
    return (parts / parts[:3].sum(0)).T


def metrics_of(guides: Array) -> Array:
    """Return the shape of the covariance, `(6, ...)` with determinant 1, for guides `(..., 6)`."""
    lengths, axes = sym3.eigensystem(guides.reshape(-1, 6).T)
    lengths = np.maximum(lengths, np.maximum(lengths[2], 1e-9) / _LONGEST) ** _STRETCH
    lengths /= np.cbrt(lengths.prod(0))
    metrics = sym3.from_matrices(np.einsum("kin,kjn->nij", lengths[:, None] * axes, axes))
    return metrics.reshape(6, *guides.shape[:-1]).astype(np.float32)
