"""Half-quadratic minimisation, after Bergmann, Chan, Hielscher, Persch and Steidl, "Restoration of
manifold-valued images by half-quadratic minimization" (2016), in its multiplicative form.

A distance d has a corner at 0, so it is smoothed to √(d² + δ²). That is the least of w·d² plus a function of
w alone, over all weights w, and the two are minimised in turn:

1. Give each edge, and each voxel of an L1 data term, its best weight at the present points, which is the
   penalty's slope over 2d.
2. With the weights frozen the energy is a sum of squared distances. Take one Riemannian Newton step for it.
   The Hessian is exact, from the Jacobi fields, and the system is solved by conjugate gradients.
3. Halve the step until the smoothed energy does not rise, since the whole step may overshoot on a curved
   space.

The limit minimises the smoothed energy, whose terms each lie within δ of the true ones.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mdrgui_engine.arrays import TINY, Array, blockwise, norm, on_pairs
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.solvers.iterate import Iterate, Parameters, starting_points

# Chosen by hand; the minimiser does not depend on these.
_CG_ACCURACY = 1e-3  # relative residual of conjugate gradients; the weights change by more per iteration
_CG_STEPS = 500  # the most conjugate-gradient steps; a solution that is cut short still descends
_HALVINGS = 30  # the most halvings of a Newton step, after which it is negligible


def _times(blocks: Array, v: Array) -> Array:
    return np.einsum("ij...,j...->i...", blocks, v)


def _from_modes(left: Array, factors: Array, right: Array) -> Array:
    return np.einsum("min,mjn->ijn", left * factors[:, None], right)


def _diagonal_block(rates: Array, modes: Array) -> Array:
    """Return the Hessian of ½d² in one of its two points, `(dim, dim, n)`, from the Jacobi modes."""
    return _from_modes(modes, (rates + TINY) / np.tanh(rates + TINY), modes)


def _pair_derivatives(manifold: Manifold, x: Array, y: Array) -> Array:
    """Return the derivatives of ½d(x, y)², stacked: −∇x, −∇y, and the Hessian's blocks xx, yy, xy."""
    segment = manifold.segment(x, y)
    log, turn = segment.log(), segment.turn()
    rates, modes = manifold.jacobi_modes(log)
    carried = np.array([manifold.transport(turn, mode) for mode in modes])
    mixed = _from_modes(modes, -(rates + TINY) / np.sinh(rates + TINY), carried)
    back = -manifold.transport(turn, log)
    at_tail, at_head = _diagonal_block(rates, modes), _diagonal_block(rates, carried)
    return np.concatenate([log[None], back[None], at_tail, at_head, mixed])


class NewtonSystem:
    """The negative gradient (`descent`) and exact Hessian of the energy, with weights frozen at `points`."""

    def __init__(self, problem: Problem, energy: Energy, points: Array, smoothing: float) -> None:
        manifold, graph, dim = problem.manifold, problem.graph, problem.manifold.dim
        self._graph = graph
        to_data = blockwise(manifold.log, points, problem.data)
        self.data_weight = problem.data_weights() * energy.data.stiffness(norm(to_data), smoothing)
        self.descent = self.data_weight * to_data
        self._diagonal = self.data_weight * blockwise(
            lambda v: _diagonal_block(*manifold.jacobi_modes(v)), to_data
        )

        tails, heads = np.tile(np.arange(graph.size), graph.axes), graph.forward.ravel()
        pairs = on_pairs(partial(_pair_derivatives, manifold), points, tails, heads)
        pairs = pairs.reshape(-1, dim, graph.axes, graph.size)
        self.edge_weight = energy.alpha * graph.weight * energy.edge.stiffness(norm(pairs[0]), smoothing)
        pairs *= self.edge_weight
        at_tail, at_head, self._mixed = np.split(pairs[2:], 3)
        self.descent += (pairs[0] + graph.incoming(pairs[1])).sum(-2)
        self._diagonal += (at_tail + graph.incoming(at_head)).sum(-2)

    def apply(self, v: Array) -> Array:
        """Return the Hessian times the tangent vectors v, `(dim, n)`."""
        from_heads = _times(self._mixed, self._graph.at_heads(v))
        from_tails = self._graph.incoming(np.einsum("ijan,in->jan", self._mixed, v))
        return _times(self._diagonal, v) + (from_heads + from_tails).sum(1)

    def solve(self) -> Array:
        """Return the Newton step, `(dim, n)`, by conjugate gradients with a Jacobi preconditioner."""
        shape, size = self.descent.shape, self.descent.size
        scale = 1 / (np.einsum("iin->in", self._diagonal).ravel() + TINY)
        hessian = LinearOperator((size, size), lambda v: self.apply(v.reshape(shape)).ravel(), dtype=float)
        jacobi = LinearOperator((size, size), lambda v: scale * v, dtype=float)
        step, _ = cg(hessian, self.descent.ravel(), rtol=_CG_ACCURACY, maxiter=_CG_STEPS, M=jacobi)
        return step.reshape(shape)


def hqma(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    energy, smoothing = parameters.energy, parameters.delta
    x = starting_points(problem, start)
    value = energy.value(problem, x, smoothing)
    while True:
        step = NewtonSystem(problem, energy, x, smoothing).solve()
        for _ in range(_HALVINGS):
            trial = blockwise(problem.manifold.exp, x, step)
            trial_value = energy.value(problem, trial, smoothing)
            if trial_value <= value * (1 + 1e-12):
                break
            step /= 2
        x, value = trial, trial_value
        yield Iterate(problem, x, float(norm(step).max()), partial(energy.value, problem, x))
