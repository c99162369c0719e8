"""The cyclic proximal point algorithm: each term's prox in turn, with the step η/r in cycle r."""

from collections.abc import Iterator
from functools import partial
from itertools import count

from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.solvers.iterate import Iterate, Parameters, largest_move, starting_points
from mdrgui_engine.solvers.splitting import proxes, step_factors


def cppa(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    energy = parameters.energy
    terms = proxes(problem, energy, step_factors(problem, energy, parameters.eta))
    x = starting_points(problem, start)
    for cycle in count(1):
        old = x
        for prox in terms:
            x = prox(x, parameters.eta / cycle, 1)
        yield Iterate(problem, x, largest_move(problem, old, x), partial(energy.value, problem, x))
