"""P(3) in closed form, without eigenvectors. The few ill-conditioned pairs of points go to LAPACK."""

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.manifolds.base import Segment
from mdrgui_engine.manifolds.spd import SPD

# The largest condition number for the closed form. Derived: its error is about 1e-17 times the square.
_CONDITION_LIMIT = 1000.0
_LAPACK = SPD(3)


class _Geodesics(Segment):
    def __init__(self, x: Array, y: Array) -> None:
        self._start = x
        self._ratio = sym3.lower_solve(x, y)
        spectrum = self._spectrum = sym3.Spectrum(sym3.gram(self._ratio))
        floor = spectrum.mean * (3 / _CONDITION_LIMIT) + 1e-40
        self._hard = np.flatnonzero(spectrum.smallest < floor)
        if self._hard.size:
            self._fallback = _LAPACK.segment(x[:, self._hard], y[:, self._hard])
            spectrum.smallest[self._hard] = floor[self._hard]
        self._low = np.log(spectrum.smallest)
        self._lower_rise = np.log1p(spectrum.lower_gap / spectrum.smallest)
        self._upper_rise = np.log1p(spectrum.upper_gap / (spectrum.smallest + spectrum.lower_gap))
        middle = self._low + self._lower_rise
        self.length = np.sqrt(self._low**2 + middle**2 + (middle + self._upper_rise) ** 2)
        if self._hard.size:
            self.length[self._hard] = self._fallback.length
            for logs in (self._low, self._lower_rise, self._upper_rise):
                logs[self._hard] = 0

    def _power(self, t: Array | float) -> Array:
        return self._spectrum.exponential(t * self._low, t * self._lower_rise, t * self._upper_rise)

    def log(self) -> Array:
        v = self._spectrum.function(self._low, self._lower_rise, self._upper_rise)
        v[3:] *= np.sqrt(2)
        if self._hard.size:
            v[:, self._hard] = self._fallback.log()
        return v

    def point(self, t: Array | float) -> Array:
        point = sym3.lower_product(self._start, sym3.cholesky(self._power(t)))
        if self._hard.size:
            point[:, self._hard] = self._fallback.point(t[self._hard] if isinstance(t, np.ndarray) else t)
        return point

    def turn(self) -> Array:
        root, ratio = self._power(-0.5)[sym3.ENTRY], self._ratio
        rotation = root * ratio[:3]
        rotation[:, 0] += root[:, 1] * ratio[3] + root[:, 2] * ratio[4]
        rotation[:, 1] += root[:, 2] * ratio[5]
        if self._hard.size:
            rotation[..., self._hard] = self._fallback.turn()
        return rotation


class SPD3(SPD):
    def __init__(self) -> None:
        super().__init__(3)

    def pack(self, values: Array) -> Array:
        return sym3.cholesky(sym3.from_matrices(values))

    def unpack(self, points: Array) -> Array:
        return sym3.to_matrices(sym3.gram(points))

    def segment(self, x: Array, y: Array) -> Segment:
        return _Geodesics(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        spectrum = sym3.Spectrum(v / self.metric)
        easy = spectrum.lower_gap + spectrum.upper_gap < np.log(_CONDITION_LIMIT)
        gaps = spectrum.lower_gap * easy, spectrum.upper_gap * easy
        stretch = spectrum.exponential(spectrum.smallest, *gaps)
        point = sym3.lower_product(x, sym3.cholesky(stretch))
        if not easy.all():
            point[:, ~easy] = _LAPACK.exp(x[:, ~easy], v[:, ~easy])
        return point

    def reflect(self, p: Array, x: Array) -> Array:
        return sym3.lower_product(p, sym3.transposed_gram_factor(sym3.lower_solve(x, p)))

    def eigensystem(self, v: Array) -> tuple[Array, Array]:
        return sym3.eigensystem(v / self.metric)
