"""The noise of an image from its values alone.

1. Take second differences along every axis in turn. They cancel smooth structure and edges along the grid.
2. Leave out the loudest direction of the result, into which most of the anatomy leaks: a tensor's size.
3. Find the axes along which the noise was filtered, as by zero-filling or interpolation. A second difference
   passes all of white noise, so its *share* is the power after all differences over the power without this
   axis's. It is measured in the flattest parts, because anatomy lowers it too. Where next to nothing passes,
   the difference takes a longer stride.
4. The level is the local power over the shares of the filtered axes.
5. A brain's directions turn so fast that even those differences are mostly anatomy. Noise would be as strong
   at twice the stride, so the level of directions is lowered by how much stronger they are there.

Steps 1 to 3 give a `NoiseEstimator` for the whole image, by which step 4 can be taken in any part of it.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mdrgui_engine.arrays import Array, blockwise, dot, gather
from mdrgui_engine.grid.parts import long_axes, neighbour_pairs
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.manifolds.base import Segment
from mdrgui_engine.manifolds.sphere import Sphere
from mdrgui_engine.noise import fields
from mdrgui_engine.tensors.components import to_components

_ENOUGH = 30  # differences, for a level
_PLENTY = 300  # differences, for a share or a covariance
_WIDTHS = {1: 40.0, 2: 4.0, 3: 2.0}  # of the local level, by axes: each averages some hundreds of voxels
_SPREAD = 4.0  # the local level stays within this factor of the typical one; beyond, it has met anatomy
_FLATTEST = 35  # per cent of the voxels
# Unfiltered scans have shares from 0.6 up, and interpolation by half a voxel gives 1/3.
_FILTERED, _WHITE = 0.4, 0.6
_LEAST_SHARE, _STRIDES = 0.15, (1, 2, 3, 4)
_COARSE_EXCESS = 3.3  # of coarse differences over the noise, in a brain
# Coarse differences of directions over fine ones: up to the first is noise, and the second is a brain's.
# Against repeated scans, the best results there come from about a sixth of the variance.
_ROUGH, _ROUGH_NOISE = (1.2, 2.6), 1 / 6
_UNEVEN = 3.0  # no direction's variance is further than this factor from the mean


class _Differences:
    """Of the known values, along given axes at given strides, as `(dim, *grid)`."""

    def __init__(
        self, manifold: Manifold, values: Array, known: Array, additive: bool, unit: float | None = None
    ) -> None:
        """They are in a `unit` that suits single precision. By default it is taken from these values."""
        self._manifold, self._known = manifold, known
        self._first: dict[tuple[int, int], Array] = {}
        self._turns: dict[tuple[int, int], tuple[Array, Array]] = {}
        if additive:
            components = to_components(values[known])
            self.unit = unit or float(np.median(np.abs(components).max(0))) or 1.0
            self._flat: Array | None = fields.on_grid(components / self.unit, known)
        else:
            self._flat, self._points = None, manifold.pack(values[known])
            self._number = np.full((1, *known.shape), np.nan)
            self._number[0, known] = np.arange(self._points.shape[-1])
            self.unit = unit or (manifold.is_flat and float(np.ptp(self._points, axis=1).max())) or 1.0

    def _segments(self, axis: int, by: int, ask: Callable[[Segment], Array]) -> tuple[Array, Array]:
        """Where a known voxel has another `by` further on, and an answer about the way there."""
        other = fields.shifted(self._number, axis, by)[0]
        both = self._known & ~np.isnan(other)
        return both, blockwise(
            lambda i, j: ask(self._manifold.segment(gather(self._points, i), gather(self._points, j))),
            self._number[0, both].astype(int),
            other[both].astype(int),
        )

    def step(self, axis: int, by: int) -> Array:
        """From each voxel to the one `by` further on."""
        if self._flat is not None:
            return fields.shifted(self._flat, axis, by) - self._flat
        both, logs = self._segments(axis, by, lambda segment: segment.log())
        return fields.on_grid(logs / self.unit, both)

    def second(self, field: Array, axis: int, stride: int) -> Array:
        """Of tangent vectors, which are first carried over from the neighbours' frames."""
        if self._flat is not None or self._manifold.is_flat:
            return fields.second_difference(field, axis, stride)
        if (axis, stride) not in self._turns:
            self._turns[axis, stride] = self._segments(
                axis, stride, lambda segment: segment.turn().astype("f4")
            )
        (both, turns), transport = self._turns[axis, stride], self._manifold.transport
        ahead = transport(turns, fields.shifted(field, axis, stride)[:, both], back=True)
        behind = fields.shifted(fields.on_grid(transport(turns, field[:, both]), both), axis, -stride)
        return (fields.on_grid(ahead, both) + behind - 2 * field) / np.float32(6**0.5)

    def roughness(self, axis: int) -> float:
        """The median distance between neighbours along it."""
        ends = [self._number[0][index].astype(int) for index in neighbour_pairs(self._known, axis)]
        return fields.median_of(self._manifold.distance(*(gather(self._points, end) for end in ends)))

    def in_order(self, axes: list[int]) -> list[int]:
        """The roughest first, where the first is special, so that the grid's own order has no say."""
        if self._flat is not None or self._manifold.is_flat:
            return axes
        return sorted(axes, key=lambda axis: -np.nan_to_num(self.roughness(axis)))

    def mixed(self, strides: dict[int, int]) -> Array:
        """Only the first is of the values themselves. The others are of its tangent vectors."""
        (axis, stride), *others = strides.items()
        if (axis, stride) not in self._first:
            self._first[axis, stride] = (self.step(axis, stride) + self.step(axis, -stride)) / np.float32(
                6**0.5
            )
        return reduce(lambda field, pair: self.second(field, *pair), others, self._first[axis, stride])


def _count(field: Array) -> int:
    return int(np.count_nonzero(~np.isnan(field[0])))


def _finest(differences: _Differences, strides: dict[int, int]) -> Array:
    """The mixed differences. A stride of 0 stands for the first difference along that one axis."""
    (axis, stride), *_ = strides.items()
    return differences.mixed(strides) if stride else differences.step(axis, 1) / np.float32(2**0.5)


def _widest(differences: _Differences, shape: Sequence[int]) -> tuple[dict[int, int], Array]:
    """The most axes that leave enough mixed differences. Thin or scattered images fall back on first ones."""

    def fullest(choices: Iterable[dict[int, int]]) -> tuple[dict[int, int], Array]:
        return max(((one, _finest(differences, one)) for one in choices), key=lambda pair: _count(pair[1]))

    long_axes = differences.in_order([axis for axis, length in enumerate(shape) if length > 2])
    for order in range(len(long_axes), 0, -1):
        best = fullest(dict.fromkeys(axes, 1) for axes in combinations(long_axes, order))
        if _count(best[1]) >= _ENOUGH:
            return best
    return fullest({axis: 0} for axis in range(len(shape)))


def _directions(field: Array) -> tuple[Array, Array]:
    """The covariance between coordinates, and the matrix that whitens its quiet directions."""
    dim, samples = len(field), field[:, ~np.isnan(field[0])]
    samples = samples[:, :: samples.shape[1] // 20_000 + 1].astype(float)
    samples = samples[:, dot(samples, samples) > 0]
    if samples.shape[1] < _ENOUGH:
        return np.eye(dim), np.eye(dim)
    # Tyler's estimate, in which every sample has the same weight however large it is.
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
    return fields.power_of(np.tensordot(whitener.astype(np.float32), field, 1))


def _is_everywhere(mixed: Array, whitener: Array) -> bool:
    """Whether the quietest quarter has at least half the power that noise would give it.

    If not, this is the detail of a clean image. It is as smooth as filtered noise, but must not be scaled up.
    """
    power, freedom = _power(mixed, whitener), len(whitener)
    if not (power := power[power > 0]).size:
        return False
    quarter, median = np.percentile(power[:: len(power) // 100_000 + 1], [25, 50])
    return bool(quarter / median > 0.5 * chdtri(freedom, 0.75) / chdtri(freedom, 0.5))


class _Filtering(NamedTuple):
    strides: dict[int, int]  # by axis
    shares: dict[int, float]  # that pass at those strides, for the filtered axes alone
    slope: float = 0.0  # the variance that long steps show in the flattest parts: noise, and some anatomy


def _filtering(differences: _Differences, axes: list[int], whitener: Array) -> _Filtering:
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
        # What passes at no stride is a smooth signal, and says nothing of the noise.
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


def _whole_variance(differences: _Differences, filtering: _Filtering, whitener: Array, seen: float) -> float:
    """The noise's typical variance, of which the mixed differences see this much.

    Dividing by the shares overshoots where anatomy has lowered them too. Differences at twice the stride
    pass nearly whole, and give a bound. In a brain, where anatomy outweighs the noise even in the flattest
    parts, about a third of their power is noise.
    """
    variance = seen / np.prod(list(filtering.shares.values()))
    if variance <= seen:
        return seen
    power = _power(
        differences.mixed({axis: 2 * stride for axis, stride in filtering.strides.items()}), whitener
    )
    if _count(power[None]) < _PLENTY or not (bound := fields.variance_from(power, len(whitener))) > 0:
        return float(variance)
    bound /= np.prod([passed_share(_correlation(1, share) ** 4) for share in filtering.shares.values()])
    excess = np.interp(filtering.slope / min(variance, bound), (1.0, 1.8), (1.0, _COARSE_EXCESS))
    return float(max(min(variance, bound / excess), seen))


def _noise_share(differences: _Differences, strides: dict[int, int], fine: Array, whitener: Array) -> float:
    """Step 5, from the power of the finest differences."""
    if not all(strides.values()):
        return 1.0
    coarse = _power(differences.mixed({axis: 2 * stride for axis, stride in strides.items()}), whitener)
    both = ~np.isnan(fine + coarse)
    if np.count_nonzero(both) < _PLENTY or not (usual := fields.median_of(fine[both])) > 0:
        return 1.0
    return float(_ROUGH_NOISE ** np.interp(fields.median_of(coarse[both]) / usual, _ROUGH, (0, 1)))


def passed_share(correlation: Array | float) -> Array:
    """The share of a second difference, if the correlation falls off as a Gaussian."""
    return 1 - 4 / 3 * np.asarray(correlation) + np.asarray(correlation) ** 4 / 3


def _correlation(stride: int, share: float) -> float:
    """The inverse of `passed_share`, taken from the stride to the next voxel."""
    trials = np.linspace(1, 0, 101)
    at_stride = float(np.interp(share, passed_share(trials), trials))
    return max(at_stride, 0.1 * (stride > 1)) ** (1 / stride**2)


class NoiseEstimator(NamedTuple):
    """How the noise of one image is measured."""

    unit: float
    strides: dict[int, int]  # by axis, as for `_finest`
    whitener: Array
    width: float  # of the local mean, in voxels
    power: float  # the median of the differences'
    typical: float  # the median of the local variance that they show, in the square of the unit
    gain: float  # the whole variance over that
    covariance: Array
    correlation: tuple[float, ...]

    @property
    def axes(self) -> list[int]:
        """Along which second differences are taken."""
        return [axis for axis, stride in self.strides.items() if stride]

    @property
    def reach(self) -> int:
        """How far the values that decide a voxel's variance lie from it."""
        return round(3 * self.width) + max(*self.strides.values(), 1)

    def bounded(self, variance: Array) -> Array:
        return variance.clip(self.typical / _SPREAD**2, self.typical * _SPREAD**2) * self.unit**2


def variance_by(
    estimator: NoiseEstimator, manifold: Manifold, values: Array, known: Array, additive: bool
) -> Array:
    """The local variance that the finest differences of the `known` values show."""
    mixed = _finest(_Differences(manifold, values, known, additive, estimator.unit), estimator.strides)
    power, freedom = _power(mixed, estimator.whitener), len(estimator.whitener)
    return estimator.bounded(
        fields.local_variance(power, freedom, estimator.width, estimator.power).astype(float)
    )


def fit_estimator(
    manifold: Manifold, values: Array, known: Array, additive: bool, seek_filtering: bool
) -> tuple[NoiseEstimator, Array] | None:
    """Also what `variance_by` would give for these values. None if no two known voxels touch."""
    differences = _Differences(manifold, values, known, additive)
    strides, mixed = _widest(differences, known.shape)
    if not _count(mixed):
        return None
    covariance, whitener = _directions(mixed) if manifold.frames_agree else (np.eye(manifold.dim),) * 2
    sought = seek_filtering and all(strides.values()) and _is_everywhere(mixed, whitener)
    filtering = _filtering(differences, list(strides) if sought else [], whitener)
    if max(filtering.strides.values(), default=1) > 1:
        if _count(strided := differences.mixed(filtering.strides)) >= _ENOUGH:
            strides, mixed = filtering.strides, strided
        else:
            filtering = _Filtering({}, {})
    width, power = _WIDTHS[long_axes(known.shape)], _power(mixed, whitener)
    median = fields.median_of(power)
    variance = fields.local_variance(power, len(whitener), width, median).astype(float)
    typical = float(np.median(variance[known]))
    gain = _whole_variance(differences, filtering, whitener, typical) / typical if typical else 1.0
    if isinstance(manifold, Sphere):
        gain *= _noise_share(differences, strides, power, whitener)
    correlation = tuple(
        _correlation(filtering.strides.get(k, 1), filtering.shares.get(k, 1.0)) for k in range(known.ndim)
    )
    estimator = NoiseEstimator(
        differences.unit, strides, whitener, width, median, typical, gain, covariance, correlation
    )
    return estimator, estimator.bounded(variance)
