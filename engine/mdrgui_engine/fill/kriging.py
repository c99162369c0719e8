"""Ordinary kriging with a covariance that is stretched along each voxel's guide.

It is the Matérn 5/2 covariance in the non-stationary form of Paciorek and Schervish (2006): two voxels are
compared in the mean of their metrics, and count as less alike where those differ. Each tile of targets has
one system, on its nearest sources.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.guides import metrics_of

# Set on holes in the Canon and Siemens repeat scans.
_LENGTH = 1.5  # of the covariance, in voxels. From 1.4 to 1.9 the errors differ by only a few per cent.
_NUGGET = 0.015  # the share of the variance that is noise
_PILOT_SOURCES = 0.5  # the share of the sources, nearest first, from which guides are interpolated
_RIM = (1.2, 1.8)  # voxels from the nearest source, over which voted guides replace interpolated ones
_VOTE_DECAY = 6.0  # a vote's exponential decay per voxel, so that the few nearest sources decide


class Tiles(NamedTuple):
    """A batch of tiles, each with target voxels to predict and k source voxels to predict them from."""

    targets: Array  # (3, tiles, targets): positions
    sources: Array  # (3, tiles, k): positions, the nearest first
    present: Array  # (tiles, k): False where a source only pads the array
    metrics: Array  # (6, tiles, k)
    guides: Array  # (tiles, k, 6)
    coordinates: Array  # (tiles, k, coordinates)


class Kriged(NamedTuple):
    weights: Array  # (tiles, targets, sources)
    variances: Array  # (tiles, targets, coordinates) of the predictions' errors


def _matern(squares: Array) -> Array:
    """Return the Matérn 5/2 covariance at these squared distances."""
    distance = np.sqrt(np.maximum(squares, 0) * np.float32(5 / _LENGTH**2))
    return (1 + distance + distance * distance / 3) * np.exp(-distance)


def _isotropic(rows: Array, columns: Array) -> Array:
    """Return the isotropic covariance between two sets of positions `(3, tiles, k)`."""
    return _matern(((rows[..., None] - columns[..., None, :]) ** 2).sum(0))


def _in_metric(offsets: Array, metrics: Array) -> tuple[Array, Array]:
    """Return the squared Mahalanobis lengths of offsets `(3, ...)`, and the metrics' determinants."""
    (x, y, z), (a, b, c, d, e, f) = offsets, metrics
    xx, xy, xz = b * c - f * f, e * f - c * d, d * f - b * e  # of the adjugate
    determinant = a * xx + d * xy + e * xz
    form = x * (x * xx + 2 * (y * xy + z * xz)) + y * (y * (a * c - e * e) + 2 * z * (d * e - a * f))
    return (form + z * z * (a * b - d * d)) / determinant, determinant


def _stretched(rows: Array, row_metrics: Array, columns: Array, column_metrics: Array) -> Array:
    """Return the non-stationary covariance between two sets of positions, each with its metrics."""
    means = (row_metrics[..., None] + column_metrics[..., None, :]) * np.float32(0.5)
    squares, determinant = _in_metric(rows[..., None] - columns[..., None, :], means)
    return _matern(squares) / determinant


def choose_sources(offsets: Array, metrics: Array, present: Array, count: int) -> Array:
    """Return the indices `(tiles, count)` of the nearest candidates, in their original order.

    A candidate whose guide points at the tile counts as nearer than it is.
    """
    squares = np.minimum(_in_metric(offsets, metrics)[0], (offsets**2).sum(0))
    return np.sort(np.argsort(np.where(present, squares, np.inf), axis=1, kind="stable")[:, :count], axis=1)


def _solve(between: Array, to_targets: Array, present: Array, coordinates: Array) -> Kriged:
    """Solve for the kriging weights, which add up to 1, and for the variances of the predictions.

    The variances are scaled by the maximum-likelihood estimate from the sources' coordinates.
    """
    count, present = to_targets.shape[-1], present[..., None].astype(float)
    system = between * present * present.mT + _NUGGET * np.eye(present.shape[1])
    centred = (coordinates - coordinates[:, :1]) * present
    sides = np.concatenate([to_targets * present, present, centred], axis=-1)
    simple, of_ones, of_values = np.split(np.linalg.solve(system, sides), [count, count + 1], axis=-1)
    total, lacking = of_ones.sum(1, keepdims=True), 1 - simple.sum(1, keepdims=True)
    left = 1 - (simple * to_targets).sum(1, keepdims=True) + lacking**2 / total
    scale = (centred * of_values).sum(1, keepdims=True) - of_values.sum(1, keepdims=True) ** 2 / total
    variances = left.mT * scale / np.maximum(present.sum(1, keepdims=True) - 1, 1)
    return Kriged((simple + of_ones * lacking / total).mT, variances.clip(min=0))


def _target_guides(tiles: Tiles) -> Array:
    """Return the guides of the targets, `(tiles, targets, 6)`.

    At a hole's rim they are interpolated. Further in, interpolation would make them round, and a thin tract
    would end there. So the sources that point at a target decide: each votes by its distance in its own
    metric.
    """
    near = slice(int(np.ceil(_PILOT_SOURCES * tiles.present.shape[1])))
    close, guides = tiles.sources[..., near], tiles.guides[:, near]
    between, to_targets = _isotropic(close, close), _isotropic(close, tiles.targets)
    pilot = _solve(between, to_targets, tiles.present[:, near], guides[..., :0])
    offsets = tiles.sources[..., None] - tiles.targets[..., None, :]
    distances = np.sqrt(_in_metric(offsets, tiles.metrics[..., None])[0].clip(min=0))
    votes = np.exp(-_VOTE_DECAY * (distances - distances.min(1, keepdims=True))) * tiles.present[..., None]
    voted = (votes / votes.sum(1, keepdims=True)).mT @ tiles.guides
    share = np.interp(np.sqrt((offsets**2).sum(0).min(1)), _RIM, (0, 1))[..., None]
    return (1 - share) * (pilot.weights @ guides) + share * voted


def krige(tiles: Tiles) -> Kriged:
    """Return the weights that predict each tile's targets from its sources, and the error variances."""
    between = _stretched(tiles.sources, tiles.metrics, tiles.sources, tiles.metrics)
    to_targets = _stretched(tiles.sources, tiles.metrics, tiles.targets, metrics_of(_target_guides(tiles)))
    return _solve(between, to_targets, tiles.present, tiles.coordinates)
