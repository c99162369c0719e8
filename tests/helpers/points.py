"""Random points on manifolds."""

import numpy as np

from helpers.tensors import random_spd


def random_points(space, rng, count=8, spread=0.7):
    shape = space.value_shape
    origin = np.eye(shape[0]) if len(shape) == 2 else np.eye(shape[0])[-1]
    start = np.repeat(space.pack(origin[None]), count, axis=1)
    return space.exp(start, spread * rng.normal(size=(space.dim, count)))


def values_of(manifold, size, grid):
    if manifold == "spd":
        return random_spd(grid, size, spread=0.1)
    values = np.random.default_rng(0).uniform(1, 2, (*grid, size))
    if manifold == "hyperbolic":
        values[..., -1] = np.sqrt(1 + (values[..., :-1] ** 2).sum(-1))
    return values
