"""The parameters of a run, checked once."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from mdrgui_engine.energies.models import MODELS, Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.errors import InputError, look_up, tidied
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.solvers import SOLVERS
from mdrgui_engine.solvers.iterate import Parameters

FILLS = {"auto": "As suits the model", "guided": "Guided", "model": "By the model"}
_LOCAL_SLACK = 100  # on tol, where one local minimum differs from the next by more than the last digits do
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


def solvers_for(model: str) -> list[str]:
    return [name for name, solver in SOLVERS.items() if solver.can_do(MODELS[model].energy(1, 1))]


@dataclass(frozen=True)
class Settings:
    alpha: float | Literal["auto"] = "auto"
    model: str = "tv"
    solver: str = "auto"
    eta: float = Parameters.eta
    lam: float = Parameters.lam
    delta: float = Parameters.delta
    tol: float | None = None  # None: the solver's own
    max_iter: int = Parameters.max_iter
    fill: str = "auto"

    def __post_init__(self) -> None:
        for name in ("alpha", "model", "solver", "fill"):
            object.__setattr__(self, name, tidied(getattr(self, name)))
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
        look_up("solver", self.solver, {"auto": None} | SOLVERS)
        if self.solver not in (able := (*solvers_for(self.model), "auto")):
            raise InputError(
                f"the solver {self.solver} cannot do the model {self.model}; use {' or '.join(able)}"
            )

    @property
    def solver_name(self) -> str:
        able = solvers_for(self.model)
        return self.solver if self.solver != "auto" else "primal-dual" if "primal-dual" in able else able[0]

    @property
    def fill_name(self) -> str:
        return self.fill if self.fill != "auto" else "guided" if self.energy(1).by_patches else "model"

    @property
    def in_use(self) -> tuple[str, ...]:
        """The parameters that this model and solver read."""
        return tuple(dict.fromkeys(("alpha", *SOLVERS[self.solver_name].reads, *MODELS[self.model].reads)))

    def tol_on(self, manifold: Manifold) -> float | None:
        """None for a solver that ends by itself."""
        own = SOLVERS[self.solver_name].tol
        if own is None or self.tol is not None:
            return own and self.tol
        return own if manifold.is_hadamard else _LOCAL_SLACK * own

    def forgets_its_start(self, problem: Problem) -> bool:
        """Whether a run ends in the same place from any start.

        It does if the solver gets to the minimiser, and each voxel has a strictly convex term.
        With no such term, as in a hole that total variation
        fills or under an L1 data term, there are often many minimisers. A manifold that is not Hadamard
        has local ones. Patches read only the data.
        """
        energy = self.energy(1)
        held = bool(energy.data.softness and problem.anchored.all())
        one = held or (bool(self.alpha) and math.isinf(energy.edge.max_slope))
        return energy.by_patches or (
            one and problem.manifold.is_hadamard and SOLVERS[self.solver_name].gets_there
        )

    def energy(self, alpha: float) -> Energy:
        return MODELS[self.model].energy(alpha, self.delta)

    def parameters(self) -> Parameters:
        """For a solver, once α has been chosen."""
        energy = self.energy(float(self.alpha))
        return Parameters(energy, self.eta, self.lam, self.delta, self.tol, self.max_iter)
