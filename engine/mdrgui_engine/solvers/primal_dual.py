"""Relinearised primal-dual: solve the flat problem in the tangent spaces a little, move, and repeat.

One iteration:

1. Linearise. Each voxel's unknown becomes a tangent vector x at its present point, and each edge the log to
   its neighbour plus the difference of their x. That is a convex problem in flat space (`flat.py`).
2. Take 10 to 50 steps of Chambolle and Pock's method on it, from x = 0 and the last duals y:
   x ← prox(x − τ Kᵀy), then y ← prox(y + σ K(2x − x_old)), with steps that keep στ‖K‖² ≤ 1.
3. Move each voxel to exp(x), if that does not raise the true energy.
4. Report the duality gap of the new flat problem, over the energy, as the residual.

At a fixed point x = 0 solves the flat problem, which is the condition for a minimiser on the manifold.
Convergence is observed, not proved. Three kinds of damping, each a term ½c‖x‖², keep step 3 safe:

- curvature: the stiffness that the manifold has and the flat problem lacks;
- caution: for all voxels, raised when a move that the flat problem recommended raised the energy;
- brake: for voxels with no quadratic data term, once the residual is within its bound. They may lie in a
  valley of minimisers, and would drift along it for no gain.

The flat steps are from A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems
with applications to imaging" (2011).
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
_LONGEST_MOVE = 8.0  # in radii of curvature; exp would lose its digits beyond
# Damping grows faster than it fades, so that it settles instead of swinging. It starts at about the data
# term's stiffness for caution, and at a tenth of a step for the brake, and is capped to stay finite.
_GROWTH, _FIRST_CAUTION, _FIRST_BRAKE, _MOST_DAMPING = 4, 0.5, 0.1, 1e6
_UNANCHORED_REACH = 0.1  # of the roughness: how far the gap takes a voxel with no data to be from its goal
_SINGLE_PRECISION_MOVE = 1e-5  # below this, rounding in float32 would show in the moves


def residual_bound(tol: float) -> float:
    """A converged run has its residual below this, besides its moves below `tol`."""
    return max(tol / 100, 1e-11)


class _Memory(NamedTuple):
    duals: Array
    slopes: Array
    alpha: float


class _State:
    """What one iteration hands to the next.

    points, slopes: the present image, and TGV's slope along each axis.
    flat: the flat problem, and linearisation: its data at these points.
    increments: the flat problem's unknowns, `(dim, fields, n)`. They are 0 after a move.
    duals: one for each row of the regulariser, `(dim, rows, n)`.
    value: the energy at the points, and rounding: the least change in it that means anything.
    """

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
        self.increments = np.zeros((self.manifold.dim, operator.fields, self.graph.size), kind)
        self.duals = np.zeros((self.manifold.dim, *operator.weight.shape), kind)
        kept = recalled(problem, start, _Memory)
        if kept and kept.duals.shape == self.duals.shape and kept.alpha > 1e-8:
            self.duals[:], self.slopes = kept.duals * min(energy.alpha / kept.alpha, 1), kept.slopes
        self.linearisation = self.linearise(self.points, self.slopes)
        self.value = self.flat.value(self.linearisation)
        self.rounding = 1e-13 * self.graph.weight.sum() * energy.alpha + 1e-26 * self.graph.size

    def linearise(self, points: Array, slopes: Array) -> Linearisation:
        to_data = blockwise(self.manifold.log, points, self.problem.data)
        return Linearisation(to_data, self.flat.operator.linearise(self.manifold, points, slopes, self.duals))

    def edge_lengths(self) -> Array:
        first = self.linearisation.tangent.rows[:, : self.graph.axes]
        return norm(first + self.slopes if self.slopes.size else first)

    def roughness(self) -> float:
        """The scale of the image's differences, whether they lie in the edges or in the data term."""
        lengths = self.edge_lengths()[self.graph.weight > 0]
        return float(lengths.sum() / max(lengths.size, 1) + norm(self.linearisation.to_data).mean())

    def curvature(self) -> Array:
        """The stiffness that the flat problem lacks at each voxel."""
        bend, axes = self.manifold.bend, self.graph.axes
        edges = norm(self.duals[:, :axes]) * bend * np.tanh(bend / 2 * self.edge_lengths())
        distance = norm(self.linearisation.to_data)
        data = self.flat.trust * self.energy.data.stiffness(distance, 1e-3)
        stiffness = np.zeros(self.increments.shape[1:])
        stiffness[0] = (edges + self.graph.incoming(edges)).sum(0) + data * self.manifold.excess_stiffness(
            distance
        )
        return stiffness

    def try_move(self, moves: Array) -> bool:
        shrink = 1 / np.maximum(moves * (self.manifold.bend / _LONGEST_MOVE), 1).astype(float)
        points = blockwise(
            lambda x, v, s: self.manifold.exp(x, v * s), self.points, self.increments[:, 0], shrink
        )
        slopes = self.slopes + self.increments[:, 1:]
        linearisation = self.linearise(points, slopes)
        value = self.flat.value(linearisation)
        slack = 1e-14 * self.value + self.rounding / 100
        if self.energy.second_order:
            # Slopes turn as their voxels move. TGV's linearisation leaves that term out, so allow for it.
            force = self.energy.alpha * (1 + 2 * self.graph.axes * self.energy.second_order)
            slack += force * self.manifold.bend * np.sum(moves * (norm(slopes) + self.edge_lengths()).sum(0))
        if value <= self.value + slack:
            self.points, self.slopes, self.linearisation, self.value = points, slopes, linearisation, value
            self.increments[:] = 0
            return True
        del linearisation
        self.linearisation = self.linearise(self.points, self.slopes)  # the same point, with the newer duals
        return False


def primal_dual(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    """The module's docstring has the steps."""
    state = _State(problem, parameters, start)
    flat, alpha, roughness = state.flat, state.energy.alpha, state.roughness()
    steps = StepSizes(problem, roughness, alpha, len(state.increments[0]))
    bound = residual_bound(TOL if parameters.tol is None else parameters.tol)
    unanchored = np.ones(state.increments.shape[1:], bool)
    unanchored[0] = ~problem.anchored | (state.energy.data.softness == 0)
    caution, brake, settling = 0.0, 0.0, False
    while True:
        damping = _CURVATURE_SHARE * state.curvature() + caution + brake / steps.tau * unanchored
        earlier, state.duals = state.duals, state.duals.copy()
        for _ in range(_ROUNDS):
            flat.run(state.linearisation, state.increments, state.duals, steps.tau, damping, steps.count)
            if descends := flat.value(state.linearisation, state.increments) <= state.value + state.rounding:
                break
        moves = norm(state.increments[:, 0])
        if settling:
            steps.calm()
        else:
            steps.adapt(norm(state.increments), norm(state.duals - earlier))
        del earlier
        if state.try_move(moves):
            caution /= 2
        elif descends:  # the flat problem misjudged the manifold
            caution = min(max(_GROWTH * caution, _FIRST_CAUTION), _MOST_DAMPING)

        change, gap = (
            float(moves.max()),
            flat.gap(state.linearisation, state.duals, _UNANCHORED_REACH * roughness),
        )
        residual = (gap - state.rounding) / state.value if gap > state.rounding and state.value else 0.0
        settling = residual < bound
        brake = min(max(_GROWTH * brake, _FIRST_BRAKE), _MOST_DAMPING) if settling else brake / _GROWTH
        if change < _SINGLE_PRECISION_MOVE * max(roughness, 1):
            state.increments, state.duals = (
                state.increments.astype(float, copy=False),
                state.duals.astype(float, copy=False),
            )
        memory = _Memory(state.duals, state.slopes, alpha)
        yield Iterate(problem, state.points, change, partial(float, state.value), residual, memory)


def after_steps(count: int, problem: Problem, energy: Energy, start: Iterate | None = None) -> Iterate:
    """The iterate after this many steps, converged or not."""
    return deque(islice(primal_dual(problem, Parameters(energy), start), count), maxlen=1)[0]
