"""Diffusion tensors as plain components, in which the noise of a fit is additive.

The affine-invariant metric exaggerates that noise near the cone's edge, and has no place for what falls
outside. Among components, a tensor with a slightly negative eigenvalue keeps its direction.
"""

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.manifolds import sym3

COMPONENT_WEIGHTS = np.sqrt([1, 1, 1, 2, 2, 2])[:, None]
# In median mean diffusivities.
_USABLE = (-0.7, 0.1)  # a tensor with its smallest or largest eigenvalue below these tells nothing
FLOOR = 0.05  # no eigenvalue of an estimate is smaller, unless the input's was
_ROD_WIDTH = 0.25  # which gives an FA of 0.77
_LEAST_RATIO = 2e-5  # of the smallest eigenvalue to the largest: twice what counts as singular


def to_components(tensors: Array) -> Array:
    """`(6, n)`, scaled so that their norm is the matrix's."""
    return sym3.from_matrices(tensors) * COMPONENT_WEIGHTS


def to_tensors(components: Array) -> Array:
    return sym3.to_matrices(components / COMPONENT_WEIGHTS)


def typical_md(tensors: Array) -> float:
    return float(np.median(np.trace(tensors, axis1=1, axis2=2))) / 3


def eigenvalues(components: Array) -> Array:
    """In rising order, for components of about size 1."""
    return blockwise(lambda part: sym3.eigenvalues(part / COMPONENT_WEIGHTS), components)


def usable(components: Array) -> Array:
    """Which tensors, in units of the typical MD, are worth reading although they may not be valid."""
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.abs(components).max(0) < 1e6
    low, _, high = eigenvalues(np.where(finite, components, 0))
    return finite & (low > _USABLE[0]) & (high > _USABLE[1])


def with_power(components: Array, lost_power: Array) -> Array:
    """A mean is less anisotropic than the tensors that it averages. `lost_power` is added back to the squared
    norm of the trace-free part, but at most doubles that part, since a round tensor has no shape to scale.
    """
    spread = trace_free(components)
    gain = np.sqrt(1 + lost_power / np.maximum((spread**2).sum(0), 1e-30)).clip(max=2)
    return components + (gain - 1) * spread


def trace_free(components: Array) -> Array:
    return components - np.array([1, 1, 1, 0, 0, 0])[:, None] * components[:3].mean(0)


def valid_tensors(components: Array, floor: Array) -> Array:
    """`(n, 3, 3)` from estimates of the components, with no eigenvalue below `floor`."""

    def work(components: Array, floor: Array) -> Array:
        values, vectors = sym3.eigensystem(components / COMPONENT_WEIGHTS)
        values = np.maximum(values, np.maximum(floor, _LEAST_RATIO * values[2]))
        return np.einsum("kin,kjn->ijn", values[:, None] * vectors, vectors)

    tensors = blockwise(work, components, floor).transpose(2, 0, 1)
    return (tensors + tensors.mT) / 2


def rods(vectors: Array) -> Array:
    """Tensors along these vectors `(..., 3)`, with the shape of white matter's. Zeros stay zeros."""
    with np.errstate(invalid="ignore", divide="ignore"):
        outer = vectors[..., None] * vectors[..., None, :] / (vectors**2).sum(-1)[..., None, None]
    return np.nan_to_num(outer + _ROD_WIDTH * np.eye(3))


def rotated(tensors: Array, rotation: Array) -> Array:
    """Q D Qᵀ. Two-dimensional tensors take Q's upper left corner, if Q keeps their plane."""
    n = tensors.shape[-1]
    q = rotation[:n, :n]
    if (
        n not in (2, 3)
        or np.allclose(q, np.eye(n), rtol=0, atol=1e-14)
        or not np.allclose(q @ q.T, np.eye(n), atol=1e-3)
    ):
        return tensors
    with np.errstate(invalid="ignore"):
        flat = tensors.reshape(-1, n * n) @ np.kron(q, q).T
    mirror = np.arange(n * n).reshape(n, n)
    return flat[:, np.minimum(mirror, mirror.T)].reshape(tensors.shape)
