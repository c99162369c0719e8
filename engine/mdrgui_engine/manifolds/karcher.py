"""The Karcher mean, by gradient descent."""

import numpy as np

from mdrgui_engine.arrays import BLOCK, Array, in_blocks, norm
from mdrgui_engine.manifolds.base import Manifold

_MAX_STEPS = 200  # of gradient descent, as a safeguard. Chosen by hand.
_SAMPLE = 500  # the most points that `middle_of` averages. Chosen by hand.


def _step(manifold: Manifold, stack: Array, mean: Array) -> tuple[Array, Array]:
    """Return the estimate of the mean after one gradient step, and a bound on its error."""
    count = stack.shape[1]
    logs = manifold.log(np.tile(mean, count), stack.reshape(len(stack), -1)).reshape(manifold.dim, count, -1)
    # The Hessian lies between 1 and 1 + excess, which gives the best safe step and its error.
    distances = norm(logs)
    excess, lack = manifold.excess_stiffness(distances).mean(0), manifold.lacking_stiffness(distances)
    step = logs.mean(1) * (2 / (2 + excess))
    return manifold.exp(mean, step), norm(step) * (excess / 2 + (np.mean(lack, 0) if np.ndim(lack) else 0))


def karcher_mean(manifold: Manifold, stack: Array, start: Array, tol: float = 1e-12) -> Array:
    """Return each voxel's mean `(k, n)` of its points in `stack`, `(k, count, n)`, to within `tol`."""

    def descend(block: slice) -> Array:
        points = stack[..., block]
        mean, error = _step(manifold, points, start[:, block])
        unsettled = np.flatnonzero(error > tol)
        for _ in range(_MAX_STEPS):
            if not unsettled.size:
                break
            mean[:, unsettled], error = _step(manifold, points.take(unsettled, -1), mean.take(unsettled, -1))
            unsettled = unsettled[error > tol]
        return mean

    # A block holds as many numbers as a usual block of 3×3 tensors, which have six each.
    return np.hstack(in_blocks(descend, stack.shape[-1], max(6 * BLOCK // stack[..., 0].size, 1)))


def middle_of(manifold: Manifold, points: Array) -> Array:
    """Return the Karcher mean, `(k, 1)`, of an evenly spaced sample of the points."""
    sample = points[:, :: points.shape[-1] // _SAMPLE + 1, None]
    return karcher_mean(manifold, sample, sample[:, 0], tol=1e-9)
