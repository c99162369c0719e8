"""Ordinary kriging with a covariance that is stretched along each voxel's guide.

It is the Matérn 5/2 covariance in the non-stationary form of Paciorek and Schervish (2006): two voxels are
compared in the mean of their metrics, and count as less alike where those differ. Each tile of targets has
one system, on its nearest sources.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.guides import metrics_of

_LENGTH = 1.5  # voxels. From 1.4 to 1.9 the errors on real scans differ by a few per cent.
_NUGGET = 0.015  # the share of the variance that is noise
_PILOT_SOURCES = 0.5  # the nearer half gives the targets' guides
_RIM = (1.2, 1.8)  # voxels from the nearest source, over which votes take over from interpolation
_VOTE_DECAY = 6.0  # for each voxel of distance, so that the few nearest decide


class Tiles(NamedTuple):
    """Positions are `(3, tiles, k)`, and the rest `(tiles, k, ...)`."""

    targets: Array
    sources: Array  # the nearest first
    present: Array  # which sources count
    metrics: Array  # of the sources, `(6, tiles, k)`
    guides: Array
    coordinates: Array


class Kriged(NamedTuple):
    weights: Array  # (tiles, targets, sources)
    variances: Array  # (tiles, targets, coordinates) of the predictions' errors


def _matern(squares: Array) -> Array:
    distance = np.sqrt(np.maximum(squares, 0) * np.float32(5 / _LENGTH**2))
    return (1 + distance + distance * distance / 3) * np.exp(-distance)


def _round(rows: Array, columns: Array) -> Array:
    return _matern(((rows[..., None] - columns[..., None, :]) ** 2).sum(0))


def _in_metric(offsets: Array, metrics: Array) -> tuple[Array, Array]:
    """The squared lengths of the offsets, and the metrics' determinants."""
    (x, y, z), (a, b, c, d, e, f) = offsets, metrics
    xx, xy, xz = b * c - f * f, e * f - c * d, d * f - b * e  # of the adjugate
    determinant = a * xx + d * xy + e * xz
    form = x * (x * xx + 2 * (y * xy + z * xz)) + y * (y * (a * c - e * e) + 2 * z * (d * e - a * f))
    return (form + z * z * (a * b - d * d)) / determinant, determinant


def _stretched(rows: Array, row_metrics: Array, columns: Array, column_metrics: Array) -> Array:
    means = (row_metrics[..., None] + column_metrics[..., None, :]) * np.float32(0.5)
    squares, determinant = _in_metric(rows[..., None] - columns[..., None, :], means)
    return _matern(squares) / determinant


def most_telling(offsets: Array, metrics: Array, present: Array, count: int) -> Array:
    """Which candidates to use, in their order. One that points at the tile counts as nearer than it is."""
    squares = np.minimum(_in_metric(offsets, metrics)[0], (offsets**2).sum(0))
    return np.sort(np.argsort(np.where(present, squares, np.inf), axis=1, kind="stable")[:, :count], axis=1)


def _solve(between: Array, to_targets: Array, present: Array, coordinates: Array) -> Kriged:
    """The weights add up to 1. The variance's scale is the likeliest one for the sources' own values."""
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
    """At the rim they are interpolated. Further in that would make them round, and a thin tract would end
    there, so the sources that point at a target decide: each votes by its distance in its own metric.
    """
    near = slice(int(np.ceil(_PILOT_SOURCES * tiles.present.shape[1])))
    close, guides = tiles.sources[..., near], tiles.guides[:, near]
    pilot = _solve(
        _round(close, close), _round(close, tiles.targets), tiles.present[:, near], guides[..., :0]
    )
    offsets = tiles.sources[..., None] - tiles.targets[..., None, :]
    distances = np.sqrt(_in_metric(offsets, tiles.metrics[..., None])[0].clip(min=0))
    votes = np.exp(-_VOTE_DECAY * (distances - distances.min(1, keepdims=True))) * tiles.present[..., None]
    voted = (votes / votes.sum(1, keepdims=True)).mT @ tiles.guides
    share = np.interp(np.sqrt((offsets**2).sum(0).min(1)), _RIM, (0, 1))[..., None]
    return (1 - share) * (pilot.weights @ guides) + share * voted


def krige(tiles: Tiles) -> Kriged:
    between = _stretched(tiles.sources, tiles.metrics, tiles.sources, tiles.metrics)
    to_targets = _stretched(tiles.sources, tiles.metrics, tiles.targets, metrics_of(_target_guides(tiles)))
    return _solve(between, to_targets, tiles.present, tiles.coordinates)
