"""Nonlocal MMSE in tangent spaces, after Laus, Nikolova, Persch and Steidl.

Similar patches form a group, which is taken to be Gaussian in the tangent space at its mean. Each patch
gets its minimum-mean-square-error estimate, and each voxel the mean of its patches' estimates. The second
pass learns the groups and their covariances from the first one's result. α is the noise level assumed.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice, product

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, gather, in_blocks
from mdrgui_engine.lift import Lift
from mdrgui_engine.manifolds.karcher import karcher_mean
from mdrgui_engine.models import Energy
from mdrgui_engine.problem import Problem
from mdrgui_engine.solvers.iterate import Iterate, Parameters, largest_move
from mdrgui_engine.solvers.primal_dual import primal_dual

# Squared radii of a patch and of the search, by the number of grid axes.
_RADII = {1: (16, 6400), 2: (8, 100), 3: (4, 25)}
_MEMBERS = 72
_LEAST_NOISE = 1e-6  # keeps the filters well conditioned
_CELL = 3  # voxels between the groups' leaders
_GROUPS_A_BLOCK = 48


def _ball(problem: Problem, squared_radius: int) -> Array:
    """Grid offsets, nearest first."""
    reach = int(np.sqrt(squared_radius))
    spans = [range(-min(reach, n - 1), min(reach, n - 1) + 1) for n in problem.graph.domain.shape]
    offsets = np.array(list(product(*spans)))
    squares = (offsets**2).sum(1)
    return offsets[np.argsort(squares, kind="stable")[: np.count_nonzero(squares <= squared_radius)]]


def _filled(problem: Problem, points: Array) -> Array:
    """The points, with the missing ones inpainted from the others by total variation."""
    if problem.known.all():
        return points
    alpha = 1e-3 * float(problem.edge_lengths(points).mean())
    for iterate in islice(primal_dual(problem.with_data(points), Parameters(Energy(alpha), tol=1e-2)), 60):
        if iterate.change < 1e-2 and iterate.residual is not None and iterate.residual < 1e-3:
            break
    return np.where(problem.known, points, iterate.points)


class _Groups:
    def __init__(self, problem: Problem, data: Array, noise: float) -> None:
        self.problem, self.data, self.noise = problem, data, noise
        graph = problem.graph
        patch, self.search = (_ball(problem, radius) for radius in _RADII[graph.axes])
        own = np.arange(graph.size)
        around = np.vstack(
            in_blocks(lambda block: graph.neighbours(own[block], patch).astype(np.int32), graph.size)
        )
        self.present = around >= 0
        self.patches = np.where(self.present, around, own[:, None].astype(np.int32))
        # A patch knows most about its centre.
        self.taper = np.exp(-6 * (patch**2).sum(1) / _RADII[graph.axes][0])

        # One group for each cell of the grid, led by the known voxel nearest to its middle.
        known = np.flatnonzero(problem.known)
        cell, place = np.divmod(np.unravel_index(graph.voxels[known], graph.domain.shape), _CELL)
        order = np.argsort(((place - 1) ** 2).sum(0), kind="stable")
        cells = np.ravel_multi_index(tuple(cell), graph.domain.shape)
        self.leaders = known[order[np.unique(cells[order], return_index=True)[1]]]

    def _members(self, leaders: Array, features: Array) -> tuple[Array, Array]:
        """Each group's patch centres, and which of them count: near a border there are too few."""
        candidates = self.problem.graph.neighbours(leaders, self.search)
        unlike = ((features[candidates] - features[leaders, None]) ** 2).sum(-1, dtype=float)
        # Rounded, so that the choice among equals is by position and not by rounding errors.
        unlike = np.where((candidates >= 0) & self.problem.known[candidates], unlike.round(7), np.inf)
        best = np.argsort(unlike, axis=1, kind="stable")[:, :_MEMBERS]
        counts = np.isfinite(np.take_along_axis(unlike, best, 1))
        return np.where(counts, np.take_along_axis(candidates, best, 1), leaders[:, None]), counts

    def _estimate(self, leaders: Array, features: Array, pilot: Array | None) -> tuple[Array, Array]:
        """Voxels, and their sums of weights, weighted variances and weighted logs from the data."""
        manifold, n = self.problem.manifold, self.problem.graph.size
        centres, counts = self._members(leaders, features)
        guide = self.data if pilot is None else pilot
        means = karcher_mean(manifold, gather(guide, centres.T[::4]), gather(guide, leaders), tol=1e-2)
        # Patches overlap, so each pair of a group and a voxel is taken to the tangent space only once.
        pairs, slot = np.unique(
            self.patches[centres] + n * np.arange(len(leaders))[:, None, None], return_inverse=True
        )
        group, voxel = np.divmod(pairs, n)
        base, slot = gather(means, group), slot.reshape(*centres.shape, -1)
        share = (counts / counts.sum(1, keepdims=True))[..., None]

        # Along a group's principal directions the components are about independent, and are filtered alone.
        logs = manifold.log(base, gather(self.data, voxel))
        guide_logs = logs if pilot is None else manifold.log(base, gather(pilot, voxel))
        at_centres = guide_logs.T[slot[..., 0]]
        axes = np.linalg.eigh((at_centres * share).mT @ at_centres)[1][group]
        noisy = np.einsum("nij,in->jn", axes, logs)[:, slot]
        average = (noisy * share).sum(2, keepdims=True)
        noisy -= average
        if pilot is None:
            power, modes = np.linalg.eigh((noisy * share).mT @ noisy)
            wiener = (modes * (1 - self.noise**2 / np.maximum(power, self.noise**2))[..., None, :]) @ modes.mT
        else:
            clean = np.einsum("nij,in->jn", axes, guide_logs)[:, slot]
            clean -= (clean * share).sum(2, keepdims=True)
            identity = np.eye(slot.shape[-1])
            wiener = identity - np.linalg.inv((clean * share).mT @ clean / self.noise**2 + identity)
        estimates = noisy @ wiener + average
        variance = self.noise**2 * np.diagonal(wiener, axis1=2, axis2=3).mean(0)[:, None]

        weights = self.present[centres] * counts[..., None] * self.taper

        def pooled(values: Array | float) -> Array:
            return np.bincount(slot.ravel(), (weights * values).ravel(), len(pairs))

        weight = pooled(1.0)
        merged = np.einsum("nij,jn->in", axes, np.array([pooled(e) for e in estimates])) / np.where(
            weight, weight, 1
        )
        moves = manifold.log(gather(self.data, voxel), manifold.exp(base, merged))
        voxels, place = np.unique(voxel, return_inverse=True)
        return voxels, np.array(
            [np.bincount(place, row) for row in (weight, pooled(variance), *(moves * weight))]
        )

    def denoise(self, pilot: Array | None) -> tuple[Array, Array]:
        """One pass: the estimates, and their variance in each direction."""
        manifold, graph = self.problem.manifold, self.problem.graph
        guide = self.data if pilot is None else pilot
        sample = guide[:, :: max(graph.size // 500, 1), None]
        middle = karcher_mean(manifold, sample, sample[:, 0], tol=1e-9)
        logs = blockwise(lambda x: manifold.log(np.broadcast_to(middle, x.shape), x), guide) / self.noise
        features = logs.T[self.patches[:, : 1 + 2 * graph.axes]].reshape(graph.size, -1)
        sums = np.zeros((2 + manifold.dim, graph.size))
        for voxels, part in in_blocks(
            lambda block: self._estimate(self.leaders[block], features, pilot),
            len(self.leaders),
            _GROUPS_A_BLOCK,
        ):
            sums[:, voxels] += part
        means = sums[1:] / np.where(sums[0], sums[0], 1)
        return blockwise(manifold.exp, self.data, means[1:]), means[0]


def passes(problem: Problem, noise: float) -> Iterator[tuple[Array, Array]]:
    """The estimates of the two passes, each with its variance."""
    groups = _Groups(problem, _filled(problem, problem.data), max(noise, _LEAST_NOISE))
    first, variance = groups.denoise(None)
    yield first, variance
    second, variance = groups.denoise(first)
    yield _filled(problem, second), variance


def patches(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    """Yields its two passes and ends. The energy is the data term alone, and a start is of no use."""
    lift, points = Lift(problem), problem.data
    for number, estimate in enumerate(passes(lift.problem, parameters.energy.alpha / lift.gain), 1):
        earlier, points = points, lift.lower(*estimate)
        energy = partial(Energy(0.0).value, problem, points)
        yield Iterate(problem, points, largest_move(problem, earlier, points), energy, final=number == 2)
