"""Diffusion tensors as six plain components, `(6, n)`, in which the noise of a fit is additive.

The affine-invariant metric exaggerates that noise in nearly singular tensors, and cannot represent indefinite
ones. As components, a tensor with a slightly negative eigenvalue still shows its direction.
"""

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.manifolds import sym3

COMPONENT_WEIGHTS = np.sqrt([1, 1, 1, 2, 2, 2])[:, None]
# Chosen by hand. _USABLE and FLOOR are in units of the median MD.
_USABLE = (-0.7, 0.1)  # the least values of a usable tensor's smallest and largest eigenvalue
FLOOR = 0.05  # the smallest eigenvalue of an estimate, unless the input's was smaller
_ROD_WIDTH = 0.25  # the two short eigenvalues of `rods`, whose long one is then 1.25. The FA is 0.77.
_LEAST_RATIO = 2e-5  # the smallest eigenvalue over the largest. Derived: twice what counts as singular.
_MOST_GAIN = 1.15  # of `with_power`. Set on the scans of docs/quality.md: more adds noise to grey matter.


def to_components(tensors: Array) -> Array:
    """Return xx, yy, zz, √2·xy, √2·xz and √2·yz as `(6, n)`. Their norm is the matrix's Frobenius norm."""
    return sym3.from_matrices(tensors) * COMPONENT_WEIGHTS


def to_tensors(components: Array) -> Array:
    """Return the tensors `(n, 3, 3)` that have these components."""
    return sym3.to_matrices(components / COMPONENT_WEIGHTS)


def typical_md(tensors: Array) -> float:
    """Return the median mean diffusivity (MD) of tensors `(n, 3, 3)`."""
    return float(np.median(np.trace(tensors, axis1=1, axis2=2))) / 3


def eigenvalues(components: Array) -> Array:
    """Return the eigenvalues `(3, n)` in ascending order. The components must be of order 1."""
    return blockwise(lambda part: sym3.eigenvalues(part / COMPONENT_WEIGHTS), components)


def usable(components: Array) -> Array:
    """Return which tensors carry information, even if they are indefinite. The unit is the median MD."""
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.abs(components).max(0) < 1e6
    low, _, high = eigenvalues(np.where(finite, components, 0))
    return finite & (low > _USABLE[0]) & (high > _USABLE[1])


def with_power(components: Array, lost_power: Array) -> Array:
    """Return the components with `lost_power` added to the squared norm of their trace-free part.

    This makes up for the anisotropy that averaging loses. The trace-free part grows by at most 15%, because a
    nearly isotropic tensor has no reliable shape to scale up.
    """
    spread = trace_free(components)
    gain = np.sqrt(1 + lost_power / np.maximum((spread**2).sum(0), 1e-30)).clip(max=_MOST_GAIN)
    return components + (gain - 1) * spread


def trace_free(components: Array) -> Array:
    return components - np.array([1, 1, 1, 0, 0, 0])[:, None] * components[:3].mean(0)


def valid_tensors(components: Array, floor: Array) -> Array:
    """Return positive definite tensors `(n, 3, 3)`, by raising each one's eigenvalues to its `floor`."""

    def work(components: Array, floor: Array) -> Array:
        values, vectors = sym3.eigensystem(components / COMPONENT_WEIGHTS)
        values = np.maximum(values, np.maximum(floor, _LEAST_RATIO * values[2]))
        return np.einsum("kin,kjn->ijn", values[:, None] * vectors, vectors)

    tensors = blockwise(work, components, floor).transpose(2, 0, 1)
    return (tensors + tensors.mT) / 2


def rods(vectors: Array) -> Array:
    """Return prolate tensors like those of white matter along vectors `(..., 3)`. Zero vectors give zeros."""
    with np.errstate(invalid="ignore", divide="ignore"):
        outer = vectors[..., None] * vectors[..., None, :] / (vectors**2).sum(-1)[..., None, None]
    return np.nan_to_num(outer + _ROD_WIDTH * np.eye(3))


def rotated(tensors: Array, rotation: Array) -> Array:
    """Return Q D Qᵀ for each tensor D and the 3×3 rotation Q.

    2×2 tensors are rotated by Q's upper left corner. They are returned unchanged if Q does not keep their
    plane, and so are matrices of any other size.
    """
    n = tensors.shape[-1]
    q = rotation[:n, :n]
    if n not in (2, 3):
        return tensors
    if np.allclose(q, np.eye(n), rtol=0, atol=1e-14) or not np.allclose(q @ q.T, np.eye(n), atol=1e-3):
        return tensors
    with np.errstate(invalid="ignore"):
        flat = tensors.reshape(-1, n * n) @ np.kron(q, q).T
    mirror = np.arange(n * n).reshape(n, n)
    return flat[:, np.minimum(mirror, mirror.T)].reshape(tensors.shape)
