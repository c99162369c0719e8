"""Rules that end a run. Each looks at the newest iterate and gives its reason to stop, or None."""

from collections.abc import Callable
from enum import StrEnum

from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.primal_dual import after_steps, residual_bound

_STALL = 1e-2  # a run that stops with this share of its energy still to gain has not converged
_PROBE_STEPS = 3  # of the primal-dual solver, which gain most of what there is to gain


class Stop(StrEnum):
    CONVERGED = "converged"
    MAX_ITER = "reached max_iter before converging"
    STALLED = "stalled: the steps fell below tol far from the minimum"
    CALLER = "stopped by the callback"


Rule = Callable[[Iterate, int], Stop | None]  # from an iterate and its number


def first_of(*rules: Rule) -> Rule:
    return lambda iterate, count: next(filter(None, (rule(iterate, count) for rule in rules)), None)


def all_of(*rules: Rule) -> Rule:
    """Gives the last one's reason. A rule is asked only once those before it hold."""

    def joined(iterate: Iterate, count: int) -> Stop | None:
        return rules[-1](iterate, count) if all(rule(iterate, count) for rule in rules[:-1]) else None

    return joined


def solver_has_ended(iterate: Iterate, count: int) -> Stop | None:
    return Stop.CONVERGED if iterate.final else None


def after_iterations(most: int) -> Rule:
    return lambda iterate, count: Stop.MAX_ITER if count >= most else None


def moves_below(tol: float) -> Rule:
    return lambda iterate, count: Stop.CONVERGED if iterate.change < tol else None


def residual_below(bound: float) -> Rule:
    """It holds for a solver that does not know its residual."""
    return lambda iterate, count: Stop.CONVERGED if (iterate.residual or 0.0) < bound else None


def probe(iterate: Iterate, energy: Energy) -> float:
    """Give an iterate its residual by a few primal-dual steps. Returns the share of the energy they gain."""
    better = after_steps(_PROBE_STEPS, iterate.problem, energy, iterate)
    rounding = iterate.problem.graph.size * (1e-10 * energy.alpha + 1e-20)
    gain = max(1 - better.energy / iterate.energy, 0.0) if iterate.energy > rounding else 0.0
    iterate.residual = gain + (better.residual or 0.0)
    return gain


def judged_by_probe(energy: Energy, most_gain: float) -> Rule:
    """For a solver that has come to rest, and may have done so too soon."""
    return lambda iterate, count: Stop.STALLED if probe(iterate, energy) > most_gain else Stop.CONVERGED


def rule_for(parameters: Parameters, may_stall: bool) -> Rule:
    """Return the rule for a solver that minimises an energy. If it `may_stall`, small steps prove nothing."""
    energy, tol, max_iter = parameters.energy, parameters.tol, parameters.max_iter
    assert tol is not None
    verdict = (
        judged_by_probe(energy, max(_STALL, 100 * tol)) if may_stall else residual_below(residual_bound(tol))
    )
    return first_of(solver_has_ended, all_of(moves_below(tol), verdict), after_iterations(max_iter))
