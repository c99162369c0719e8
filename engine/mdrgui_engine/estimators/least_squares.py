"""Least squares on the log signal, weighted by the squared signal that the fit itself predicts.

Make a first fit, and fit again with the weights of the last, as Veraart and others (2013) recommend. For one
shell the first has no weights. With several it has those of the measured signal: measurements at the noise
floor are too high, and where they are many, an unweighted fit follows them for good. Each round predicts less
for them and weights them less, so fluid at a high b needs several where tissue needs one.
A measurement near 0 makes the rounds swing instead, so one counts only if it fits the signal itself better.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, dot, gather, in_blocks
from mdrgui_engine.cholesky import inverse_factor
from mdrgui_engine.estimators.scan import Signals

VOXELS_A_BLOCK = 4096
_FAINTEST = -9  # the log of a voxel's least weighted signal over its greatest; keeps the fit well posed
_MOST_INFLATION = 1000  # of an unknown's variance by the others. One b = 0 in n volumes gives about n.
_ROUNDS = 4  # at most: with more, a fit to little but noise wanders off
_SETTLED = 0.05  # the weighted mean change of the predicted log signal, below which the weights hardly move


class Solution(NamedTuple):
    """For some voxels. The weights are `(roots * level)²`, for a noise as large as the typical signal."""

    unknowns: Array  # (7, n); 0 where there is no signal, and NaN where it is not finite
    sound: Array  # where it is neither
    residuals: Array  # (volumes, n) of the log signal; meaningless where it is not sound
    roots: Array  # (volumes, n): the predicted signal over the voxel's greatest, and 0 for what is left out
    level: Array  # that greatest signal, over the typical one
    inverse: Array  # (7, 7, n) of the normal matrix, with the weights `roots²` and the design scaled to 1
    counted: Array | None  # (volumes, n), unless all are


class _Round(NamedTuple):
    unknowns: Array
    factor: Array  # of the inverse of the normal matrix
    roots: Array
    brightest: Array  # the log of the predicted signal that has weight 1


def _inverse_factor(lower: Array, size: int) -> Array:
    return inverse_factor(np.split(lower, np.arange(1, size).cumsum()))


def _floor_and_sums(values: Array) -> tuple[float, Array]:
    """The least positive value, and each volume's sum of the finite ones."""
    if not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, 0)
    least = values.min(initial=np.inf)
    return least if least > 0 else values[values > 0].min(initial=np.inf), values.sum(1)


class LogFitter:
    def __init__(self, design: Array, signals: Signals, iterate: bool = True) -> None:
        """log signals ≈ design · unknowns."""
        self._further_rounds = (_ROUNDS - 1) * iterate
        self._scale = np.abs(design).max(0)
        self._design, self._signals = design / self._scale, signals
        self._products = np.einsum("gi,gj->gij", self._design, self._design)
        self._lower_products = self._products[:, *np.tril_indices(design.shape[1])].T.copy()
        self._pseudoinverse = np.linalg.pinv(self._design)
        self.size, self.volumes = signals.stored.shape
        parts = in_blocks(
            lambda block: _floor_and_sums(signals.values(block)), self.size, VOXELS_A_BLOCK, shares=(0, 1)
        )
        floor = min(least for least, _ in parts)
        self._floor = floor if np.isfinite(floor) else 1.0
        self.brightness = np.sum([sums for _, sums in parts], axis=0)  # of each volume, up to a factor
        sample = signals.values(slice(None, None, self.size // 1000 + 1))
        positive = sample[np.isfinite(sample) & (sample > 0)]
        self._typical = np.log(np.median(positive)) if positive.size else 0.0

    def _solve(self, roots: Array, logs: Array) -> tuple[Array, Array]:
        weights = np.square(roots)
        factor = _inverse_factor(self._lower_products @ weights, len(self._scale))
        weights *= logs
        halfway = np.einsum("ijn,jn->in", factor, self._design.T @ weights)
        return np.einsum("ijn,in->jn", factor, halfway), factor

    def _reweighted(
        self, unknowns: Array, logs: Array, counted: Array | None, weighted: bool = True
    ) -> _Round:
        """The fit with the weights that these unknowns predict."""
        roots = self._design @ unknowns
        brightest = roots.max(0)
        roots -= brightest
        np.exp(roots.clip(_FAINTEST if weighted else 0, 0, out=roots), out=roots)
        if counted is not None:
            roots *= counted
        return _Round(*self._solve(roots, logs), roots, brightest)

    def _is_moving(self, found: _Round, earlier: Array) -> Array:
        moved = self._design @ (found.unknowns - earlier)
        return dot(np.abs(moved, out=moved), found.roots) > _SETTLED * found.roots.sum(0)

    def _misfit(self, unknowns: Array, signal: Array, ceiling: Array, counted: Array | None) -> Array:
        errors = self._design @ unknowns
        np.exp(np.minimum(errors, ceiling, out=errors), out=errors)
        errors -= signal
        if counted is not None:
            errors *= counted
        return dot(errors, errors)

    def _iterate(
        self, best: _Round, voxels: Array, signal: Array, logs: Array, counted: Array | None
    ) -> None:
        """Improves `best` at these voxels, until each has settled or no longer gains."""
        misfit = None
        for _ in range(self._further_rounds):
            if not voxels.size:
                return
            own_logs, earlier = gather(logs, voxels), gather(best.unknowns, voxels)
            own_counted = None if counted is None else gather(counted, voxels)
            measured = gather(signal, voxels), own_logs.max(0) + 10, own_counted
            found = self._reweighted(earlier, own_logs, own_counted)
            before = self._misfit(earlier, *measured) if misfit is None else misfit
            misfit = self._misfit(found.unknowns, *measured)
            better = np.flatnonzero(misfit < before)
            for whole, part in zip(best, found, strict=True):
                whole[..., voxels[better]] = gather(part, better)
            continuing = better[self._is_moving(found, earlier)[better]]
            voxels, misfit = voxels[continuing], misfit[continuing]

    def fit(self, voxels: slice | Array, kept: Array | None = None, weighted: bool = True) -> Solution:
        """`kept` says which measurements of each of these voxels count, `(n, volumes)`."""
        signal = self._signals.values(voxels)
        greatest = signal.max(0)
        broken = ~np.isfinite(greatest)
        if self._signals.stored.dtype.kind == "f":
            broken |= np.isneginf(signal.min(0))
        sound = (greatest > 0) & ~broken
        signal[:, broken], greatest[broken] = 1, 1
        logs = signal.clip(self._floor, np.inf)
        counted = None if kept is None or kept.all() else np.ascontiguousarray(kept.T)
        if self._further_rounds and weighted:
            roots = logs * (1 / np.maximum(greatest, self._floor))
            if self._floor < np.exp(_FAINTEST) * greatest.max(initial=0):
                roots.clip(np.exp(_FAINTEST), np.inf, out=roots)
            if counted is not None:
                roots *= counted
            first = self._solve(roots, np.log(logs, out=logs))[0]
            del roots
        elif counted is None:
            first = self._pseudoinverse @ np.log(logs, out=logs)
        else:
            first = self._solve(counted.astype(float), np.log(logs, out=logs))[0]
        best = self._reweighted(first, logs, counted, weighted)
        if self._further_rounds and weighted:
            self._iterate(best, np.flatnonzero(self._is_moving(best, first) & sound), signal, logs, counted)
        logs -= np.matmul(self._design, best.unknowns, out=signal)
        unknowns = np.where(sound, best.unknowns / self._scale[:, None], np.where(broken, np.nan, 0))
        level = np.exp((best.brightest - self._typical).clip(-30, 30))
        inverse = np.einsum("kin,kjn->ijn", best.factor, best.factor)
        return Solution(unknowns, sound, logs, best.roots, level, inverse, counted)

    def is_determined(self, kept: Array) -> Array:
        """Whether each voxel's kept measurements, `(n, volumes)`, tell all of the unknowns apart."""
        factor = _inverse_factor(self._lower_products @ kept.T, len(self._scale))
        inflation = np.einsum("iin->in", factor) ** 2 * (self._design.T**2 @ kept.T)
        return ((inflation > 0) & (inflation < _MOST_INFLATION)).all(0)

    def leverage(self, fit: Solution, volumes: slice | Array = slice(None)) -> Array:
        """The share of its own measurement in each prediction, `(volumes, n)`."""
        entries = len(fit.inverse) ** 2
        shares = self._products[volumes].reshape(-1, entries) @ fit.inverse.reshape(entries, -1)
        shares *= np.square(fit.roots[volumes])
        return shares

    def covariance(self, fit: Solution) -> Array:
        """Of the unknowns, `(7, 7, n)`, for a noise as large as the typical signal."""
        return fit.inverse * (1 / np.outer(self._scale, self._scale))[..., None] * fit.level**-2
