"""The units of a phase image: which range of a file's numbers stands for a full turn."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.manifolds.circle import TURN

# As fractions of a turn: how far values may overshoot a scale, and the range that counts as a full turn.
_SLACK, _FULL = 1e-3, 0.98
_FIELD_UNITS = ("hz", "rad/s", "t", "ppm")
_END = 0.1  # the fraction of the range that counts as its top or its bottom


class PhaseScale(NamedTuple):
    """A linear map between a file's numbers and angles in radians."""

    zero: float  # the number that stands for the angle 0
    turn: float  # the difference that stands for 2π
    low: float  # the lowest number of the scale

    def radians(self, numbers: Array) -> Array:
        return (numbers.astype(float) - self.zero) * (TURN / self.turn)

    def numbers(self, radians: Array, step: float, highest: float) -> Array:
        """Return the file's numbers for these angles, wrapped into the scale's range.

        Numbers up to `highest` are not wrapped, because the input may have used both ends of the range.
        `step` is the spacing of the values that stored integers can take, or 0 for floats.
        """
        numbers = radians * (self.turn / TURN) + self.zero
        low = self.low - max(step / 2, _SLACK**2 * self.turn)
        beyond = (numbers < low) | (numbers >= max(low + self.turn, highest + self.low - low))
        with np.errstate(invalid="ignore"):
            return np.where(beyond, (numbers - low) % self.turn + low, numbers)

    def holds(self, low: float, high: float) -> bool:
        """Return whether numbers from `low` to `high` lie within one turn of this scale."""
        return self.low - _SLACK * self.turn <= low and high <= self.low + (1 + _SLACK) * self.turn


RADIANS, FROM_ZERO = PhaseScale(0, TURN, -np.pi), PhaseScale(0, TURN, 0)
GREY_8, GREY_16 = PhaseScale(128, 256, 0), PhaseScale(32768, 65536, 0)
_SIEMENS = PhaseScale(0, 8192, -4096)
_UNSIGNED = PhaseScale(2048, 4096, 0)
_PHILIPS = PhaseScale(0, 1000 * TURN, -1000 * np.pi)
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


class ScaleChoice(NamedTuple):
    """The scale that was chosen for a file, with the reason as the end of a sentence for the user."""

    scale: PhaseScale
    reason: str
    doubtful: bool = False

    def __str__(self) -> str:
        low, turn = self.scale.low, self.scale.turn
        name = _NAMES.get(self.scale, f"numbers from {low:.4g} for −π to {low + turn:.4g} for π")
        return f"The phase is taken to be in {name}, {self.reason}."


def _wraps_at_its_range(numbers: Array, low: float, high: float) -> bool:
    """Return whether the numbers wrap around from `high` to `low`.

    They do if values at the top of the range lie beside values at the bottom far more often than beside
    values in the middle. Noise that fills the range has both equally often. A step between two levels is
    ruled out because it has few values close to the very ends.
    """
    fractions, bottom, middle = (numbers - low) / (high - low), 0, 0
    for axis in range(min(numbers.ndim, 3)):
        along = np.moveaxis(fractions, axis, 0)
        lesser = np.minimum(along[1:], along[:-1])[np.maximum(along[1:], along[:-1]) > 1 - _END]
        bottom += int(np.count_nonzero(lesser < _END))
        middle += int(np.count_nonzero(np.abs(lesser - 0.5) < _END / 2))
    near_low = np.count_nonzero((fractions > 0) & (fractions < _END / 5))
    near_high = np.count_nonzero((fractions < 1) & (fractions > 1 - _END / 5))
    return bottom > 2 * middle + 20 and bool(min(near_low, near_high) > bottom / 50)


def scale_of(numbers: Array, units: str = "", maker: str = "") -> ScaleChoice:
    """Choose the scale of a phase image from its range of numbers and its sidecar.

    `units` and `maker` are the sidecar's Units and Manufacturer, in lower case.
    """
    if units in _FIELD_UNITS:
        raise InputError(f"its sidecar's unit is {units}, so it is a field map, not a phase; open the phase")
    finite = numbers[np.isfinite(numbers)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    possible = [scale for scale in _NAMES if scale.holds(low, high)]
    radians = FROM_ZERO if FROM_ZERO in possible and RADIANS not in possible else RADIANS
    small, span = max(-low, high) <= (1 + _SLACK) * TURN, f"its range of {low:.4g} to {high:.4g}"
    if units in ("deg", "degree", "degrees"):
        return ScaleChoice(PhaseScale(0, 360, 0 if high > 181 else -180), "as its sidecar says")
    says_radians = units in ("rad", "radian", "radians")
    if says_radians and small:
        return ScaleChoice(radians, "as its sidecar says")
    if full := [scale for scale in possible if high - low >= _FULL * scale.turn]:
        conflict = ", although its sidecar says radians" * says_radians
        return ScaleChoice(full[0], f"judging by {span}{conflict}", doubtful=says_radians)
    if not says_radians and high > low and _wraps_at_its_range(numbers, low, high):
        step = float(np.array_equal(finite, np.rint(finite)))
        turn = high - low + step
        return ScaleChoice(PhaseScale(low + turn / 2, turn, low), "since it wraps between these values")
    if not (says_radians or small) and np.array_equal(finite, np.rint(finite)):
        likely = (_PHILIPS,) * ("philips" in maker) + (_UNSIGNED, _SIEMENS, GREY_16)
        if scale := next((scale for scale in likely if scale in possible), None):
            return ScaleChoice(scale, f"but {span} is not a full turn", doubtful=True)
    if not small:
        reason = f"but {span} is more than a turn, and the result will be wrapped"
        return ScaleChoice(RADIANS, reason, doubtful=True)
    doubtful = units == "arbitrary" or 0 < high - low < 0.01 * TURN
    reason = f"but {span} is not a full turn" if doubtful else f"judging by {span}"
    return ScaleChoice(radians, reason, doubtful)
