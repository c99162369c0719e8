"""Maps between the models of hyperbolic space, on `(k, n)` arrays.

Hyperboloid points have their time-like coordinate last, and half-space points their height.
"""

import numpy as np

from mdrgui_engine.arrays import Array, dot


def hyperboloid_to_ball(x: Array) -> Array:
    return x[:-1] / (1 + x[-1])


def ball_to_hyperboloid(y: Array) -> Array:
    square = dot(y, y)
    return np.vstack([2 * y, 1 + square]) / (1 - square)


def ball_to_half_space(x: Array) -> Array:
    across = dot(x[:-1], x[:-1])
    return np.vstack([2 * x[:-1], 1 - across - x[-1] ** 2]) / (across + (x[-1] - 1) ** 2)


def half_space_to_ball(y: Array) -> Array:
    across = dot(y[:-1], y[:-1])
    return np.vstack([2 * y[:-1], across + y[-1] ** 2 - 1]) / (across + (y[-1] + 1) ** 2)


def hyperboloid_to_half_space(x: Array) -> Array:
    """Map directly, because far points would lose their digits at the Poincaré ball's rim."""
    across, along, time = x[:-2], x[-2], x[-1]
    far_side = time + np.abs(along)
    height = np.where(along > 0, far_side / (1 + dot(across, across)), 1 / far_side)
    return np.vstack([across * height, height])


def half_space_to_hyperboloid(y: Array) -> Array:
    square = dot(y, y)
    return np.vstack([y[:-1], (square - 1) / 2, (square + 1) / 2]) / y[-1]
