"""The Karcher mean, by gradient descent."""

import numpy as np

from engine.arrays import Array, blockwise, norm
from engine.manifolds.base import Manifold

_MAX_STEPS = 200


def karcher_mean(manifold: Manifold, stack: Array, start: Array, tol: float = 1e-12) -> Array:
    """The mean of each voxel's points in `stack`, `(k, count, n)`, to within the distance `tol`."""
    mean, unsettled = start, None
    for _ in range(_MAX_STEPS):
        now = mean if unsettled is None else mean[:, unsettled]
        count = stack.shape[1]
        logs = blockwise(manifold.log, np.tile(now, count), stack.reshape(len(stack), -1))
        logs = logs.reshape(manifold.dim, count, -1)
        # The Hessian lies between 1 and 1 + excess, which gives the best safe step and its error.
        excess = manifold.excess_stiffness(norm(logs)).mean(0)
        step = logs.mean(1) * (2 / (2 + excess))
        moved = blockwise(manifold.exp, now, step)
        again = np.flatnonzero(norm(step) * excess > 2 * tol)
        if unsettled is None:
            mean, unsettled = moved, again
        else:
            mean[:, unsettled] = moved
            unsettled = unsettled[again]
        if not again.size:
            break
        stack = np.take(stack, again, axis=-1)
    return mean
