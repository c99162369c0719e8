"""Least squares on the log signal, weighted by the squared signal that an unweighted fit predicts."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

VOXELS_A_BLOCK = 4096
_FAINTEST = -9  # the log of a voxel's least weighted signal over its greatest; keeps the fit well posed


class Solution(NamedTuple):
    """For some voxels. Weights and covariances are for a noise as large as the typical signal."""

    unknowns: Array  # (n, 7); 0 where there is no signal, and NaN where it is not finite
    sound: Array  # where it is neither
    residuals: Array  # (n, volumes) of the log signal; NaN where it is not sound
    weights: Array
    leverage: Array  # the share of its own measurement in each prediction
    covariance: Array  # (n, 7, 7) of the unknowns


class LogFitter:
    def __init__(self, design: Array, signals: Array) -> None:
        """log signals ≈ design · unknowns, with `(n, volumes)` signals."""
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

        def solve(weights: Array) -> tuple[Array, Array]:
            inverse = np.linalg.inv((weights @ self._products).reshape(-1, 7, 7))
            return np.einsum("nij,nj->ni", inverse, (weights * logs) @ design), inverse

        unknowns = logs @ self._inverse.T
        if kept is not None and not kept.all():
            unknowns = solve(kept.astype(float))[0]
        predicted = unknowns @ design.T
        brightest = predicted.max(1, keepdims=True)
        weights = np.exp(2 * weighted * (predicted - brightest).clip(min=_FAINTEST)) * (
            1 if kept is None else kept
        )
        unknowns, inverse = solve(weights)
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
