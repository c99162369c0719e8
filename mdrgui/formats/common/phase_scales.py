"""Which numbers of a file make a full turn."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.manifolds.circle import TURN

# Of a turn: how far a file may overshoot it, and how much of it a whole one covers.
_SLACK, _FULL = 1e-3, 0.98
_FIELD_UNITS = ("hz", "rad/s", "t", "ppm")
_END = 0.1  # of the range


class PhaseScale(NamedTuple):
    zero: float  # the number that stands for the angle 0
    turn: float
    low: float  # where the file's turn begins

    def radians(self, numbers: Array) -> Array:
        return (numbers.astype(float) - self.zero) * (TURN / self.turn)

    def numbers(self, radians: Array, step: float, highest: float) -> Array:
        """Within the turn. A file may have used its end too, up to `highest`. `step` is that of integers."""
        numbers, low = (
            radians * (self.turn / TURN) + self.zero,
            self.low - max(step / 2, _SLACK**2 * self.turn),
        )
        beyond = (numbers < low) | (numbers >= max(low + self.turn, highest + self.low - low))
        with np.errstate(invalid="ignore"):
            return np.where(beyond, (numbers - low) % self.turn + low, numbers)

    def holds(self, low: float, high: float) -> bool:
        return self.low - _SLACK * self.turn <= low and high <= self.low + (1 + _SLACK) * self.turn


RADIANS, FROM_ZERO = PhaseScale(0, TURN, -np.pi), PhaseScale(0, TURN, 0)
GREY_8, GREY_16 = PhaseScale(128, 256, 0), PhaseScale(32768, 65536, 0)
_SIEMENS, _UNSIGNED, _PHILIPS = (
    PhaseScale(0, 8192, -4096),
    PhaseScale(2048, 4096, 0),
    PhaseScale(0, 1000 * TURN, -1000 * np.pi),
)
_NAMES = {
    RADIANS: "radians",
    FROM_ZERO: "radians",
    _SIEMENS: "Siemens's integers, with ±4096 for ±π",
    _UNSIGNED: "integers from 0 for −π to 4096 for π",
    _PHILIPS: "Philips's milliradians",
    PhaseScale(0, 4096, -2048): "integers with ±2048 for ±π",
    PhaseScale(0, 360, -180): "degrees",
    PhaseScale(0, 360, 0): "degrees",
    GREY_8: "grey levels from 0 for −π to 256 for π",
    GREY_16: "grey levels from 0 for −π to 65536 for π",
}


class Verdict(NamedTuple):
    scale: PhaseScale
    reason: str
    doubtful: bool = False

    def __str__(self) -> str:
        low, turn = self.scale.low, self.scale.turn
        name = _NAMES.get(self.scale, f"numbers from {low:.4g} for −π to {low + turn:.4g} for π")
        return f"The phase is taken to be in {name}, {self.reason}."


def _wraps_at_its_range(numbers: Array, low: float, high: float) -> bool:
    """Whether values at the top lie beside ones at the bottom far more often than beside ones in the middle.

    Noise that fills the range has both alike. A step between two levels has few values at the very ends.
    """
    shares, bottom, middle = (numbers - low) / (high - low), 0, 0
    for axis in range(min(numbers.ndim, 3)):
        along = np.moveaxis(shares, axis, 0)
        lesser = np.minimum(along[1:], along[:-1])[np.maximum(along[1:], along[:-1]) > 1 - _END]
        bottom += int(np.count_nonzero(lesser < _END))
        middle += int(np.count_nonzero(np.abs(lesser - 0.5) < _END / 2))
    ends = min(
        np.count_nonzero((shares > 0) & (shares < _END / 5)),
        np.count_nonzero((shares < 1) & (shares > 1 - _END / 5)),
    )
    return bottom > 2 * middle + 20 and bool(ends > bottom / 50)


def scale_of(numbers: Array, units: str = "", maker: str = "") -> Verdict:
    """`units` and `maker` are a sidecar's, in lower case."""
    if units in _FIELD_UNITS:
        raise InputError(f"its sidecar gives the unit {units}, so it is a field and no phase; open the phase")
    finite = numbers[np.isfinite(numbers)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    able = [scale for scale in _NAMES if scale.holds(low, high)]
    radians = FROM_ZERO if FROM_ZERO in able and RADIANS not in able else RADIANS
    small, span = max(-low, high) <= (1 + _SLACK) * TURN, f"its range of {low:.4g} to {high:.4g}"
    if units in ("deg", "degree", "degrees"):
        return Verdict(PhaseScale(0, 360, 0 if high > 181 else -180), "as its sidecar says")
    said = units in ("rad", "radian", "radians")
    if said and small:
        return Verdict(radians, "as its sidecar says")
    if full := [scale for scale in able if high - low >= _FULL * scale.turn]:
        return Verdict(full[0], f"by {span}" + ", although its sidecar says radians" * said, said)
    if not said and high > low and _wraps_at_its_range(numbers, low, high):
        step = float(np.array_equal(finite, np.rint(finite)))
        return Verdict(
            PhaseScale(low + (high - low + step) / 2, high - low + step, low), "since it wraps there"
        )
    if not (said or small) and np.array_equal(finite, np.rint(finite)):
        likely = (_PHILIPS,) * ("philips" in maker) + (_UNSIGNED, _SIEMENS, GREY_16)
        if scale := next((scale for scale in likely if scale in able), None):
            return Verdict(scale, f"but {span} is no full turn", doubtful=True)
    if not small:
        return Verdict(
            RADIANS, f"but {span} is more than a turn, and the result will be wrapped", doubtful=True
        )
    doubtful = units == "arbitrary" or 0 < high - low < 0.01 * TURN
    return Verdict(radians, f"but {span} is no full turn" if doubtful else f"by {span}", doubtful)
