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
from mdrgui_engine.solvers.differences import GeneralisedGradient, Gradient, TransportedGradient
from mdrgui_engine.solvers.flat import FlatProblem, Linearisation
from mdrgui_engine.solvers.iterate import Iterate, Parameters, starting_points, warm_start_of
from mdrgui_engine.solvers.step_sizes import StepSizes

# Chosen by hand; not tuned on recorded data:
TOL = 1e-4  # the default bound on the largest move, a distance on the manifold
_ROUNDS = 3  # the most rounds of flat steps per iteration, while they predict no descent
# The curvature damping as a fraction of the worst case, which few directions meet; in the hyperbolic plane,
# one of the two does. While the mean move there exceeds the distance _FAR, _FEW_STEPS flat steps are enough.
_CURVATURE_SHARE, _PLANE_CURVATURE_SHARE, _FAR, _FEW_STEPS = 0.4, 0.7, 0.02, 4
# Damping grows faster than it fades, so that it settles instead of oscillating. Caution starts at about the
# data term's stiffness, and the brake at a tenth of 1/τ. Both are capped to stay finite.
_GROWTH, _FIRST_CAUTION, _FIRST_BRAKE, _MOST_DAMPING = 4, 0.5, 0.1, 1e6
_UNANCHORED_REACH = 0.1  # the gap takes a voxel without data to be this many roughnesses from its optimum
# Derived from floating-point precision:
_LONGEST_MOVE = 8.0  # in radii of curvature; exp would lose its digits beyond
_PIN = 1e15  # the damping of pinned voxels, which reduces their moves to rounding errors
_LEAST_ALPHA = 1e-8  # see `fits_single_precision`
_SINGLE_PRECISION_MOVE = 1e-5  # below this distance, rounding in float32 would show in the moves


def residual_bound(tol: float) -> float:
    """Return the largest residual with which a run with this tolerance counts as converged."""
    return max(tol / 100, 1e-11)


class WarmStart(NamedTuple):
    """The duals `(dim, rows, n)` and TGV's slopes `(dim, axes or 0, n)` of a run with this α."""

    duals: Array
    slopes: Array
    alpha: float


def fits_single_precision(alpha: float) -> bool:
    """Return whether the duals, which are as large as α, have squares well inside float32's range."""
    return _LEAST_ALPHA < alpha < 1 / _LEAST_ALPHA


def load_duals(problem: Problem, start: Iterate | None, alpha: float, duals: Array) -> WarmStart | None:
    """Copy the start's duals into `duals`, scaled down if α is now smaller, and return its warm start.

    Return None, and copy nothing, if the start has no warm start that fits.
    """
    warm = warm_start_of(problem, start, WarmStart)
    if not (warm and warm.duals.shape == duals.shape and warm.alpha > _LEAST_ALPHA):
        return None
    duals[:] = warm.duals * min(alpha / warm.alpha, 1)
    return warm


class _State:
    """The state that one iteration hands to the next.

    points: the current image.
    slopes: TGV's slope along each axis.
    flat: the flat problem.
    linearisation: the flat problem's data at `points`.
    increments: the flat problem's unknowns, `(dim, fields, n)`. They are 0 after a move.
    duals: one for each row of the regulariser, `(dim, rows, n)`.
    value: the energy at `points`.
    rounding: the rounding error of `value`, below which a change means nothing.
    """

    def __init__(self, problem: Problem, energy: Energy, start: Iterate | None, pinned: Array | None) -> None:
        self.problem, self.manifold, self.graph = problem, problem.manifold, problem.graph
        self.energy = energy
        operator = (
            GeneralisedGradient(self.graph, energy.second_order * self.manifold.smoothness)
            if energy.second_order
            else (Gradient if self.manifold.frames_agree else TransportedGradient)(self.graph)
        )
        self.flat = FlatProblem(energy, operator, energy.data_weights(problem), pinned)
        self.points = starting_points(problem, start)
        self.slopes = np.zeros((self.manifold.dim, operator.fields - 1, self.graph.size))
        # Single precision is enough for increments until they get very small.
        dtype = np.float32 if fits_single_precision(energy.alpha) else np.float64
        self.increments = np.zeros((self.manifold.dim, operator.fields, self.graph.size), dtype)
        self.duals = np.zeros((self.manifold.dim, *operator.weight.shape), dtype)
        if warm := load_duals(problem, start, energy.alpha, self.duals):
            self.slopes = warm.slopes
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
        """Return the mean length of the edges plus the mean distance to the data."""
        lengths = self.edge_lengths()[self.graph.weight > 0]
        return float(lengths.sum() / max(lengths.size, 1) + norm(self.linearisation.to_data).mean())

    def curvature(self) -> Array:
        """Return the stiffness `(fields, n)` that the manifold's curvature adds to the flat problem's."""
        manifold, axes, at = self.manifold, self.graph.axes, self.linearisation
        rate, stiffness = manifold.jacobi_rate, np.zeros(self.increments.shape[1:])

        def of_edges(rows: Array, slopes: Array, duals: Array) -> Array:
            lengths = norm(rows[:, :axes] + slopes if slopes.size else rows[:, :axes]).astype(duals.dtype)
            return norm(duals[:, :axes]) * np.tanh(rate / 2 * lengths) * rate

        def of_data(to_data: Array, weights: Array) -> Array:
            distance = norm(to_data).astype(self.duals.dtype)
            return weights * self.energy.data.stiffness(distance, 1e-3) * manifold.excess_stiffness(distance)

        if rate:
            edges = blockwise(of_edges, at.tangent.rows, self.slopes, self.duals)
            data = blockwise(of_data, at.to_data, self.flat.voxel_weights)
            stiffness[0] = (edges + self.graph.incoming(edges)).sum(0) + data
        return stiffness

    def try_move(self, moves: Array) -> bool:
        """Apply the increments, of lengths `moves`, and return True, unless that raises the energy."""
        shrink = 1 / np.maximum(moves * (self.manifold.jacobi_rate / _LONGEST_MOVE), 1).astype(float)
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
            slack += force * self.manifold.curvature_root * np.sum(moves * (norm(slopes) + lengths).sum(0))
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
        self._pin_damping = 0.0 if pinned is None else _PIN * pinned
        self._in_plane = problem.manifold.curvature[1] < 0 and problem.manifold.dim == 2
        self._share = _PLANE_CURVATURE_SHARE if self._in_plane else _CURVATURE_SHARE
        self._caution, self._brake = 0.0, 0.0
        self.settling = False  # the residual is within its bound
        self.moves = np.zeros(problem.graph.size)

    def totals(self, voxels: range | None = None) -> tuple[float, float]:
        """Return the energy and the duality gap, or the contributions of a range of voxels to them."""
        state, reach = self._state, _UNANCHORED_REACH * self._roughness
        value = state.value if voxels is None else state.flat.value(state.linearisation, voxels=voxels)
        gap = state.flat.gap(state.linearisation, state.duals, reach, voxels)
        return value, max(gap - state.rounding, 0.0)

    def _solve_flat(self) -> bool:
        """Take Chambolle-Pock steps on the flat problem, and return whether they predict a descent."""
        state, steps, flat = self._state, self._steps, self._state.flat
        damping = self._share * state.curvature() + (self._caution + self._pin_damping)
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
        """Do one iteration.

        The duality gap is costly. While more than the fraction `gap_below` of the voxels move by tol or more,
        it is skipped and the residual is given as 1. A negative `gap_below` always skips it.
        """
        state, descends = self._state, self._solve_flat()
        self.moves = norm(state.increments[:, 0])
        if state.try_move(self.moves):
            self._caution /= 2
        elif descends:  # the flat problem misjudged the manifold
            self._caution = min(max(_GROWTH * self._caution, _FIRST_CAUTION), _MOST_DAMPING)

        change, early = float(self.moves.max()), np.mean(self.moves >= self._tol) > gap_below
        value, gap = (state.value, max(state.value, self._budget)) if early else self.totals()
        residual = gap / scale if (scale := max(value, self._budget)) else 0.0
        self.settling = residual < residual_bound(self._tol)
        stronger = min(max(_GROWTH * self._brake, _FIRST_BRAKE), _MOST_DAMPING)
        self._brake = stronger if self.settling else self._brake / _GROWTH
        if change < _SINGLE_PRECISION_MOVE * max(self._roughness, 1):
            state.increments = state.increments.astype(float, copy=False)
            state.duals = state.duals.astype(float, copy=False)
        warm_start = WarmStart(state.duals, state.slopes, state.energy.alpha)
        return Iterate(state.problem, state.points, change, partial(float, value), residual, warm_start)


def primal_dual(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    """Yield the iterates of the primal-dual solver on the whole problem, without end."""
    descent = Descent(problem, parameters, start)
    del start  # frees arrays that are as large as the solver's
    while True:
        yield descent.step()


def after_steps(count: int, problem: Problem, energy: Energy, start: Iterate | None = None) -> Iterate:
    """Return the primal-dual solver's iterate after `count` iterations, converged or not."""
    return deque(islice(primal_dual(problem, Parameters(energy), start), count), maxlen=1)[0]
