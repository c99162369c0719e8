"""A generated map of two phases, with bent grains, sub-grains, twins, a pore and faults of indexing."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds.quaternions import from_rotation_vector, product

# Chosen by hand, to look like a real map.
_GRAIN = 26  # a grain's width in points
_TWIN = np.radians(60) * np.ones((3, 1)) / 3**0.5  # the Σ3 twin's rotation vector: 60° about [111]
_UNINDEXED, _WILD_SPIKES = 0.05, 0.004  # shares of the points


class Polycrystal(NamedTuple):
    truth: Array  # (rows, columns, 5): a quaternion and the phase
    measured: Array  # the same with noise, and with phase 0 where a point is unindexed
    contrast: Array


def polycrystal(shape: tuple[int, int] = (110, 130), noise: float = 0.4) -> Polycrystal:
    """Return a seeded synthetic EBSD map. `noise` is the standard deviation about each axis, in degrees."""
    rng, places = np.random.default_rng(3), np.indices(shape).reshape(2, -1)
    count, size = max(shape[0] * shape[1] // _GRAIN**2, 2), shape[0] * shape[1]
    seeds, empty = rng.integers(0, shape, (count, 2)), np.ones(shape, bool)
    empty[tuple(seeds.T)] = False
    nearest = ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True)
    grain = np.unique(np.ravel_multi_index(tuple(nearest), shape), return_inverse=True)[1].ravel()
    offsets = places - nearest.reshape(2, -1)
    heading = rng.uniform(0, np.pi, count)[grain]
    across = offsets[0] * np.cos(heading) + offsets[1] * np.sin(heading)

    base = rng.normal(size=(4, count))
    base = (base / np.linalg.norm(base, axis=0))[:, grain]
    twin = (grain % 3 == 0) & ((np.abs(across) < 0.8) | (np.abs(across - 7) < 2))
    base[:, twin] = product(base[:, twin], from_rotation_vector(_TWIN))
    bend = np.einsum("ijn,jn->in", rng.normal(0, 0.04, (3, 2, count))[..., grain], offsets)
    bend[0] += 2 * ((grain % 3 == 1) & (across > 0))
    truth = np.vstack([product(from_rotation_vector(np.radians(bend)), base), 1 + (grain % 3 == 2)])

    measured, chance = truth.copy(), rng.random(size)
    turns = np.radians(rng.normal(0, noise, (3, size))) * np.where(chance > 1 - _WILD_SPIKES, 100, 1)
    measured[:4] = product(from_rotation_vector(turns), truth[:4])
    pore = np.hypot(*(places - np.array([[0.3], [0.7]]) * np.array(shape)[:, None])) < min(shape) / 16
    measured[:, pore | (chance < _UNINDEXED)] = 0
    regions = (2 * grain + twin).reshape(shape)
    edges = ndimage.gaussian_filter(1.0 * (ndimage.morphological_gradient(regions, 2) > 0), 0.7).ravel()
    contrast = rng.uniform(130, 190, count)[grain] * (1 - 0.5 * edges) * (1 - 0.8 * pore)
    contrast = (contrast + rng.normal(0, 4, size)).round()
    return Polycrystal(truth.T.reshape(*shape, 5), measured.T.reshape(*shape, 5), contrast.reshape(shape))
