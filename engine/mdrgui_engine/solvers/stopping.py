"""Stopping rules. A rule examines the newest iterate, and returns its reason to stop or None."""

from collections.abc import Callable
from enum import StrEnum

from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.primal_dual import after_steps, residual_bound

# Chosen by hand:
_STALL = 1e-2  # a run has stalled if `probe` can still lower its energy by this fraction
_PROBE_STEPS = 3  # primal-dual iterations in `probe`, which achieve most of the possible decrease


class Stop(StrEnum):
    """The reason why a run ended, as users see it."""

    CONVERGED = "converged"
    MAX_ITER = "reached max_iter before converging"
    STALLED = "stalled: the steps fell below tol far from the minimum"
    CALLER = "stopped by the callback"


Rule = Callable[[Iterate, int], Stop | None]  # from an iterate and its number


def when_ended(max_iter: int) -> Rule:
    """Return the rule that stops when the solver has ended by itself, or after `max_iter` iterations."""
    return lambda last, count: Stop.CONVERGED if last.final else Stop.MAX_ITER if count >= max_iter else None


def probe(iterate: Iterate, energy: Energy) -> float:
    """Set the iterate's residual from a few primal-dual steps. Return the fraction of energy they remove."""
    better = after_steps(_PROBE_STEPS, iterate.problem, energy, iterate)
    rounding = iterate.problem.graph.size * (1e-10 * energy.alpha + 1e-20)
    gain = max(1 - better.energy / iterate.energy, 0.0) if iterate.energy > rounding else 0.0
    iterate.residual = gain + (better.residual or 0.0)
    return gain


def rule_for(parameters: Parameters, may_stall: bool) -> Rule:
    """Return the rule for a solver that minimises an energy.

    A run has converged when its moves are below tol, and its residual, if known, is within `residual_bound`.
    If the solver `may_stall`, `probe` decides whether small moves mean convergence.
    """
    tol, ended = parameters.tol, when_ended(parameters.max_iter)
    assert tol is not None

    def rule(iterate: Iterate, count: int) -> Stop | None:
        if iterate.change < tol and not iterate.final:
            if may_stall:
                stalled = probe(iterate, parameters.energy) > max(_STALL, 100 * tol)
                return Stop.STALLED if stalled else Stop.CONVERGED
            if (iterate.residual or 0.0) < residual_bound(tol):
                return Stop.CONVERGED
        return ended(iterate, count)

    return rule
