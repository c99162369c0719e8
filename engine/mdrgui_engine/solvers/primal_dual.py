"""Relinearised primal-dual: solve the flat problem in the tangent spaces a little, move, and repeat.

Its fixed points are the minimisers. Convergence is observed, not proved, so a step that would raise the
energy is not taken.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, norm
from mdrgui_engine.models import Energy
from mdrgui_engine.problem import Problem
from mdrgui_engine.solvers.differences import GeneralisedGradient, Gradient
from mdrgui_engine.solvers.flat import FlatProblem, Linearisation
from mdrgui_engine.solvers.iterate import Iterate, Parameters, recalled, starting_points
from mdrgui_engine.solvers.step_sizes import StepSizes

TOL = 1e-4
_ROUNDS = 3  # of flat steps, while they predict no descent
_CURVATURE_SHARE = 0.4  # of the worst case, which few directions meet
_LONGEST_MOVE = 8.0  # in radii of curvature


def residual_bound(tol: float) -> float:
    """A converged run has its residual below this, besides its moves below `tol`."""
    return max(tol / 100, 1e-11)


class _Duals(NamedTuple):
    y: Array
    slopes: Array
    alpha: float


class _State:
    """The present point, its linearisation, and the duals."""

    def __init__(self, problem: Problem, parameters: Parameters, start: Iterate | None) -> None:
        self.problem, self.manifold, self.graph = problem, problem.manifold, problem.graph
        energy = self.energy = parameters.energy
        operator = (
            GeneralisedGradient(self.graph, energy.second_order)
            if energy.second_order
            else Gradient(self.graph)
        )
        self.flat = FlatProblem(energy, operator, energy.data_weights(problem))
        self.points = starting_points(problem, start)
        self.slopes = np.zeros((self.manifold.dim, operator.fields - 1, self.graph.size))
        # Single precision is enough for increments until they get very small.
        kind = np.float32 if 1e-8 < energy.alpha < 1e8 else np.float64
        self.x = np.zeros((self.manifold.dim, operator.fields, self.graph.size), kind)
        self.y = np.zeros((self.manifold.dim, *operator.weight.shape), kind)
        duals = recalled(problem, start, _Duals)
        if duals and duals.y.shape == self.y.shape and duals.alpha > 1e-8:
            self.y[:], self.slopes = duals.y * min(energy.alpha / duals.alpha, 1), duals.slopes
        self.at = self.linearise(self.points, self.slopes)
        self.level = self.flat.value(self.at)
        self.rounding = 1e-13 * self.graph.weight.sum() * energy.alpha + 1e-26 * self.graph.size

    def linearise(self, points: Array, slopes: Array) -> Linearisation:
        to_data = blockwise(self.manifold.log, points, self.problem.data)
        return Linearisation(to_data, self.flat.operator.linearise(self.manifold, points, slopes, self.y))

    def edge_lengths(self) -> Array:
        first = self.at.tangent.rows[:, : self.graph.axes]
        return norm(first + self.slopes if self.slopes.size else first)

    def roughness(self) -> float:
        """The scale of the image's differences, whether they lie in the edges or in the data term."""
        lengths = self.edge_lengths()[self.graph.weight > 0]
        return float(lengths.sum() / max(lengths.size, 1) + norm(self.at.to_data).mean())

    def curvature(self) -> Array:
        """The stiffness that the flat problem lacks at each voxel."""
        bend, axes = self.manifold.bend, self.graph.axes
        edges = norm(self.y[:, :axes]) * bend * np.tanh(bend / 2 * self.edge_lengths())
        distance = norm(self.at.to_data)
        data = self.flat.trust * self.energy.data.stiffness(distance, 1e-3)
        stiffness = np.zeros(self.x.shape[1:])
        stiffness[0] = (edges + self.graph.incoming(edges)).sum(0) + data * self.manifold.excess_stiffness(
            distance
        )
        return stiffness

    def try_move(self, moves: Array) -> bool:
        shrink = 1 / np.maximum(moves * (self.manifold.bend / _LONGEST_MOVE), 1).astype(float)
        points = blockwise(lambda x, v, s: self.manifold.exp(x, v * s), self.points, self.x[:, 0], shrink)
        slopes = self.slopes + self.x[:, 1:]
        at = self.linearise(points, slopes)
        level = self.flat.value(at)
        slack = 1e-14 * self.level + self.rounding / 100
        if self.energy.second_order:
            # Slopes turn as their voxels move. TGV's linearisation leaves that term out, so allow for it.
            force = self.energy.alpha * (1 + 2 * self.graph.axes * self.energy.second_order)
            slack += force * self.manifold.bend * np.sum(moves * (norm(slopes) + self.edge_lengths()).sum(0))
        if level <= self.level + slack:
            self.points, self.slopes, self.at, self.level = points, slopes, at, level
            self.x[:] = 0
            return True
        del at
        self.at = self.linearise(self.points, self.slopes)  # the same point, with the newer duals
        return False


def primal_dual(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    state = _State(problem, parameters, start)
    flat, alpha, roughness = state.flat, state.energy.alpha, state.roughness()
    steps = StepSizes(problem, roughness, alpha, len(state.x[0]))
    bound = residual_bound(TOL if parameters.tol is None else parameters.tol)
    loose = np.ones(state.x.shape[1:], bool)
    loose[0] = ~problem.known | (state.energy.data.softness == 0)
    caution, brake, settling = 0.0, 0.0, False
    while True:
        damping = _CURVATURE_SHARE * state.curvature() + caution + brake / steps.tau * loose
        earlier, state.y = state.y, state.y.copy()
        for _ in range(_ROUNDS):
            flat.run(state.at, state.x, state.y, steps.tau, damping, steps.count)
            if descends := flat.value(state.at, state.x) <= state.level + state.rounding:
                break
        moves = norm(state.x[:, 0])
        if settling:
            steps.calm()
        else:
            steps.adapt(norm(state.x), norm(state.y - earlier))
        del earlier
        if state.try_move(moves):
            caution /= 2
        elif descends:  # the flat problem misjudged the manifold
            caution = min(max(4 * caution, 0.5), 1e6)

        change, gap = float(moves.max()), flat.gap(state.at, state.y, 0.1 * roughness)
        residual = (gap - state.rounding) / state.level if gap > state.rounding and state.level else 0.0
        # With no quadratic data term a voxel may lie in a valley of minimisers, and drift for no gain.
        settling = residual < bound
        brake = min(max(4 * brake, 0.1), 1e6) if settling else brake / 4
        if change < 1e-5 * max(roughness, 1):
            state.x, state.y = state.x.astype(float, copy=False), state.y.astype(float, copy=False)
        memory = _Duals(state.y, state.slopes, alpha)
        yield Iterate(problem, state.points, change, partial(float, state.level), residual, memory)


def after_steps(count: int, problem: Problem, energy: Energy, start: Iterate | None = None) -> Iterate:
    """The iterate after this many steps, converged or not."""
    return deque(islice(primal_dual(problem, Parameters(energy), start), count), maxlen=1)[0]
