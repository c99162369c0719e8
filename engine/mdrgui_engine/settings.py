"""The parameters of a run, and their validation."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from mdrgui_engine.errors import InputError, look_up, normalised_name
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.models import MODELS, all_solvers
from mdrgui_engine.solvers import Solver
from mdrgui_engine.solvers.iterate import Parameters

FILLS = {"auto": "As suits the model", "guided": "Guided", "model": "By the model"}
# The factor on the default tol where minima are only local, and differ by far more than tol. Chosen by hand.
_LOCAL_SLACK = 100
LARGEST = 1e12  # limit on any parameter. Derived: a product of three still fits in float32.


def checked_number(name: str, value: object, low: float, high: float = LARGEST, above: bool = False) -> float:
    """Return `value` as a float in [low, high], or in (low, high] if `above`. Else raise `InputError`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number if above else low <= number) and number <= high:
            return number
    bounds = f"{'above' if above else 'at least'} {low:g} and at most {high:g}"
    raise InputError(f"{name} must be a number {bounds}, not {value!r}")


@dataclass(frozen=True)
class Settings:
    """The model, the solver and their parameters, as `mdrgui.restore` takes them.

    Creating one normalises the names, and raises `InputError` for an invalid value or combination.
    """

    alpha: float | Literal["auto"] = "auto"
    model: str = "tv"
    solver: str = "auto"
    eta: float = Parameters.eta
    lam: float = Parameters.lam
    delta: float = Parameters.delta
    tol: float | None = None  # None for the solver's default
    max_iter: int = Parameters.max_iter
    fill: str = "auto"

    def __post_init__(self) -> None:
        for name in ("alpha", "model", "solver", "fill"):
            object.__setattr__(self, name, normalised_name(getattr(self, name)))
        numbers: dict[str, float] = {
            "eta": checked_number("eta", self.eta, 0, above=True),
            "lam": checked_number("lambda", self.lam, 0, 1, above=True),
            "delta": checked_number("delta", self.delta, 0, above=True),
        }
        if not (isinstance(self.alpha, str) and self.alpha == "auto"):
            numbers["alpha"] = checked_number("alpha, unless 'auto',", self.alpha, 0)
        if self.tol is not None:
            numbers["tol"] = checked_number("tol", self.tol, 0)
        if checked_number("max_iter", self.max_iter, 1) % 1:
            raise InputError(f"max_iter must be a whole number, not {self.max_iter!r}")
        for name, number in (numbers | {"max_iter": int(self.max_iter)}).items():
            object.__setattr__(self, name, number)

        look_up("model", self.model, MODELS)
        look_up("fill", self.fill, FILLS)
        look_up("solver", self.solver, {"auto": None} | all_solvers())
        if self.solver not in (supported := (*MODELS[self.model].solvers, "auto")):
            choices = " or ".join(supported)
            raise InputError(f"the solver {self.solver} cannot do the model {self.model}; use {choices}")

    @property
    def solver_name(self) -> str:
        """The solver's name, with "auto" resolved."""
        return MODELS[self.model].default_solver if self.solver == "auto" else self.solver

    @property
    def chosen_solver(self) -> Solver:
        return MODELS[self.model].solvers[self.solver_name]

    @property
    def fill_name(self) -> str:
        """The name of the fill, with "auto" resolved."""
        return MODELS[self.model].default_fill if self.fill == "auto" else self.fill

    @property
    def in_use(self) -> tuple[str, ...]:
        """The names of the parameters that this model and solver read."""
        return tuple(dict.fromkeys(("alpha", *self.chosen_solver.reads, *MODELS[self.model].reads)))

    def tol_on(self, manifold: Manifold) -> float | None:
        """Return the tolerance of a run on this manifold, or None if the solver ends by itself."""
        default = self.chosen_solver.tol
        if default is None or self.tol is not None:
            return default and self.tol
        return default if manifold.is_hadamard else _LOCAL_SLACK * default
