"""The noise of a whole image, from which a region, a slice or a tile selects its part.

1. Calibrate the estimator of `from_values.py` on all known voxels, or on a mosaic of a large image.
2. If a fit's residuals have given the noise, check it against the finest differences of the values. If those
   are weaker than the residuals predict, the residuals hold model misfit, and the level is lowered. If they
   are stronger, there is ringing or aliasing. Ringing is the same in every volume and so leaves no residual,
   but it differs between scans of the same head, so it is added to the noise.
3. Take the medians of the noise, which all parts of the image share.
4. Compute the level in the box that is asked for. In a large image, this reads only the voxels within the
   estimator's reach of the box, and gives the same figures as reading all voxels would.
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

_RINGING_SHARE = 0.7  # of step 2's excess variance; the rest is taken for anatomy. Chosen by hand.
_MOST_RINGING = 3.0  # times the variance that the residuals give. Chosen by hand.


def noise_of_mosaic(mosaic: Mosaic, noise_in: Callable[[Box], Noise]) -> Noise:
    """Return the noise on a mosaic's grid, given a function that returns the noise in a box of the image."""
    tiles = {str(box): noise_in(box) for box in mosaic.boxes}
    first = tiles[str(mosaic.boxes[0])]
    ringing = None if first.ringing is None else mosaic.of(lambda box: np.asarray(tiles[str(box)].ringing))
    return replace(first, level=mosaic.of(lambda box: tiles[str(box)].level), ringing=ringing)


class WholeNoise:
    """The noise of a whole image. Indexing it by a box gives the `Noise` in that box.

    The level is 0 where the noise cannot be estimated. The attribute `sample` is the noise of the voxels used
    for calibration, which are the whole image or its mosaic.

    known: a mask of the voxels whose values may be read.
    additive: whether the noise adds to the components of tensors.
    fitted: the noise from the residuals of a fit, if there is one.
    within: a mask of the voxels that are sure to be tissue. Other known voxels serve only for calibration.
    """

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
        self._manifold, self._values, self._known = manifold, values, intersection(known, within)
        if fitted and fitted.halves:
            fitted = replace(fitted, halves=fitted.halves.selected(fitted.halves.lie_in(known)))
        self._additive, self._fitted = additive, fitted
        self._estimator: NoiseEstimator | None = None
        self._excess = 1.0  # the finest differences' variance, over what the residuals predict
        self._whole: Noise | None = None
        self.medians = NoiseMedians()
        self._large = large = is_large(int(np.count_nonzero(known)))
        if large:
            mosaic = Mosaic(known)
            values, known = mosaic.of(values.__getitem__), mosaic.of(known.__getitem__)
            fitted = fitted and noise_of_mosaic(mosaic, fitted.__getitem__)
        self.sample = self._calibrate(values, known, fitted)
        self._whole = None if large or within is not None else self.sample

    def _calibrate(self, values: Array, known: Array, fitted: Noise | None) -> Noise:
        """Calibrate the estimator and the medians on these values (steps 1 to 3), and return their noise."""
        variance = np.zeros(known.shape)
        if not known.any():
            return self._noise_from(variance, known, fitted)
        box = bounding_box(known)
        if found := fit_estimator(self._manifold, values[box], known[box], self._additive, not fitted):
            self._estimator, variance[box] = found
        if fitted and self._estimator and (both := known & (fitted.level > 0)).any():
            self._excess = fields.median_of(variance[both] / self._predicted(fitted)[both])
        noise = self._noise_from(variance, known, fitted)
        total, level = noise.variance(known), noise.level[known]
        middle: tuple[float, ...] = ()
        if self._manifold.is_hadamard and not self._additive:
            middle = tuple(middle_of(self._manifold, self._manifold.pack(thinned(values[known])))[:, 0])
        self.medians = NoiseMedians(
            float(np.median(level[level > 0])) if level.any() else 0.0,
            float(np.median(total)),
            float(np.median(level[total > 0] ** 2 / total[total > 0])) if total.any() else 0.0,
            typical_md(values[known]) if self._additive else 1.0,
            middle,
            self._large,
        )
        return replace(noise, medians=self.medians)

    def _predicted(self, fitted: Noise) -> Array:
        """Return the variance that the residuals predict for the finest differences."""
        assert self._estimator
        passed = passed_share(np.array(fitted.correlation)[self._estimator.axes])
        return fitted.level.astype(float) ** 2 * np.prod(passed)

    def _noise_from(self, variance: Array, known: Array, fitted: Noise | None) -> Noise:
        """Return the noise of voxels whose finest differences have this variance."""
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
        most = _MOST_RINGING * fitted.level.astype(float) ** 2
        return replace(fitted, ringing=ringing.clip(0, most) * known)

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
        return self._noise_from(variance[within], known[within], self._fitted and self._fitted[part])
