"""Weighted least squares on the log signal, where the weights are the squares of the predicted signal.

1. Make a first fit. For one shell it is unweighted. For several shells it is weighted by the measured signal,
   because measurements at the noise floor are too high, and later rounds cannot recover from an unweighted
   fit to many of them.
2. Fit again with the weights that the first fit predicts, as Veraart and others (2013) recommend.
3. For several shells, repeat step 2 until the weights settle. Each round predicts less signal for the
   measurements at the noise floor, and so weights them less. Fluid at a high b needs several rounds, and
   tissue needs one. A measurement near 0 can make the rounds oscillate, so a round is accepted only if it
   lowers the squared error of the signal itself.
4. Accept no such round if it makes the signal decay far faster than in free water. Fluid that flows loses
   most of its signal by the lowest shell. Each round would then move more weight to that shell, until its few
   directions alone decide the tensor. The rounds are there to undo the noise floor, which makes a diffusivity
   too low, and one above that of free water is not too low.
"""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, dot, gather, in_blocks
from mdrgui_engine.cholesky import inverse_factor
from mdrgui_engine.estimators.scan import Signals
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK

# All chosen by hand.
_FAINTEST = -9  # the lowest log of `Solution.roots`, which keeps the normal matrix well conditioned
_MOST_INFLATION = 1000  # the highest variance inflation factor. One b = 0 among n volumes gives about n.
_ROUNDS = 4  # the most reweighted fits. With more, a fit to almost pure noise drifts away.
_SETTLED = 0.05  # the weighted mean change of the predicted log signal, below which the weights have settled


class Solution(NamedTuple):
    """The fit of n voxels. A measurement's weight is `(roots * level)²`, in units of the typical signal.

    unknowns: `(7, n)`. They are 0 where a voxel has no signal, and NaN where a measurement that is used is
        not finite or none is used.
    valid: `(n,)`, true where the measurements that are used are finite, and some are positive.
    residuals: `(volumes, n)`, of the log signal. They are meaningless where a voxel is not valid.
    roots: `(volumes, n)`, the square roots of the relative weights. Each is the predicted signal over the
        voxel's greatest predicted signal, or 0 for a measurement that is left out.
    level: `(n,)`, that greatest signal over the scan's typical signal.
    inverse: `(7, 7, n)`, the inverse of the normal matrix, for the weights `roots²` and a design matrix whose
        columns are scaled to a largest magnitude of 1.
    counted: `(volumes, n)`, a mask of the measurements that were used, or None if all were.
    misfit: `(n,)`, the sum of those measurements' squared errors, in the signal's unit. It may be infinite or
        NaN.
    """

    unknowns: Array
    valid: Array
    residuals: Array
    roots: Array
    level: Array
    inverse: Array
    counted: Array | None
    misfit: Array


class _Round(NamedTuple):
    """The result of one weighted fit.

    factor: the inverse Cholesky factor of the normal matrix.
    brightest: the logarithm of the voxel's greatest predicted signal, which has the weight 1.
    """

    unknowns: Array
    factor: Array
    roots: Array
    brightest: Array


def _inverse_factor(lower: Array, size: int) -> Array:
    return inverse_factor(np.split(lower, np.arange(1, size).cumsum()))


def _survey(values: Array) -> tuple[float, Array, Array]:
    """Return the smallest positive value, each volume's sum of its finite values, and the flawed voxels."""
    if not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, 0)
    least = values.min(0, initial=np.inf)
    flawed, low = np.zeros(len(least), bool), np.flatnonzero(least <= 0)
    own = gather(values, low)
    least[low], flawed[low] = own.min(0, where=own > 0, initial=np.inf), (own == 0).any(0)
    return least.min(initial=np.inf), values.sum(1), flawed


class LogFitter:
    """The fit of log(signals) ≈ design · unknowns.

    fastest: `(volumes,)`, the most that the log signal may fall in each volume, in step 4. With None, the
        scan is fitted as one shell.
    size, volumes: the numbers of voxels and of volumes.
    brightness: `(volumes,)`, each volume's total signal.
    flawed: `(n,)`, true where a voxel has a measurement that is 0 or not finite.
    """

    def __init__(self, design: Array, signals: Signals, fastest: Array | None = None) -> None:
        self._further_rounds = 0 if fastest is None else _ROUNDS - 1
        self._fastest = np.reshape(np.inf if fastest is None else fastest, (-1, 1))
        self._scale = np.abs(design).max(0)
        self._design, self._signals = design / self._scale, signals
        self._products = np.einsum("gi,gj->gij", self._design, self._design)
        self._lower_products = self._products[:, *np.tril_indices(design.shape[1])].T.copy()
        self._pseudoinverse = np.linalg.pinv(self._design)
        self.size, self.volumes = signals.stored.shape
        parts = in_blocks(
            lambda block: _survey(signals.values(block)), self.size, VOXELS_A_BLOCK, shares=(0, 1)
        )
        floors, sums, flawed = zip(*parts, strict=True)
        floor = min(floors)
        self._floor = floor if np.isfinite(floor) else 1.0
        self.brightness, self.flawed = np.sum(sums, axis=0), np.concatenate(flawed)
        sample = signals.values(slice(None, None, self.size // 1000 + 1))
        positive = sample[np.isfinite(sample) & (sample > 0)]
        self._typical = np.log(np.median(positive)) if positive.size else 0.0

    def _solve(self, roots: Array, logs: Array) -> tuple[Array, Array]:
        """Return the unknowns for the weights `roots²`, and the normal matrix's inverse Cholesky factor."""
        weights = np.square(roots)
        factor = _inverse_factor(self._lower_products @ weights, len(self._scale))
        weights *= logs
        halfway = np.einsum("ijn,jn->in", factor, self._design.T @ weights)
        return np.einsum("ijn,in->jn", factor, halfway), factor

    def _reweighted(
        self, unknowns: Array, logs: Array, counted: Array | None, weighted: bool = True
    ) -> _Round:
        """Return the fit with the weights that these unknowns predict, or with equal weights."""
        roots = self._design @ unknowns
        brightest = roots.max(0)
        roots -= brightest
        np.exp(roots.clip(_FAINTEST if weighted else 0, 0, out=roots), out=roots)
        if counted is not None:
            roots *= counted
        return _Round(*self._solve(roots, logs), roots, brightest)

    def _is_moving(self, found: _Round, earlier: Array) -> Array:
        """Return where the predicted signal has not settled since the `earlier` unknowns."""
        moved = self._design @ (found.unknowns - earlier)
        return dot(np.abs(moved, out=moved), found.roots) > _SETTLED * found.roots.sum(0)

    def _misfit(self, unknowns: Array, signal: Array, ceiling: Array, counted: Array | None) -> Array:
        """Return each voxel's squared error of the signal. `ceiling` caps the log signal against overflow."""
        errors = self._design @ unknowns
        np.exp(np.minimum(errors, ceiling, out=errors), out=errors)
        errors -= signal
        if counted is not None:
            errors *= counted
        return dot(errors, errors)

    def _iterate(
        self, best: _Round, voxels: Array, signal: Array, logs: Array, counted: Array | None
    ) -> None:
        """Improve `best` in place at these voxels, until each has settled or fits no better (step 3)."""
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
            is_possible = (self._design[:, :-1] @ -found.unknowns[:-1] <= self._fastest).all(0)
            better = np.flatnonzero((misfit < before) & is_possible)
            for whole, part in zip(best, found, strict=True):
                whole[..., voxels[better]] = gather(part, better)
            continuing = better[self._is_moving(found, earlier)[better]]
            voxels, misfit = voxels[continuing], misfit[continuing]

    def fit(self, voxels: slice | Array, kept: Array | None = None, weighted: bool = True) -> Solution:
        """Fit these voxels. `kept`, `(n, volumes)`, is a mask of the measurements to use, by default all."""
        signal = self._signals.values(voxels)
        counted, partial = None, np.zeros(0, int)
        if kept is not None and not kept.all():
            counted = np.ascontiguousarray(kept.T)
            partial = np.flatnonzero(~counted.all(0))
            signal.flat[np.flatnonzero(~counted)] = 0
        greatest = signal.max(0)
        not_finite = ~np.isfinite(greatest)
        if counted is not None:
            not_finite |= ~counted.any(0)
        if self._signals.stored.dtype.kind == "f":
            not_finite |= np.isneginf(signal.min(0))
        valid = (greatest > 0) & ~not_finite
        signal[:, not_finite], greatest[not_finite] = 1, 1
        logs = signal.clip(self._floor, np.inf)
        if self._further_rounds and weighted:
            roots = logs * (1 / np.maximum(greatest, self._floor))
            if self._floor < np.exp(_FAINTEST) * greatest.max(initial=0):
                roots.clip(np.exp(_FAINTEST), np.inf, out=roots)
            if counted is not None:
                roots *= counted
            first = self._solve(roots, np.log(logs, out=logs))[0]
            del roots
        else:
            first = self._pseudoinverse @ np.log(logs, out=logs)
            if counted is not None:
                first[:, partial] = self._solve(
                    gather(counted, partial).astype(float), gather(logs, partial)
                )[0]
        best = self._reweighted(first, logs, counted, weighted)
        if self._further_rounds and weighted:
            self._iterate(best, np.flatnonzero(self._is_moving(best, first) & valid), signal, logs, counted)
        errors = signal.astype(np.float32)
        logs -= np.matmul(self._design, best.unknowns, out=signal)
        with np.errstate(over="ignore", invalid="ignore"):  # a wild fit may exceed single precision
            errors -= np.exp(signal, dtype=np.float32)
            if counted is not None:
                errors *= counted
            misfit = dot(errors, errors)
        unknowns = np.where(valid, best.unknowns / self._scale[:, None], np.where(not_finite, np.nan, 0))
        level = np.exp((best.brightest - self._typical).clip(-30, 30))
        inverse = np.einsum("kin,kjn->ijn", best.factor, best.factor)
        return Solution(unknowns, valid, logs, best.roots, level, inverse, counted, misfit)

    def _determines(self, counted: Array, factor: Array) -> Array:
        """Return where the `counted` measurements, whose normal matrix has this factor, fix all unknowns."""
        inflation = np.einsum("iin->in", factor) ** 2 * (self._design.T**2 @ counted)
        return ((inflation > 0) & (inflation < _MOST_INFLATION)).all(0)

    def is_determined(self, kept: Array) -> Array:
        """Return for each voxel whether its `kept` measurements, `(n, volumes)`, determine all unknowns."""
        return self._determines(kept.T, _inverse_factor(self._lower_products @ kept.T, len(self._scale)))

    def predict(self, signal: Array, counted: Array) -> tuple[Array, Array]:
        """Return the log signal that an unweighted fit to the `counted` measurements predicts.

        Both arguments are `(volumes, n)`. The second result says in which voxels that fit is determined.
        """
        weights = counted.astype(float)
        unknowns, factor = self._solve(weights, np.log(np.where(counted, signal, 0).clip(self._floor)))
        return self._design @ unknowns, self._determines(weights, factor)

    def leverage(self, fit: Solution, volumes: slice | Array = slice(None)) -> Array:
        """Return the leverages, `(volumes, n)`: the weight of each measurement in its own prediction."""
        entries = len(fit.inverse) ** 2
        shares = self._products[volumes].reshape(-1, entries) @ fit.inverse.reshape(entries, -1)
        shares *= np.square(fit.roots[volumes])
        return shares

    def covariance(self, fit: Solution) -> Array:
        """Return the covariance of the unknowns, `(7, 7, n)`, if the noise's σ were the typical signal."""
        return fit.inverse * (1 / np.outer(self._scale, self._scale))[..., None] * fit.level**-2
