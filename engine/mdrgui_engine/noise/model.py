"""A model of an image's noise."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import Box, bounding_box

DRAWS = 8  # in a set whose errors cancel; a power of two


def _kernel(correlation: float) -> Array:
    """The Gaussian, of norm 1, that gives white noise this correlation with the next voxel."""
    kernels = np.exp(-0.5 * (np.arange(-8, 9) / np.geomspace(0.2, 3, 200)[:, None]) ** 2)
    kernels /= np.linalg.norm(kernels, axis=1, keepdims=True)
    kernel = kernels[np.abs((kernels[:, 1:] * kernels[:, :-1]).sum(1) - correlation).argmin()]
    return kernel[kernel > 1e-3]


class NoiseMedians(NamedTuple):
    """Medians over a whole image's known voxels. Every part of it is measured against them."""

    level: float = 0.0
    variance: float = 0.0  # with any ringing
    correlated: float = 0.0  # the share of that variance which is not ringing
    unit: float = 1.0  # of the noise, over distances near a typical value: where it is additive, the MD
    middle: tuple[float, ...] = ()  # their mean as a point, where it is not additive and there is just one
    large: bool = False  # by the number of those voxels


@dataclass(frozen=True, eq=False)
class Noise:
    """In orthonormal coordinates: xx yy zz √2·xy √2·xz √2·yz where it is additive, else tangent ones.

    A fit's noise adds to a diffusion tensor's components. The kind of value says whether its noise does.
    """

    level: Array  # on the grid: the root mean square of a coordinate's error, 0 where there is no value
    covariance: Array  # between the coordinates, with a mean variance of 1
    correlation: tuple[float, ...]  # with the next voxel along each axis of the grid
    from_fit: bool = False  # from the residuals of a fit to DWI, and not from the values
    ringing: Array | None = None  # on the grid: the variance of a white error that residuals cannot show
    medians: NoiseMedians = NoiseMedians()  # noqa: RUF009 - it is immutable

    def __getitem__(self, part: Box) -> "Noise":
        return replace(
            self, level=self.level[part], ringing=None if self.ringing is None else self.ringing[part]
        )

    @property
    def typical(self) -> float:
        return float(np.median(self.level[self.level > 0])) if self.level.any() else 0.0

    def variance(self, domain: Array) -> Array:
        """Of a coordinate at these voxels."""
        variance = self.level[domain] ** 2
        return variance if self.ringing is None else variance + self.ringing[domain]

    def between(self, offsets: Array) -> Array:
        """The typical correlation between voxels at these offsets. It falls off as a Gaussian."""
        correlated = self.medians.correlated
        falloff = np.prod(np.array(self.correlation) ** (offsets[:, None] - offsets) ** 2, axis=-1)
        return correlated * falloff + (1 - correlated) * np.eye(len(offsets))

    def sample(self, domain: Array, number: int = 0, frame: Array | None = None) -> Array:
        """A seeded draw at these voxels, `(dim, n)`.

        Each set of `DRAWS` numbers shares one white noise, under signs that are Walsh functions of the
        number. Summed over a pair, the chance products of neighbours cancel, and over the set most of those
        between a voxel's own coordinates. These products are most of a probe's error.

        frame: orthonormal columns, along which the white noise is drawn. The draw then turns with them.
        """
        rng, box, dim = np.random.default_rng(number // DRAWS), bounding_box(domain), len(self.covariance)
        inside = domain[box]
        shape = inside.shape
        black = np.asarray(sum(np.indices(shape, sparse=True)) % 2, np.uint8)
        shuffle = rng.integers(DRAWS // 2, size=shape, dtype=np.uint8)
        walsh = np.array([(-1) ** (number & code).bit_count() for code in range(DRAWS)], np.float32)

        def white(coordinate: int) -> Array:
            signs = walsh[black + 2 * (shuffle ^ coordinate % (DRAWS // 2))]
            return rng.choice(np.array([-1, 1], np.float32), shape) * signs

        draws = []
        for field in map(white, range(dim)):
            for axis, correlation in enumerate(self.correlation):
                if correlation > 0 and field.shape[axis] > 1:
                    field = ndimage.correlate1d(field, _kernel(correlation), axis, mode="wrap")
            draws.append(field[inside])
        noise = np.array(draws) * self.level[domain]
        if self.ringing is not None:
            noise += np.array([white(k)[inside] for k in range(dim)]) * np.sqrt(self.ringing[domain])
        variances, axes = np.linalg.eigh(self.covariance)
        root = (axes * np.sqrt(variances.clip(0))) @ axes.T
        return (root if frame is None else root @ frame) @ noise
