"""The flat problem in the tangent spaces of one linearisation, by over-relaxed Chambolle-Pock steps.

Minimise  Σ weight·data(‖v − to_data‖) + ½ Σ damping·‖x‖² + ⟨defect, x⟩ + regulariser(rows + K x),
where x holds the moves v and any slopes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import BLOCK, Array, dot, in_blocks, norm
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.solvers.differences import Gradient, Tangent

_RELAXATION = 1.7  # Chosen by hand: any value below 2 converges (Condat 2013), but near 2 it oscillates.


class Linearisation(NamedTuple):
    """The data of the flat problem at some points: the logs to the data, and the linearised operator."""

    to_data: Array
    tangent: Tangent


class FlatProblem:
    """The convex problem of the module's docstring. x is `(dim, fields, n)`, the duals y `(dim, rows, n)`."""

    def __init__(
        self, energy: Energy, operator: Gradient, voxel_weights: Array, pinned: Array | None = None
    ) -> None:
        """Set up the problem. `pinned` voxels cannot move, so forces on them do not add to the gap."""
        self.energy, self.operator, self.voxel_weights, self._pinned = energy, operator, voxel_weights, pinned
        self._limit = energy.alpha * operator.factors[:, None]

    def regulariser(self, rows: Array, block: slice) -> float:
        weight, squares = self.operator.weight[:, block], dot(rows, rows)
        if not self.energy.isotropic:
            return float(np.sum(self._limit * weight * self.energy.edge.value(np.sqrt(squares))))
        squares = self._limit**2 * weight**2 * squares
        return float(sum(np.sqrt(squares[group].sum(0)).sum() for group in self.operator.groups))

    def fidelity(self, to_data: Array, block: slice) -> float:
        return float(np.sum(self.energy.data.value(norm(to_data)) * self.voxel_weights[block]))

    def _total(self, work: Callable[[slice], float], voxels: range | None) -> float:
        first, count = (0, len(self.voxel_weights)) if voxels is None else (voxels.start, len(voxels))
        return sum(in_blocks(lambda block: work(slice(first + block.start, first + block.stop)), count))

    def value(self, at: Linearisation, x: Array | None = None, voxels: range | None = None) -> float:
        """Return the energy at the linearisation's points, or its flat prediction after the increment x."""

        def work(block: slice) -> float:
            rows, to_data, linear = at.tangent.rows[..., block], at.to_data[:, block], 0.0
            if x is not None:
                rows, to_data = rows + self.operator.apply(at.tangent, x, block), to_data - x[:, 0, block]
                linear = float(np.sum(at.tangent.defect[..., block] * x[..., block], dtype=float))
            return self.fidelity(to_data, block) + self.regulariser(rows, block) + linear

        return self._total(work, voxels)

    def gap(self, at: Linearisation, y: Array, reach: float, voxels: range | None = None) -> float:
        """Return the duality gap at the linearisation's points, which estimates E − min E.

        An unknown with no strongly convex term has no finite gap, so it is assumed to lie at the distance
        `reach` from its optimum.
        """
        data, edge = self.energy.data, self.energy.edge

        def work(block: slice) -> float:
            rows, to_data = at.tangent.rows[..., block], at.to_data[:, block]
            dual = y[..., block].astype(float)
            total = self.regulariser(rows, block) - np.sum(rows * dual)
            if edge.softness:
                limit = self._limit * self.operator.weight[:, block]
                total += edge.softness / 2 * np.sum(dot(dual, dual) / np.where(limit > 0, limit, 1))
            force = self.operator.adjoint(at.tangent, y, block) + at.tangent.defect[..., block].astype(float)
            if self._pinned is not None:
                force, to_data = (field * ~self._pinned[block] for field in (force, to_data))
            total += self.fidelity(to_data, block)
            size, has_data = norm(force), self.voxel_weights[block] > 0
            weights = np.where(has_data, self.voxel_weights[block], 1)
            balanced = np.minimum(size[0], data.max_slope * weights) * has_data  # by the data term
            along = dot(force[:, 0], to_data) / np.where(size[0] > 0, size[0], 1)
            total += np.sum(data.softness / 2 * balanced**2 / weights - balanced * along)
            return float(total + reach * (size.sum() - balanced.sum()))

        return max(self._total(work, voxels), 0.0)

    def _dual_factors(self, sigma: Array, dtype: np.dtype) -> tuple[Array, Array | None, Array]:
        """Return the dual steps, a smooth penalty's shrinkage, and 1/r² for the duals' bounds r."""
        operator, energy = self.operator, self.energy
        weight, limit = operator.weight, self._limit * operator.weight
        if energy.isotropic:
            for group in operator.groups:
                sigma[group] = sigma[group].min(0)
            sigma *= weight**2
        sigma *= limit > 0
        limit = np.where(limit > 0, np.maximum(limit, 1e-100), 1)
        softness = energy.edge.softness
        soften = (1 / (1 + sigma * softness / limit)).astype(dtype) if softness else None
        return sigma.astype(dtype), soften, (1 / limit**2).astype(dtype)

    def run(self, at: Linearisation, x: Array, y: Array, tau: Array, damping: Array, count: int) -> None:
        """Take `count` steps, in place and in the dtype of x and y.

        A step is that of Chambolle and Pock (2011), over-relaxed as in Condat (2013):

        1. x⁺ is the prox of τ times the data term and the damping, at x − τ(Kᵀy + defect).
        2. y⁺ is the prox of σ times the regulariser's conjugate, at y + σ(rows + K(2x⁺ − x)). That shrinks
           the duals if the penalty is smooth at 0, and projects them on balls of radius α·w if its slope is
           bounded.
        3. x and y move `_RELAXATION` times the way to x⁺ and y⁺. The last step is not relaxed, so that y
           ends inside its balls, as the duality gap requires.

        Each unknown has its own τ, and each row the σ for which στ‖K‖² ≤ 1, under which the steps converge.
        """
        operator, energy, dtype, n = self.operator, self.energy, y.dtype, len(self.voxel_weights)
        sigma, soften, inverse_square = self._dual_factors(operator.dual_steps(tau), dtype)
        keep = (1 / (1 + tau * damping)).astype(dtype)
        tau = tau.astype(dtype)
        data_step = (tau[0] * keep[0] * self.voxel_weights).astype(dtype)
        rows, to_data, defect = (
            a.astype(dtype, copy=False) for a in (at.tangent.rows, at.to_data, at.tangent.defect)
        )
        if smooth_data := np.isinf(energy.data.max_slope):
            # The prox is then affine, and folds into one scaling and one shift.
            pull = energy.data.pull(data_step, data_step)
            keep[0] *= 1 - pull
        tau *= -keep
        shift = tau * defect
        if smooth_data:
            shift[:, 0] += pull * to_data
        extrapolated = np.empty_like(x)

        def primal(block: slice) -> None:
            old = x[..., block]
            new = operator.adjoint(at.tangent, y, block)
            new *= tau[:, block]
            new += shift[..., block]
            new += old * keep[:, block]
            if not smooth_data:
                remaining = to_data[:, block] - new[:, 0]
                new[:, 0] += remaining * energy.data.pull(norm(remaining), data_step[block])
            new -= old
            np.add(old, 2 * new, out=extrapolated[..., block])
            new *= relaxation
            old += new

        def dual(block: slice) -> None:
            old = y[..., block]
            new = operator.apply(at.tangent, extrapolated, block)
            new += rows[..., block]
            new *= sigma[:, block]
            new += old
            if soften is not None:
                new *= soften[:, block]
            scale: Array | float = relaxation
            if np.isfinite(energy.edge.max_slope):
                excess = dot(new, new) * inverse_square[:, block]
                if energy.isotropic:
                    for group in operator.groups:
                        excess[group] = excess[group].sum(0)
                scale = relaxation / np.sqrt(np.maximum(excess, 1, out=excess), out=excess)
            new *= scale
            old *= 1 - relaxation
            old += new

        size = BLOCK * (4 if len(x) == 1 else 1)  # for scalars, a usual block is too small for a thread
        for step in range(count):
            relaxation = _RELAXATION if step < count - 1 else 1.0
            in_blocks(primal, n, size)
            in_blocks(dual, n, size)
