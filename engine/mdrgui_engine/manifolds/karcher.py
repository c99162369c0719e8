"""The Karcher mean, by gradient descent."""

import numpy as np

from mdrgui_engine.arrays import BLOCK, Array, in_blocks, norm
from mdrgui_engine.manifolds.base import Manifold

_MAX_STEPS = 200


def _step(manifold: Manifold, stack: Array, mean: Array) -> tuple[Array, Array]:
    """The next estimate, and a bound on its error."""
    count = stack.shape[1]
    logs = manifold.log(np.tile(mean, count), stack.reshape(len(stack), -1)).reshape(manifold.dim, count, -1)
    # The Hessian lies between 1 and 1 + excess, which gives the best safe step and its error.
    distances = norm(logs)
    excess, lack = manifold.excess_stiffness(distances).mean(0), manifold.lacking_stiffness(distances)
    step = logs.mean(1) * (2 / (2 + excess))
    return manifold.exp(mean, step), norm(step) * (excess / 2 + (np.mean(lack, 0) if np.ndim(lack) else 0))


def karcher_mean(manifold: Manifold, stack: Array, start: Array, tol: float = 1e-12) -> Array:
    """The mean of each voxel's points in `stack`, `(k, count, n)`, to within the distance `tol`."""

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

    # Blocks of about the usual bytes: points with few coordinates come in longer ones.
    return np.hstack(in_blocks(descend, stack.shape[-1], max(6 * BLOCK // stack[..., 0].size, 1)))


def middle_of(manifold: Manifold, points: Array) -> Array:
    """The mean of a sample of these points, `(k, 1)`."""
    sample = points[:, :: points.shape[-1] // 500 + 1, None]
    return karcher_mean(manifold, sample, sample[:, 0], tol=1e-9)
