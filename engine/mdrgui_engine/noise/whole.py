"""The noise of a whole image. A region, a slice or a tile only selects from it.

1. Find how to measure it (`from_values.py`) on all known voxels, or on a mosaic of a large image.
2. Where a fit's residuals have given the noise, check that against the values' own finest differences. If
   those are weaker than the residuals predict, the residuals hold misfit, and the level is lowered. If they
   are stronger, there is ringing or aliasing. That is the same in every volume and so leaves no residual, but
   it differs from one scan of a head to the next, and is an error like any other.
3. Take the medians against which every part is measured.
4. Work out the level where it is asked for. Of a large image that reads only the voxels in reach of the
   part, which gives the same figures as the whole would.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.grid.mosaic import Mosaic
from mdrgui_engine.grid.parts import Box, bounding_box, intersection, is_large, thinned, widened
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.manifolds.karcher import middle_of
from mdrgui_engine.noise import fields
from mdrgui_engine.noise.from_values import NoiseEstimator, fit_estimator, passed_share, variance_by
from mdrgui_engine.noise.model import Noise, NoiseMedians
from mdrgui_engine.tensors.components import typical_md

_RINGING_SHARE, _MOST_RINGING = 0.7, 3.0  # the rest is anatomy; the bound is in variances of the noise


def noise_of_mosaic(mosaic: Mosaic, noise_in: Callable[[Box], Noise]) -> Noise:
    pieces = {str(box): noise_in(box) for box in mosaic.boxes}
    first = pieces[str(mosaic.boxes[0])]
    ringing = None if first.ringing is None else mosaic.of(lambda box: np.asarray(pieces[str(box)].ringing))
    return replace(first, level=mosaic.of(lambda box: pieces[str(box)].level), ringing=ringing)


class WholeNoise:
    """Only the `known` values are read. The level is 0 where the noise cannot be told."""

    @single_threaded_blas()
    def __init__(
        self,
        manifold: Manifold,
        values: Array,
        known: Array,
        additive: bool,
        fitted: Noise | None = None,
        within: Array | None = None,
    ) -> None:
        """If only those `within` are sure to be tissue, the others help to calibrate and give no level."""
        self._manifold, self._values, self._known = manifold, values, intersection(known, within)
        self._additive, self._fitted = additive, fitted
        self._estimator: NoiseEstimator | None = None
        self._excess = 1.0  # of the values' finest differences over what the residuals predict
        self._whole: Noise | None = None
        self.medians = NoiseMedians()
        self._large = large = is_large(int(np.count_nonzero(known)))
        if large:
            mosaic = Mosaic(known)
            values, known = mosaic.of(values.__getitem__), mosaic.of(known.__getitem__)
            fitted = fitted and noise_of_mosaic(mosaic, fitted.__getitem__)
        self.sample = self._measure(values, known, fitted)  # the whole, or that of its mosaic
        self._whole = None if large or within is not None else self.sample

    def _measure(self, values: Array, known: Array, fitted: Noise | None) -> Noise:
        variance = np.zeros(known.shape)
        if not known.any():
            return self._from(variance, known, fitted)
        box = bounding_box(known)
        if found := fit_estimator(self._manifold, values[box], known[box], self._additive, not fitted):
            self._estimator, variance[box] = found
        if fitted and self._estimator and (both := known & (fitted.level > 0)).any():
            self._excess = fields.median_of(variance[both] / self._predicted(fitted)[both])
        noise = self._from(variance, known, fitted)
        total, level = noise.variance(known), noise.level[known]
        self.medians = NoiseMedians(
            float(np.median(level[level > 0])) if level.any() else 0.0,
            float(np.median(total)),
            float(np.median(level[total > 0] ** 2 / total[total > 0])) if total.any() else 0.0,
            typical_md(values[known]) if self._additive else 1.0,
            ()
            if self._additive or not self._manifold.is_hadamard
            else tuple(middle_of(self._manifold, self._manifold.pack(thinned(values[known])))[:, 0]),
            self._large,
        )
        return replace(noise, medians=self.medians)

    def _predicted(self, fitted: Noise) -> Array:
        """The variance of the finest differences, by the residuals."""
        assert self._estimator
        passed = passed_share(np.array(fitted.correlation)[self._estimator.axes])
        return fitted.level.astype(float) ** 2 * np.prod(passed)

    def _from(self, variance: Array, known: Array, fitted: Noise | None) -> Noise:
        """The noise of voxels whose finest differences have this variance."""
        estimator = self._estimator
        if not fitted:
            if not estimator:
                return Noise(variance, np.eye(self._manifold.dim), (0.0,) * known.ndim, medians=self.medians)
            level = np.sqrt(estimator.gain * variance) * known
            return Noise(level, estimator.covariance, estimator.correlation, medians=self.medians)
        fitted = replace(fitted, medians=self.medians)
        if not (estimator and estimator.axes):
            return fitted
        if self._excess < 1:
            return replace(fitted, level=fitted.level * np.sqrt(self._excess))
        ringing = _RINGING_SHARE * (variance - self._predicted(fitted))
        return replace(
            fitted, ringing=ringing.clip(0, _MOST_RINGING * fitted.level.astype(float) ** 2) * known
        )

    @single_threaded_blas()
    def __getitem__(self, part: Box) -> Noise:
        if self._whole:
            return self._whole[part]
        around, within = widened(part, self._estimator.reach if self._estimator else 0, self._known.shape)
        values, known = self._values[around], self._known[around]
        variance = np.zeros(known.shape)
        if self._estimator and known.any():
            box = bounding_box(known)
            variance[box] = variance_by(
                self._estimator, self._manifold, values[box], known[box], self._additive
            )
        return self._from(variance[within], known[within], self._fitted and self._fitted[part])
