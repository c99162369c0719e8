"""The parameters of a run, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from engine.errors import InputError, look_up
from engine.models import MODELS, Energy

_OWN_PARAMETERS: dict[str, tuple[str, ...]] = {
    "pdra": ("eta", "lam"),
    "cppa": ("eta",),
    "hqma": ("delta",),
    "huber": ("delta",),
}
_LARGEST = 1e12  # keeps products of parameters inside float32


def checked_number(
    name: str, value: object, low: float, high: float = _LARGEST, above: bool = False
) -> float:
    """`value` as a float in [low, high], or in (low, high] if it must be `above` low."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number if above else low <= number) and number <= high:
            return number
    bounds = f"{'above' if above else 'at least'} {low:g} and at most {high:g}"
    raise InputError(f"{name} must be a number {bounds}, not {value!r}")


@dataclass(frozen=True)
class Settings:
    alpha: float | Literal["auto"] = "auto"
    model: str = "tv"
    solver: str = "auto"
    eta: float = 0.58
    lam: float = 0.93
    delta: float = 0.01
    tol: float | None = None  # None: the solver's own
    max_iter: int = 2000

    def __post_init__(self) -> None:
        numbers: dict[str, float] = {
            "eta": checked_number("eta", self.eta, 0, above=True),
            "lam": checked_number("lambda", self.lam, 0, 1, above=True),
            "delta": checked_number("delta", self.delta, 0, above=True),
        }
        if not (isinstance(self.alpha, str) and self.alpha == "auto"):
            numbers["alpha"] = checked_number("alpha, unless 'auto',", self.alpha, 0)
        if self.tol is not None:
            numbers["tol"] = checked_number("tol", self.tol, 0)
        if not isinstance(self.max_iter, Integral) or isinstance(self.max_iter, bool) or self.max_iter < 1:
            raise InputError(f"max_iter must be a whole number of at least 1, not {self.max_iter!r}")
        for name, number in (numbers | {"max_iter": int(self.max_iter)}).items():
            object.__setattr__(self, name, number)

        able = look_up("model", self.model, MODELS).solvers
        look_up(
            "solver", self.solver, dict.fromkeys(["auto", *(s for m in MODELS.values() for s in m.solvers)])
        )
        if self.solver not in ("auto", *able):
            raise InputError(
                f"the solver {self.solver} cannot do the model {self.model}; "
                f"use {' or '.join((*able, 'auto'))}"
            )

    @property
    def solver_name(self) -> str:
        return MODELS[self.model].solvers[0] if self.solver == "auto" else self.solver

    @property
    def in_use(self) -> tuple[str, ...]:
        """The parameters that this model and solver read."""
        own = _OWN_PARAMETERS.get(self.solver_name, ()) + _OWN_PARAMETERS.get(self.model, ())
        return tuple(dict.fromkeys(("alpha", *own)))

    @property
    def strength(self) -> float:
        """α, once it has been chosen."""
        assert not isinstance(self.alpha, str), "alpha='auto' is resolved before a solver starts"
        return self.alpha

    @property
    def energy(self) -> Energy:
        return MODELS[self.model].energy(self.strength, self.delta)
