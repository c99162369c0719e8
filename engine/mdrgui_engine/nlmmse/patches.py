"""Nonlocal MMSE, after Laus, Nikolova, Persch and Steidl, "A nonlocal denoising algorithm for manifold-valued
images using second order statistics" (2017).

1. Whiten the values by the noise's covariance between components. Diffusion tensors are taken as plain
   components, and other values in the tangent space at each group's mean.
2. Around every third voxel, group the 64 most similar patches (`patch_groups.py`).
3. Take a group to be Gaussian, with the covariance that its patches show less that of the noise at its
   voxels, which is correlated between neighbours. Give each patch its minimum-mean-square-error estimate,
   and each voxel the mean of its patches' (`patch_filter.py`). That is the pilot.
4. Filter the same groups again, learning from the pilot but filtering the data.
5. Give diffusion tensors back some of the anisotropy that averaging takes, and any small lesion
   (`lesions.py`), and make them valid.

α is the whole image's typical noise level that is assumed; for diffusion tensors as a share of its median MD.
The noise model says how it varies about that.

On a large image each pass takes every other group, which costs 0.5% in error on real scans.
It is filtered tile by tile, outward from what is in sight. `LocalFilter` filters only the
groups that reach some voxels.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from mdrgui_engine.arrays import Array, blockwise, norm
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.fill.guided import Prediction
from mdrgui_engine.grid.parts import Box, bounding_box, grown, is_large
from mdrgui_engine.grid.states import State
from mdrgui_engine.grid.tiling import PreviewObserver, PreviewTile, outward, tiles_of
from mdrgui_engine.manifolds import Euclidean
from mdrgui_engine.manifolds.base import Compact
from mdrgui_engine.manifolds.karcher import middle_of
from mdrgui_engine.nlmmse.lesions import with_lesions
from mdrgui_engine.nlmmse.patch_filter import Estimate, PatchFilter
from mdrgui_engine.nlmmse.patch_groups import CELL, Members, Patches, reach_of
from mdrgui_engine.progress import step
from mdrgui_engine.solvers.iterate import Iterate, Parameters, largest_move
from mdrgui_engine.solvers.primal_dual import primal_dual
from mdrgui_engine.tensors import components

_LEAST_NOISE = 1e-9  # of the values' spread
_LEVELS = 30.0  # a voxel's level stays within this factor of the typical one
_WHITE_SHARE = (
    0.3  # of the noise is taken to be white, since only its correlation with the next voxel is known
)
_TRACE_EMPHASIS = 2.0  # in comparing patches: a tensor's size shows the anatomy best
_GIVEN_BACK = 6.0  # coordinates' worth of variance: five are trace-free, and the groups' means are unsure too
# A group's sampled modes of pure noise reach 2.6 times its variance, so assuming more removes more. That
# would shrink FA, which is why diffusion tensors go without.
_MARGIN = 1.3
_TILE_CELLS = 48**3
_LEFT_OUT = 0.002  # of the weight in some voxels, which spares the groups that barely reach them
_PILOT_REACH = 2  # voxels
_COVERED = 0.2  # of the usual weight, with which an estimate is good enough to judge its neighbours' lesions


def _filled(problem: Problem, points: Array) -> Array:
    """The points, with the missing ones inpainted from the others by total variation."""
    if problem.anchored.all():
        return points
    alpha = 1e-3 * float(problem.edge_lengths(points).mean())
    for iterate in islice(primal_dual(problem.with_data(points), Parameters(Energy(alpha), tol=1e-2)), 60):
        if iterate.change < 1e-2 and iterate.residual is not None and iterate.residual < 1e-3:
            break
    return np.where(problem.measured, points, iterate.points)


def _variance(problem: Problem) -> Array:
    """Of each voxel's noise, over the whole image's usual one."""
    variance, usual = problem.noise.variance(problem.graph.domain), problem.noise.medians.variance
    if not usual:
        return np.ones(len(variance))
    return np.where(variance > 0, variance / usual, 1).clip(_LEVELS**-2, _LEVELS**2)


def noise_level(problem: Problem) -> float:
    """The α that the noise model gives. There is nothing to search for, and every part has the same."""
    usual = problem.noise.medians
    return float(np.sqrt(usual.variance)) * (1 / usual.unit if problem.additive else _MARGIN)


class _Prepared:
    """All that does not depend on α, which a later run on the same problem takes over."""

    def __init__(self, problem: Problem, near: Array | None = None) -> None:
        """With groups only where their leaders are `near`, which is on the grid."""
        self.problem = self.working = problem
        self.unit, self.variance = problem.noise.medians.unit, _variance(problem)
        self.whitener = np.linalg.inv(np.linalg.cholesky(problem.noise.covariance))
        self._emphasis = np.eye(problem.manifold.dim)
        if problem.additive:
            self._use_components()
        self.data = _filled(self.working, self.working.data)
        self.patches = Patches(self.working.graph, self.working.measured)
        self.leaders = self.patches.leaders
        if near is not None:
            self.leaders = self.leaders[near[problem.graph.domain][self.leaders]]
        self.groups = self._groups()
        between = problem.noise.between(self.patches.offsets)
        self.correlation = (1 - _WHITE_SHARE) * between + _WHITE_SHARE * np.eye(len(between))

    def _use_components(self) -> None:
        problem, domain = self.problem, self.problem.graph.domain
        found = components.to_components(problem.values[domain]) / self.unit
        readable = problem.measured | components.usable(found)
        if problem.inpaint is not None:
            readable &= ~problem.inpaint[domain]
        states, values = problem.states.copy(), np.zeros((*domain.shape, 6))
        states[domain], values[domain] = np.where(readable, State.KNOWN, State.MISSING), found.T
        prediction = None
        if problem.uncertainty is not None:
            predicted = components.to_components(problem.manifold.unpack(problem.data[:, ~readable]))
            values[states == State.MISSING] = predicted.T / self.unit
            prediction = Prediction(values, problem.uncertainty)
        self.working = Problem(Euclidean(6), values, states, problem.spacing, prediction=prediction)
        smallest = components.eigenvalues(self.working.data)[0]
        self._floor = np.where(problem.measured, np.minimum(smallest, components.FLOOR), components.FLOOR)
        self._emphasis[:3, :3] += (_TRACE_EMPHASIS - 1) / 3

    def _coordinates(self) -> Array:
        """`(n, k)`, in which patches are compared."""
        manifold, usual = self.working.manifold, self.problem.noise.medians.middle
        if isinstance(manifold, Compact):
            return manifold.embedded(self.data).T
        if not manifold.is_hadamard:  # no one chart covers it, but a group lies within one component
            component = self.working.graph.components
            firsts = np.unique(component, return_index=True)[1][component]
            return blockwise(manifold.log, self.data[:, firsts], self.data).T
        middle = np.array(usual)[:, None] if usual else middle_of(manifold, self.data)
        logs = blockwise(lambda x: manifold.log(np.broadcast_to(middle, x.shape), x), self.data)
        return logs.T @ (self.whitener @ self._emphasis).T

    def _groups(self) -> Members:
        logs = self._coordinates()
        # Scaling by a power of 2 leaves the digits, and so the ranks, whichever voxel is the largest.
        return self.patches.members(
            np.ldexp(logs, -np.frexp(np.abs(logs).max())[1]).astype(np.float32), self.leaders
        )

    def filter_at(self, alpha: float) -> tuple[PatchFilter, float]:
        """With the noise level that it assumes."""
        manifold = self.working.manifold
        spread = (manifold.is_flat and float(np.ptp(self.data, axis=1).max())) or 1.0
        level = max(alpha, _LEAST_NOISE * spread)
        whitener = self.whitener / level
        return PatchFilter(
            manifold, self.patches, self.data, self.variance, whitener, self.correlation
        ), level

    def serving(self, second_pass: bool) -> Array:
        """Which groups a pass filters. On a large image the two take the colours of a chessboard."""
        graph = self.problem.graph
        cells = np.array(np.unravel_index(graph.voxels[self.leaders], graph.domain.shape)) // CELL
        return (cells.sum(0) % 2 == second_pass) | (not self.problem.noise.medians.large)

    def reaching(self, voxels: Array, second_pass: bool) -> Members:
        """The groups of a pass that have a share in these voxels."""
        groups = self.groups.chosen(self.serving(second_pass))
        shares = self.patches.shares(groups, voxels)
        order = np.argsort(shares, kind="stable")
        return groups.chosen(np.sort(order[shares[order].cumsum() >= _LEFT_OUT * shares.sum()]))

    def led_from(self, box: Box) -> Array:
        number, inside = self.problem.graph.number[box], np.zeros(self.problem.graph.size, bool)
        inside[number[number >= 0]] = True
        return inside[self.leaders]

    def points(
        self,
        estimate: Estimate,
        level: float,
        voxels: Array | slice = slice(None),
        lesions: bool = False,
        only: Array | slice = slice(None),
    ) -> Array:
        """Of the original problem, from an estimate of these voxels. It returns `only` some of them."""
        problem = self.problem
        if self.working is problem:
            return estimate.points[:, only]
        found = components.with_power(estimate.points, _GIVEN_BACK * level**2 * estimate.variance)
        if lesions and (known := problem.measured[voxels]).any():
            among = np.zeros(problem.graph.size, bool)
            among[voxels] = known
            found[:, known] = with_lesions(
                self.data[:, among],
                found[:, known],
                level * np.sqrt(self.variance[among]),
                problem.noise.covariance,
                problem.graph.on_grid(among),
            )
        return blockwise(
            lambda part, floor: problem.manifold.pack(self.unit * components.valid_tensors(part, floor)),
            found[:, only],
            self._floor[voxels][only],
        )


def two_passes(
    problem: Problem, alpha: float, start: Iterate | None, observer: PreviewObserver | None
) -> Iterator[Iterate]:
    """Yields its two passes and ends. The energy is the data term alone."""
    kept = start.warm_start if start and start.problem is problem else None
    prepared = kept if isinstance(kept, _Prepared) else _Prepared(problem)
    graph, points = problem.graph, problem.data
    denoise, level = prepared.filter_at(alpha)
    tissue = bounding_box(graph.domain)
    tiles = tiles_of(tissue, _TILE_CELLS) if is_large(graph.size) else [tissue]

    def one_pass(pilot: Array | None) -> Estimate:
        sums, serving = denoise.no_sums(), prepared.serving(pilot is not None)
        # The pilot is rounded to single precision, where the order of its sums could show.
        for done, (box,) in enumerate(outward(tiles, None if pilot is None else observer)):
            shares = done / len(tiles), (done + 1) / len(tiles)
            denoise.add(sums, prepared.groups.chosen(serving & prepared.led_from(box)), pilot, shares)
            if observer and pilot is not None and len(tiles) > 1 and (where := graph.domain[box]).any():
                voxels = graph.number[box][where]
                observer.show(
                    PreviewTile(box, where, prepared.points(denoise.estimate(sums, voxels), level, voxels))
                )
        return denoise.estimate(sums)

    def iterate(estimate: Estimate, final: bool) -> Iterate:
        nonlocal points
        earlier, points = points, prepared.points(estimate, level, lesions=final)
        energy, change = partial(problem.misfit, points), largest_move(problem, earlier, points)
        return Iterate(problem, points, change, energy, warm_start=prepared, final=final)

    with step("Filtering, first pass"):
        pilot = one_pass(None)
    yield iterate(pilot, final=False)
    with step("Filtering, second pass"):
        second = one_pass(pilot.points)
    del pilot
    yield iterate(second._replace(points=_filled(prepared.working, second.points)), final=True)


class LocalFilter:
    """Nearly the result at the `wanted` voxels of the grid, from the groups that have a share in them.

    The pilot of their outer members is rough. Those groups are found once, and serve every α.
    """

    def __init__(self, problem: Problem, wanted: Array) -> None:
        graph = problem.graph
        self._problem, self._wanted = problem, wanted[graph.domain]
        self._prepared: _Prepared | None = None
        near = grown(wanted, reach_of(graph.dimensions)[0])
        if problem.measured[near[graph.domain]].any():
            # Where the passes take turns, a group has no pilot from itself, and needs more of the others'.
            wider = _PILOT_REACH * problem.noise.medians.large
            self._prepared = _Prepared(problem, grown(near, 1 + wider))
            self._first = self._prepared.reaching(grown(wanted, wider)[graph.domain], second_pass=False)
            self._second = self._prepared.reaching(self._wanted, second_pass=True)

    def points(self, alpha: float, earlier: Array | None = None) -> Array:
        """A lesion is judged against what is removed around it, further than the groups reach. There, the
        points of an `earlier` result stand in, at any α.
        """
        problem, prepared, wanted = self._problem, self._prepared, self._wanted
        if prepared is None:
            return problem.data[:, wanted]
        denoise, level = prepared.filter_at(alpha)
        first, second = denoise.no_sums(), denoise.no_sums()
        denoise.add(first, self._first)
        denoise.add(second, self._second, denoise.estimate(first).points)
        found = denoise.estimate(second)
        covered = wanted | (second[0] > _COVERED * np.median(second[0, wanted]))
        points = _filled(prepared.working, found.points)
        if earlier is not None and problem.additive:
            before = (
                components.to_components(problem.manifold.unpack(earlier)) / prepared.unit - prepared.data
            )
            now, then = (np.median(norm(moves[:, covered])) for moves in (points - prepared.data, before))
            points = np.where(covered, points, prepared.data + before * (now / then if then else 1))
            found, covered = found._replace(variance=found.variance * covered), np.ones_like(covered)
        found = Estimate(points[:, covered], found.variance[covered])
        return prepared.points(found, level, covered, lesions=True, only=wanted[covered])
