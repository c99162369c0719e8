"""Relinearised primal-dual: solve the flat problem in the tangent spaces a little, move, and repeat.

One iteration:

1. Linearise. Each voxel's unknown becomes a tangent vector x at its present point, and each edge the log to
   its neighbour plus the difference of their x. That is a convex problem in flat space (`flat.py`).
2. Take 4 to 50 steps of Chambolle and Pock's method on it, from x = 0 and the last duals y:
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
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.solvers.differences import CarriedGradient, GeneralisedGradient, Gradient
from mdrgui_engine.solvers.flat import FlatProblem, Linearisation
from mdrgui_engine.solvers.iterate import Iterate, Parameters, starting_points, warm_start_of
from mdrgui_engine.solvers.step_sizes import StepSizes

TOL = 1e-4
_ROUNDS = 3  # of flat steps, while they predict no descent
_CURVATURE_SHARE = 0.4  # of the worst case, which few directions meet…
_PLANE_CURVATURE_SHARE = 0.7  # …but one of the two does in the hyperbolic plane
_FAR, _FEW_STEPS = 0.02, 4  # there, while moves are this long, more flat steps are wasted on the curvature
_LONGEST_MOVE = 8.0  # in radii of curvature; exp would lose its digits beyond
# Damping grows faster than it fades, so that it settles instead of swinging. It starts at about the data
# term's stiffness for caution, and at a tenth of a step for the brake, and is capped to stay finite.
_GROWTH, _FIRST_CAUTION, _FIRST_BRAKE, _MOST_DAMPING = 4, 0.5, 0.1, 1e6
_PIN = 1e15  # a damping under which no move shows
_UNANCHORED_REACH = 0.1  # of the roughness: how far the gap takes a voxel with no data to be from its goal
_LEAST_ALPHA = 1e-8
_SINGLE_PRECISION_MOVE = 1e-5  # below this, rounding in float32 would show in the moves


def residual_bound(tol: float) -> float:
    """A converged run has its residual below this, besides its moves below `tol`."""
    return max(tol / 100, 1e-11)


class WarmStart(NamedTuple):
    duals: Array
    slopes: Array
    alpha: float


def fits_single_precision(alpha: float) -> bool:
    """The duals are as large as α, and their squares have to stay well inside float32."""
    return _LEAST_ALPHA < alpha < 1 / _LEAST_ALPHA


def load_duals(problem: Problem, start: Iterate | None, alpha: float, duals: Array) -> WarmStart | None:
    """Write the start's duals into these, shrunk to a smaller α's bound. Returns its memory if that fits."""
    kept = warm_start_of(problem, start, WarmStart)
    if not (kept and kept.duals.shape == duals.shape and kept.alpha > _LEAST_ALPHA):
        return None
    duals[:] = kept.duals * min(alpha / kept.alpha, 1)
    return kept


class _State:
    """What one iteration hands to the next.

    points, slopes: the present image, and TGV's slope along each axis.
    flat: the flat problem, and linearisation: its data at these points.
    increments: the flat problem's unknowns, `(dim, fields, n)`. They are 0 after a move.
    duals: one for each row of the regulariser, `(dim, rows, n)`.
    value: the energy at the points, and rounding: the least change in it that means anything.
    """

    def __init__(self, problem: Problem, energy: Energy, start: Iterate | None, pinned: Array | None) -> None:
        self.problem, self.manifold, self.graph = problem, problem.manifold, problem.graph
        self.energy = energy
        operator = (
            GeneralisedGradient(self.graph, energy.second_order * self.manifold.smoothness)
            if energy.second_order
            else (Gradient if self.manifold.frames_agree else CarriedGradient)(self.graph)
        )
        self.flat = FlatProblem(energy, operator, energy.data_weights(problem), pinned)
        self.points = starting_points(problem, start)
        self.slopes = np.zeros((self.manifold.dim, operator.fields - 1, self.graph.size))
        # Single precision is enough for increments until they get very small.
        kind = np.float32 if fits_single_precision(energy.alpha) else np.float64
        self.increments = np.zeros((self.manifold.dim, operator.fields, self.graph.size), kind)
        self.duals = np.zeros((self.manifold.dim, *operator.weight.shape), kind)
        if kept := load_duals(problem, start, energy.alpha, self.duals):
            self.slopes = kept.slopes
            self.duals *= operator.weight > 0  # a part has lost the edges that left it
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
        manifold, axes, at = self.manifold, self.graph.axes, self.linearisation

        def of_edges(rows: Array, slopes: Array, duals: Array) -> Array:
            lengths = norm(rows[:, :axes] + slopes if slopes.size else rows[:, :axes]).astype(duals.dtype)
            return norm(duals[:, :axes]) * np.tanh(manifold.bend / 2 * lengths) * manifold.bend

        def of_data(to_data: Array, voxel_weights: Array) -> Array:
            distance = norm(to_data).astype(self.duals.dtype)
            return (
                voxel_weights
                * self.energy.data.stiffness(distance, 1e-3)
                * manifold.excess_stiffness(distance)
            )

        stiffness = np.zeros(self.increments.shape[1:])
        if not manifold.bend:
            return stiffness
        edges = blockwise(of_edges, at.tangent.rows, self.slopes, self.duals)
        stiffness[0] = (edges + self.graph.incoming(edges)).sum(0) + blockwise(
            of_data, at.to_data, self.flat.voxel_weights
        )
        return stiffness

    def try_move(self, moves: Array) -> bool:
        shrink = 1 / np.maximum(moves * (self.manifold.bend / _LONGEST_MOVE), 1).astype(float)
        points = blockwise(
            lambda x, v, s: self.manifold.exp(x, v * s), self.points, self.increments[:, 0], shrink
        )
        slopes = self.slopes + self.increments[:, 1:]
        lengths = self.edge_lengths() if self.energy.second_order else None
        del self.linearisation  # two at once would set the peak of memory
        linearisation = self.linearise(points, slopes)
        value = self.flat.value(linearisation)
        slack = 1e-14 * self.value + self.rounding / 100
        if lengths is not None:
            # Slopes turn as their voxels move. TGV's linearisation leaves that term out, so allow for it.
            force = self.energy.alpha * (1 + 2 * self.graph.axes * self.energy.second_order)
            slack += force * self.manifold.twist * np.sum(moves * (norm(slopes) + lengths).sum(0))
        if value <= self.value + slack:
            self.points, self.slopes, self.linearisation, self.value = points, slopes, linearisation, value
            self.increments[:] = 0
            return True
        del linearisation, points
        self.linearisation = self.linearise(self.points, self.slopes)  # the same point, with the newer duals
        return False


class Descent:
    """The iteration of the module's docstring. After each `step`, `moves` says how far each voxel went.

    For a part of a larger problem, the `pinned` voxels stay where they are, and the residual is the gap over
    `budget` and not over the part's own energy.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        start: Iterate | None = None,
        pinned: Array | None = None,
        budget: float = 0.0,
    ) -> None:
        pinned = pinned if pinned is not None and pinned.any() else None
        self._state = state = _State(problem, parameters.energy, start, pinned)
        self._roughness, self._budget = state.roughness(), budget
        self._steps = StepSizes(problem, self._roughness, state.energy.alpha, len(state.increments[0]))
        self._tol = TOL if parameters.tol is None else parameters.tol
        self._unanchored = np.ones(state.increments.shape[1:], bool)
        self._unanchored[0] = ~problem.anchored | (state.energy.data.softness == 0)
        self._hold = 0.0 if pinned is None else _PIN * pinned
        self._in_plane = problem.manifold.curvature[1] < 0 and problem.manifold.dim == 2
        self._share = _PLANE_CURVATURE_SHARE if self._in_plane else _CURVATURE_SHARE
        self._caution, self._brake = 0.0, 0.0
        self.settling = False  # the residual is within its bound
        self.moves = np.zeros(problem.graph.size)

    def totals(self, voxels: range | None = None) -> tuple[float, float]:
        """The energy and the duality gap, or the shares that some voxels have in them."""
        state, reach = self._state, _UNANCHORED_REACH * self._roughness
        value = state.value if voxels is None else state.flat.value(state.linearisation, voxels=voxels)
        return value, max(
            state.flat.gap(state.linearisation, state.duals, reach, voxels) - state.rounding, 0.0
        )

    def _solve_flat(self) -> bool:
        """Returns whether the flat problem predicts a descent."""
        state, steps, flat = self._state, self._steps, self._state.flat
        damping = self._share * state.curvature() + (self._caution + self._hold)
        damping += self._brake / steps.tau * self._unanchored
        earlier, state.duals = state.duals, state.duals.copy()
        left_over = state.increments.copy() if state.increments.any() else 0  # from a move that was not taken
        count = _FEW_STEPS if self._in_plane and self.moves.mean() > _FAR else steps.count
        for _ in range(_ROUNDS):
            flat.run(state.linearisation, state.increments, state.duals, steps.tau, damping, count)
            if descends := flat.value(state.linearisation, state.increments) <= state.value + state.rounding:
                break
        if self.settling:
            steps.calm()
        else:
            steps.adapt(norm(state.increments - left_over), norm(state.duals - earlier))
        return descends

    def step(self, gap_below: float = 1.0) -> Iterate:
        """The gap is skipped, and the residual is 1, while more than this share of the voxels move."""
        state, descends = self._state, self._solve_flat()
        self.moves = norm(state.increments[:, 0])
        if state.try_move(self.moves):
            self._caution /= 2
        elif descends:  # the flat problem misjudged the manifold
            self._caution = min(max(_GROWTH * self._caution, _FIRST_CAUTION), _MOST_DAMPING)

        change, early = float(self.moves.max()), np.mean(self.moves >= self._tol) > gap_below
        value, gap = (state.value, max(state.value, self._budget)) if early else self.totals()
        residual = gap / whole if (whole := max(value, self._budget)) else 0.0
        self.settling = residual < residual_bound(self._tol)
        harder = min(max(_GROWTH * self._brake, _FIRST_BRAKE), _MOST_DAMPING)
        self._brake = harder if self.settling else self._brake / _GROWTH
        if change < _SINGLE_PRECISION_MOVE * max(self._roughness, 1):
            state.increments = state.increments.astype(float, copy=False)
            state.duals = state.duals.astype(float, copy=False)
        warm_start = WarmStart(state.duals, state.slopes, state.energy.alpha)
        return Iterate(state.problem, state.points, change, partial(float, value), residual, warm_start)


def primal_dual(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    descent = Descent(problem, parameters, start)
    del start  # its arrays are as large as ours
    while True:
        yield descent.step()


def after_steps(count: int, problem: Problem, energy: Energy, start: Iterate | None = None) -> Iterate:
    """The iterate after this many steps, converged or not."""
    return deque(islice(primal_dual(problem, Parameters(energy), start), count), maxlen=1)[0]
