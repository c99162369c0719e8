"""Plain reference formulas that share no code with the product."""

import numpy as np


def matrix_function(a, f):
    values, vectors = np.linalg.eigh(a)
    return (vectors * f(values)[..., None, :]) @ vectors.mT


def spd_distance(x, y):
    root = matrix_function(x, lambda values: values**-0.5)
    return np.linalg.norm(np.log(np.linalg.eigvalsh(root @ y @ root)), axis=-1)


def tv_energy(u, f, alpha, known=None, domain=None, weights=(1, 1, 1)):
    grid = u.shape[:-2]
    domain = np.ones(grid, bool) if domain is None else domain
    known = domain if known is None else known
    energy = 0.5 * (spd_distance(u[known], f[known]) ** 2).sum()
    for axis in range(len(grid)):
        v, inside = np.moveaxis(u, axis, 0), np.moveaxis(domain, axis, 0)
        both = inside[:-1] & inside[1:]
        energy += alpha * weights[axis] * spd_distance(v[:-1][both], v[1:][both]).sum()
    return energy


def fractional_anisotropy(tensors):
    values = np.linalg.eigvalsh(tensors)
    spread = ((values - values.mean(-1, keepdims=True)) ** 2).sum(-1)
    return np.sqrt(1.5 * spread / np.maximum((values**2).sum(-1), 1e-300))


def apart(name, a, b):
    if name == "circle":
        return np.abs(np.angle(np.exp(1j * (a - b))))
    cosine = (a * b).sum(-1)
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.abs(cosine) if name == "line" else cosine)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def turn_of(affine):
    return affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
