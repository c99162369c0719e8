"""Diffusion tensors, lifted by a multiple of the identity.

The noise of a tensor fit is additive, so the affine-invariant metric exaggerates it near the cone's edge
and has no place for what falls outside. On D + cI it is nearly uniform, and a tensor with a slightly
negative eigenvalue keeps its direction.
"""

import numpy as np

from mdrgui_engine.arrays import Array, blockwise
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.problem import Problem
from mdrgui_engine.states import State

# All in median mean diffusivities.
_LIFT = 3.0  # c
_USABLE = (-0.7, 0.1)  # a tensor with its smallest or largest eigenvalue below these tells nothing
_FLOOR = 0.05  # eigenvalues are clipped here, or at the input's own smallest


class Lift:
    """The identity, for anything but 3×3 tensors."""

    def __init__(self, problem: Problem) -> None:
        self.original = self.problem = problem
        self.gain = 1.0  # how much shorter distances are near a typical tensor
        if problem.manifold.value_shape != (3, 3):
            return
        tensors = problem.values[problem.graph.domain]
        self._unit = np.median(np.trace(tensors[problem.known], axis1=1, axis2=2)) / 3
        usable = np.isfinite(tensors).all((1, 2))
        if problem.inpaint is not None:
            usable &= ~problem.inpaint[problem.graph.domain]
        eigenvalues = np.zeros((3, len(tensors)))
        eigenvalues[:, usable] = blockwise(sym3.eigenvalues, sym3.from_matrices(tensors[usable]) / self._unit)
        self._smallest = np.where(problem.known, eigenvalues[0], np.inf)
        usable &= (eigenvalues[0] > _USABLE[0]) & (eigenvalues[2] > _USABLE[1])
        states = problem.states.copy()
        states[problem.graph.domain] = np.where(problem.known | usable, State.KNOWN, State.MISSING)
        lifted = problem.values / self._unit + _LIFT * np.eye(3)
        self.problem, self.gain = Problem(problem.manifold, lifted, states, problem.spacing), 1 + _LIFT

    def lower(self, points: Array, variance: Array) -> Array:
        """Points of the original problem from estimates, with their variance in each direction.

        A mean is less anisotropic than the tensors that it averages. The variance gives that back.
        """
        if self.problem is self.original:
            return points

        def work(points: Array, variance: Array, smallest: Array) -> Array:
            values, vectors = sym3.eigensystem(sym3.gram(points))
            mean = values.mean(0)
            spread = values - mean
            power = (spread**2).sum(0)
            gain = np.sqrt(1 + 5 * variance * mean**2 / np.maximum(power, 1e-30)).clip(max=2)
            values = mean - _LIFT + spread * gain
            floor = np.minimum(smallest, _FLOOR)
            values = np.maximum(values, np.maximum(floor, 2e-5 * values[2])) * self._unit
            return self.problem.manifold.pack(np.einsum("kn,kin,kjn->nij", values, vectors, vectors))

        return blockwise(work, points, variance, self._smallest)
