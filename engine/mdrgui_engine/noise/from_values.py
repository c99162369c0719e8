"""The noise of an image, estimated from its values alone.

1. Take second differences along every axis in turn. These *mixed differences* cancel smooth structure, and
   edges that run along the grid. Their *power* at a voxel is the mean square of their coordinates.
2. Whiten their coordinates. Of more than two, leave out the principal component with the most variance,
   because most of the anatomy leaks into it. For tensors, that component is the size.
3. Find the axes along which the noise was filtered, as by zero-filling or interpolation. A second difference
   keeps the variance of white noise, but passes only a *share* of filtered noise. An axis's share is the
   power after all differences, over the power without that axis's difference. It is measured in the flattest
   parts of the image, because anatomy lowers it too. If almost nothing passes, a longer stride is used.
4. The local variance is the local power, divided by the shares of the filtered axes.
5. A brain's fibre directions turn so fast that even mixed differences are mostly anatomy. Noise would be no
   stronger at twice the stride. So for directions, the variance is lowered if the differences are stronger
   at twice the stride.
6. In a clean scan, the mixed differences of diffusion tensors hold much anatomy too. Anatomy shows far more
   in a tensor's size than noise does, and it grows with the stride. If both signs are there, the variance is
   lowered, but by no more than anatomy accounts for in a brain.

`fit_estimator` calibrates a `NoiseEstimator` on the whole image. With it, `variance_by` measures the local
power in any part of the image.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mdrgui_engine.arrays import Array, blockwise, dot, gather
from mdrgui_engine.grid.parts import BLUR_REACH, LEAST_SAMPLES, long_axes, neighbour_pairs, thinned
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.manifolds.base import Segment
from mdrgui_engine.manifolds.sphere import Sphere
from mdrgui_engine.noise import fields
from mdrgui_engine.tensors.components import to_components, typical_md

# Chosen by hand:
_PLENTY = 300  # differences that are needed to measure a share or a covariance
_WIDTHS = {1: 40.0, 2: 4.0, 3: 2.0}  # σ in voxels of the local mean, by axes: each covers hundreds of voxels
_SPREAD = 4.0  # a local level further than this factor from the typical level is anatomy, and is clipped
_UNEVEN = 3.0  # the principal components' variances are clipped to within this factor of their mean
_FLATTEST = 35  # per cent of the voxels, in which step 3 measures the shares
_LEAST_SHARE, _STRIDES = 0.15, (1, 2, 3, 4)  # step 3 uses the first stride that passes this share
# Set on the scans of docs/quality.md:
_FILTERED, _WHITE = 0.4, 0.6  # shares: unfiltered scans have 0.6 or more, and a half-voxel shift gives 1/3
_COARSE_EXCESS = 3.3  # a brain's variance at twice the stride, over that of its noise
_ROUGH = (1.2, 2.6)  # step 5's power at twice the stride over that at the stride: for noise, and for a brain
_ROUGH_NOISE = 1 / 6  # the share of a brain's variance in step 5 that restores best, against repeat scans
# For step 6. Set on the same scans, against the noise that their residuals show:
_LOUD_SIZE = (
    2.5,
    6.0,
)  # the variance of the size over that of the other components: for noise, for a clean brain
_CLEAN_NOISE = 0.48  # the share of that clean brain's variance which is kept as noise
_GROWTH = 8.0  # anatomy's power at twice the stride, over that at the stride
_MOST_ANATOMY = 0.055  # the most anatomy that passes for noise, as a level over the median MD


class _Differences:
    """Finite differences of the known values, as float32 fields `(dim, *grid)` that are NaN where undefined.

    They are divided by a `unit` that keeps them in float32's range. By default it is taken from the values.
    """

    def __init__(
        self, manifold: Manifold, values: Array, known: Array, additive: bool, unit: float | None = None
    ) -> None:
        self._manifold, self._known, self._is_flat = manifold, known, additive or manifold.is_flat
        self._first: dict[tuple[int, int], Array] = {}
        self._transports: dict[tuple[int, int], tuple[Array, Array]] = {}
        if additive:
            components = to_components(values[known])
            self.unit = unit or float(np.median(np.abs(components).max(0))) or 1.0
            self._components: Array | None = fields.on_grid(components / self.unit, known)
        else:
            self._components, self._points = None, manifold.pack(values[known])
            self._index = np.full((1, *known.shape), np.nan)
            self._index[0, known] = np.arange(self._points.shape[-1])
            self.unit = unit or (manifold.is_flat and float(np.ptp(self._points, axis=1).max())) or 1.0

    def _segments(self, axis: int, by: int, ask: Callable[[Segment], Array]) -> tuple[Array, Array]:
        """Return a mask of the known voxels with another `by` further along, and `ask` of their geodesics."""
        other = fields.shifted(self._index, axis, by)[0]
        both = self._known & ~np.isnan(other)
        return both, blockwise(
            lambda i, j: ask(self._manifold.segment(gather(self._points, i), gather(self._points, j))),
            self._index[0, both].astype(int),
            other[both].astype(int),
        )

    def step(self, axis: int, by: int) -> Array:
        """Return the tangent vector from each voxel's value to the value `by` voxels on along an axis."""
        if self._components is not None:
            return fields.shifted(self._components, axis, by) - self._components
        both, logs = self._segments(axis, by, lambda segment: segment.log())
        return fields.on_grid(logs / self.unit, both)

    def second(self, field: Array, axis: int, stride: int) -> Array:
        """Return a tangent field's second differences, with parallel transport from the neighbours."""
        if self._is_flat:
            return fields.second_difference(field, axis, stride)
        if (axis, stride) not in self._transports:
            self._transports[axis, stride] = self._segments(
                axis, stride, lambda segment: segment.turn().astype("f4")
            )
        (both, turns), transport = self._transports[axis, stride], self._manifold.transport
        ahead = transport(turns, fields.shifted(field, axis, stride)[:, both], back=True)
        behind = fields.shifted(fields.on_grid(transport(turns, field[:, both]), both), axis, -stride)
        return (fields.on_grid(ahead, both) + behind - 2 * field) / np.float32(6**0.5)

    def roughness(self, axis: int) -> float:
        """Return the median distance between the values of neighbours along an axis."""
        ends = [self._index[0][index].astype(int) for index in neighbour_pairs(self._known, axis)]
        return fields.median_of(self._manifold.distance(*(gather(self._points, end) for end in ends)))

    def in_order(self, axes: list[int]) -> list[int]:
        """Return the axes in the order in which to take differences.

        On a curved manifold the order affects the result. The roughest axis then comes first, so that
        permuting the grid's axes changes nothing.
        """
        if self._is_flat:
            return axes
        return sorted(axes, key=lambda axis: -np.nan_to_num(self.roughness(axis)))

    def mixed(self, strides: dict[int, int]) -> Array:
        """Return the mixed differences along the axes that are the keys of `strides`, in that order.

        The first axis's difference is taken of the values, and gives a tangent field for the other axes.
        """
        (axis, stride), *others = strides.items()
        if (axis, stride) not in self._first:
            second = self.step(axis, stride) + self.step(axis, -stride)
            self._first[axis, stride] = second / np.float32(6**0.5)
        return reduce(lambda field, pair: self.second(field, *pair), others, self._first[axis, stride])

    def finest(self, strides: dict[int, int]) -> Array:
        """Return the mixed differences at these strides, or the first differences if the one stride is 0."""
        (axis, stride), *_ = strides.items()
        return self.mixed(strides) if stride else self.step(axis, 1) / np.float32(2**0.5)


def _count(field: Array) -> int:
    return int(np.count_nonzero(~np.isnan(field[0])))


def _highest_order(differences: _Differences, shape: Sequence[int]) -> tuple[dict[int, int], Array]:
    """Return the strides and the differences along as many axes as leave enough differences to measure.

    Thin or scattered images fall back on first differences along one axis, which have the stride 0.
    """

    def fullest(choices: Iterable[dict[int, int]]) -> tuple[dict[int, int], Array]:
        return max(((one, differences.finest(one)) for one in choices), key=lambda pair: _count(pair[1]))

    usable = differences.in_order([axis for axis, length in enumerate(shape) if length > 2])
    for order in range(len(usable), 0, -1):
        best = fullest(dict.fromkeys(axes, 1) for axes in combinations(usable, order))
        if _count(best[1]) >= LEAST_SAMPLES:
            return best
    return fullest({axis: 0} for axis in range(len(shape)))


def _whitening(field: Array) -> tuple[Array, Array]:
    """Return the covariance between a field's coordinates, and the whitening matrix of step 2."""
    dim, samples = len(field), field[:, ~np.isnan(field[0])]
    samples = samples[:, :: samples.shape[1] // 20_000 + 1].astype(float)
    samples = samples[:, dot(samples, samples) > 0]
    if samples.shape[1] < LEAST_SAMPLES:
        return np.eye(dim), np.eye(dim)
    # Tyler's M-estimator, in which every sample has the same weight however large it is.
    covariance = np.eye(dim)
    for _ in range(5):
        covariance = samples / dot(samples, np.linalg.solve(covariance, samples)) @ samples.T
        covariance = covariance * (dim / np.trace(covariance)) + 1e-6 * np.eye(dim)
    variances, axes = np.linalg.eigh(covariance)
    quiet = dim - (dim > 2)
    variances = np.minimum(variances, variances[quiet - 1]) if samples.shape[1] >= _PLENTY else np.ones(dim)
    variances = (variances / variances.mean()).clip(1 / _UNEVEN, _UNEVEN)
    variances /= variances.mean()
    return (axes * variances) @ axes.T, (axes / np.sqrt(variances)).T[:quiet]


def _power(field: Array, whitener: Array) -> Array:
    """Return the power of each voxel after whitening."""
    return fields.power_of(np.tensordot(whitener.astype(np.float32), field, 1))


def _coarse_power(differences: _Differences, strides: dict[int, int], whitener: Array) -> Array:
    """Return the power of the mixed differences at twice these strides."""
    return _power(differences.mixed({axis: 2 * stride for axis, stride in strides.items()}), whitener)


def _is_noise_like(mixed: Array, whitener: Array) -> bool:
    """Return whether the power's lower quartile is at least half of what noise with its median would give.

    If not, the differences show the sparse detail of a clean image. Such detail is as smooth as filtered
    noise, but must not be scaled up by step 4.
    """
    power, freedom = _power(mixed, whitener), len(whitener)
    if not (power := power[power > 0]).size:
        return False
    quarter, median = np.percentile(thinned(power, 100_000), [25, 50])
    return bool(quarter / median > 0.5 * chdtri(freedom, 0.75) / chdtri(freedom, 0.5))


class _Filtering(NamedTuple):
    """How the noise was filtered along each axis, as step 3 finds it.

    strides: by axis, the stride of the second difference.
    shares: by axis, the share of the noise that passes at that stride. An axis with no entry passes all.
    slope: the variance that differences over four voxels show in the flattest parts: noise and some anatomy.
    """

    strides: dict[int, int]
    shares: dict[int, float]
    slope: float = 0.0


def _filtering(differences: _Differences, axes: list[int], whitener: Array) -> _Filtering:
    """Return how the noise was filtered along these axes (step 3)."""
    found = _Filtering(dict.fromkeys(axes, 1), {})
    if len(axes) < 2:  # there is no other axis to cancel the anatomy with
        return found
    steps = (_power(differences.step(axis, 2) - differences.step(axis, -2), whitener) for axis in axes)
    slopes = reduce(np.add, steps) / (2 * len(axes))
    if np.count_nonzero(present := ~np.isnan(slopes)) * _FLATTEST / 100 < _PLENTY:
        return found
    steepness = fields.local_mean(slopes, 1.0, float(slopes[present].mean()))
    flat = steepness <= np.percentile(steepness[present], _FLATTEST)
    for axis in axes:
        others = differences.mixed({other: 1 for other in axes if other != axis})
        without = np.where(flat, _power(others, whitener), np.nan)
        # If too little passes at every stride, the signal is smooth, and the axis counts as unfiltered.
        for stride in _STRIDES:
            passed = _power(differences.second(others, axis, stride), whitener)
            both = ~np.isnan(passed + without)
            if np.count_nonzero(both) < _PLENTY or not (whole := fields.median_of(without[both])) > 0:
                break
            if (share := fields.median_of(passed[both]) / whole) >= _LEAST_SHARE:
                found.strides[axis] = stride
                found.shares[axis] = float(np.interp(share, (0, _FILTERED, _WHITE), (0, _FILTERED, 1)))
                break
    return found._replace(slope=fields.median_of(slopes[flat]))


def _full_variance(differences: _Differences, filtering: _Filtering, whitener: Array, seen: float) -> float:
    """Return the noise's typical variance, given the variance `seen` in the mixed differences (step 4).

    Dividing by the shares overshoots where anatomy has lowered them too. Differences at twice the stride pass
    nearly all of the noise, and so give an upper bound. In a brain, anatomy outweighs the noise even in the
    flattest parts, and only about a third of that bound is noise.
    """
    variance = seen / np.prod(list(filtering.shares.values()))
    if variance <= seen:
        return seen
    power = _coarse_power(differences, filtering.strides, whitener)
    if _count(power[None]) < _PLENTY or not (bound := fields.variance_from(power, len(whitener))) > 0:
        return float(variance)
    bound /= np.prod([passed_share(_correlation(1, share) ** 4) for share in filtering.shares.values()])
    excess = np.interp(filtering.slope / min(variance, bound), (1.0, 1.8), (1.0, _COARSE_EXCESS))
    return float(max(min(variance, bound / excess), seen))


def _noise_share(differences: _Differences, strides: dict[int, int], fine: Array, whitener: Array) -> float:
    """Return the share of the mixed differences' power, `fine`, that is noise in directions (step 5)."""
    if not all(strides.values()):
        return 1.0
    coarse = _coarse_power(differences, strides, whitener)
    both = ~np.isnan(fine + coarse)
    if np.count_nonzero(both) < _PLENTY or not (usual := fields.median_of(fine[both])) > 0:
        return 1.0
    return float(_ROUGH_NOISE ** np.interp(fields.median_of(coarse[both]) / usual, _ROUGH, (0, 1)))


def _tensor_noise_share(
    differences: _Differences, strides: dict[int, int], mixed: Array, whitener: Array
) -> float:
    """Return the share of the `mixed` differences' power that is noise in diffusion tensors (step 6)."""
    if not all(strides.values()):
        return 1.0
    fine, coarse = _power(mixed, whitener), _coarse_power(differences, strides, whitener)
    if _count(fine[None]) < _PLENTY or not (usual := fields.variance_from(fine, len(whitener))) > 0:
        return 1.0
    size = fields.variance_from(mixed[:3].sum(0) ** 2 / 3, 1)
    share = float(np.interp(size / usual, _LOUD_SIZE, (1, _CLEAN_NOISE)))
    if _count(coarse[None]) >= _PLENTY:
        share = max(share, 1 - (fields.variance_from(coarse, len(whitener)) / usual - 1) / _GROWTH)
    return min(share, 1.0)


def passed_share(correlation: Array | float) -> Array:
    """Return the share of the noise's variance that a second difference passes.

    `correlation` is that between neighbours, and is taken to fall off with distance as a Gaussian.
    """
    return 1 - 4 / 3 * np.asarray(correlation) + np.asarray(correlation) ** 4 / 3


def _correlation(stride: int, share: float) -> float:
    """Return the correlation between neighbours at which a difference with this stride passes this share."""
    trials = np.linspace(1, 0, 101)
    at_stride = float(np.interp(share, passed_share(trials), trials))
    return max(at_stride, 0.1 * (stride > 1)) ** (1 / stride**2)


class NoiseEstimator(NamedTuple):
    """The calibration by which the noise is measured in any part of one image.

    unit: the number by which the differences are divided.
    strides: by axis, the stride of the second difference. A single stride of 0 means a first difference.
    whitener: the whitening matrix of step 2.
    width: σ in voxels of the Gaussian that averages the power locally.
    power: the median power of the differences.
    typical: the median of the local variance that the differences show, in squared units.
    gain: the noise's variance over the variance that the differences show (steps 4 to 6).
    covariance, correlation: as in `Noise`.
    """

    unit: float
    strides: dict[int, int]
    whitener: Array
    width: float
    power: float
    typical: float
    gain: float
    covariance: Array
    correlation: tuple[float, ...]

    @property
    def axes(self) -> list[int]:
        """The axes along which second differences are taken."""
        return [axis for axis, stride in self.strides.items() if stride]

    @property
    def reach(self) -> int:
        """The distance in voxels up to which other values affect a voxel's variance."""
        return round(BLUR_REACH * self.width) + max(*self.strides.values(), 1)

    def bounded(self, variance: Array) -> Array:
        """Return a local variance, clipped to near the typical one and converted to the values' own units."""
        return variance.clip(self.typical / _SPREAD**2, self.typical * _SPREAD**2) * self.unit**2


def variance_by(
    estimator: NoiseEstimator, manifold: Manifold, values: Array, known: Array, additive: bool
) -> Array:
    """Return the local variance that the finest differences of the `known` values show, before the gain."""
    mixed = _Differences(manifold, values, known, additive, estimator.unit).finest(estimator.strides)
    power, freedom = _power(mixed, estimator.whitener), len(estimator.whitener)
    variance = fields.local_variance(power, freedom, estimator.width, estimator.power)
    return estimator.bounded(variance.astype(float))


def fit_estimator(
    manifold: Manifold, values: Array, known: Array, additive: bool, seek_filtering: bool
) -> tuple[NoiseEstimator, Array] | None:
    """Return the estimator for these values and their `variance_by` it, or None if no known voxels touch.

    Without `seek_filtering`, step 3 is skipped and the noise is taken to be uncorrelated in space.
    """
    differences = _Differences(manifold, values, known, additive)
    strides, mixed = _highest_order(differences, known.shape)
    if not _count(mixed):
        return None
    covariance, whitener = _whitening(mixed) if manifold.frames_agree else (np.eye(manifold.dim),) * 2
    sought = seek_filtering and all(strides.values()) and _is_noise_like(mixed, whitener)
    filtering = _filtering(differences, list(strides) if sought else [], whitener)
    if max(filtering.strides.values(), default=1) > 1:
        if _count(strided := differences.mixed(filtering.strides)) >= LEAST_SAMPLES:
            strides, mixed = filtering.strides, strided
        else:
            filtering = _Filtering({}, {})
    width, power = _WIDTHS[long_axes(known.shape)], _power(mixed, whitener)
    median = fields.median_of(power)
    variance = fields.local_variance(power, len(whitener), width, median).astype(float)
    typical = float(np.median(variance[known]))
    gain = _full_variance(differences, filtering, whitener, typical) / typical if typical else 1.0
    if isinstance(manifold, Sphere):
        gain *= _noise_share(differences, strides, power, whitener)
    elif additive and seek_filtering and typical:
        most = (_MOST_ANATOMY * typical_md(values[known]) / differences.unit) ** 2 / (gain * typical)
        gain *= max(_tensor_noise_share(differences, strides, mixed, whitener), 1 - most)
    correlation = tuple(
        _correlation(filtering.strides.get(k, 1), filtering.shares.get(k, 1.0)) for k in range(known.ndim)
    )
    estimator = NoiseEstimator(
        differences.unit, strides, whitener, width, median, typical, gain, covariance, correlation
    )
    return estimator, estimator.bounded(variance)
