"""Least squares on the log signal, weighted by the squared signal that the fit itself predicts.

Make a first fit, and fit again with the weights of the last, as Veraart and others (2013) recommend. For one
shell the first has no weights. With several it has those of the measured signal: measurements at the noise
floor are too high, and where they are many, an unweighted fit follows them for good. Each round predicts less
for them and weights them less, so fluid at a high b needs several where tissue needs one.
A measurement near 0 makes the rounds swing instead, so one counts only if it fits the signal itself better.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

VOXELS_A_BLOCK = 4096
_FAINTEST = -9  # the log of a voxel's least weighted signal over its greatest; keeps the fit well posed
_ROUNDS = 4  # at most: with more, a fit to little but noise wanders off
_SETTLED = 0.05  # the weighted mean change of the predicted log signal, below which the weights hardly move


class Solution(NamedTuple):
    """For some voxels. Weights and covariances are for a noise as large as the typical signal."""

    unknowns: Array  # (n, 7); 0 where there is no signal, and NaN where it is not finite
    sound: Array  # where it is neither
    residuals: Array  # (n, volumes) of the log signal; NaN where it is not sound
    weights: Array
    leverage: Array  # the share of its own measurement in each prediction
    covariance: Array  # (n, 7, 7) of the unknowns


class _Round(NamedTuple):
    unknowns: Array
    inverse: Array  # of the normal matrix
    weights: Array
    brightest: Array  # the log of the predicted signal that has weight 1
    moving: Array  # where it has not settled


class LogFitter:
    def __init__(self, design: Array, signals: Array, iterate: bool = True) -> None:
        """log signals ≈ design · unknowns, with `(n, volumes)` signals."""
        self._further_rounds = (_ROUNDS - 1) * iterate
        self._scale = np.abs(design).max(0)
        self._design, self._signals = design / self._scale, signals
        self._products = np.einsum("gi,gj->gij", self._design, self._design).reshape(len(design), -1)
        self._inverse = np.linalg.pinv(self._design)
        self.size, self.volumes = signals.shape
        self._floor = np.min(signals, where=signals > 0, initial=np.nanmax(signals, initial=1))
        sample = signals[:: self.size // 1000 + 1].astype(float)
        positive = sample[np.isfinite(sample) & (sample > 0)]
        self._typical = np.log(np.median(positive)) if positive.size else 0.0

    def brightness(self) -> Array:
        """Of each volume, up to a factor."""
        return np.add.reduce(self._signals, axis=0, dtype=float, where=np.isfinite(self._signals))

    def fit(self, voxels: slice | Array, kept: Array | None = None, weighted: bool = True) -> Solution:
        """`kept` says which measurements of each of these voxels count."""
        signal, design = self._signals[voxels].astype(float), self._design
        broken, empty = ~np.isfinite(signal).all(1), ~(signal > 0).any(1)
        logs = np.log(np.where(broken[:, None], 1, np.maximum(signal, self._floor)))

        counted = np.ones(logs.shape) if kept is None else kept.astype(float)

        def solve(weights: Array, logs: Array) -> tuple[Array, Array]:
            inverse = np.linalg.inv((weights @ self._products).reshape(-1, 7, 7))
            return np.einsum("nij,nj->ni", inverse, (weights * logs) @ design), inverse

        def reweighted(predicted: Array, rows: slice | Array) -> _Round:
            brightest = predicted.max(1, keepdims=True)
            weights = counted[rows] * np.exp(2 * weighted * (predicted - brightest).clip(_FAINTEST))
            found, inverse = solve(weights, logs[rows])
            moved, roots = np.abs(found @ design.T - predicted), np.sqrt(weights)
            return _Round(
                found, inverse, weights, brightest, (moved * roots).sum(1) > _SETTLED * roots.sum(1)
            )

        def misfit(unknowns: Array, rows: Array) -> Array:
            predicted = np.exp((unknowns @ design.T).clip(max=logs[rows].max(1, keepdims=True) + 10))
            return (counted[rows] * (predicted - signal[rows]) ** 2).sum(1)

        if self._further_rounds and weighted:
            first = solve(counted * np.exp(2 * (logs - logs.max(1, keepdims=True)).clip(_FAINTEST)), logs)[0]
        else:
            first = logs @ self._inverse.T if kept is None or kept.all() else solve(counted, logs)[0]
        best = reweighted(first @ design.T, slice(None))
        rows = np.flatnonzero(best.moving & ~broken)
        for _ in range(self._further_rounds):
            found = reweighted(best.unknowns[rows] @ design.T, rows)
            better = misfit(found.unknowns, rows) < misfit(best.unknowns[rows], rows)
            for whole, part in zip(best, found, strict=True):
                whole[rows[better]] = part[better]
            rows = rows[better & found.moving]
        unknowns, inverse, weights, brightest, _ = best
        residuals, leverage = (
            logs - unknowns @ design.T,
            weights * (inverse.reshape(-1, 49) @ self._products.T),
        )
        unknowns[empty], unknowns[broken], residuals[empty | broken] = 0, np.nan, np.nan
        gain = np.exp(2 * (brightest - self._typical).clip(-30, 30))
        covariance = inverse / (gain[..., None] * np.outer(self._scale, self._scale))
        return Solution(
            unknowns / self._scale, ~(empty | broken), residuals, weights * gain, leverage, covariance
        )
