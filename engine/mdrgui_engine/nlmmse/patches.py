"""Nonlocal MMSE, after Laus, Nikolova, Persch and Steidl, "A nonlocal denoising algorithm for manifold-valued
images using second order statistics" (2017).

1. Whiten the values by the noise's covariance between components. Diffusion tensors are taken as plain
   components, and other values in the tangent space at each group's mean.
2. Around every third voxel, group the 64 most similar patches (`patch_groups.py`).
3. Take a group to be Gaussian, with the covariance that its patches show less that of the noise at its
   voxels, which is correlated between neighbours. Give each patch its minimum-mean-square-error estimate,
   and each voxel the mean of its patches' (`patch_filter.py`). That is the pilot.
4. Filter the same groups again, learning from the pilot but filtering the data.
5. For diffusion tensors, remove the noise that is left at the finest scale (`finest_scale.py`). Give back
   some of the anisotropy that averaging takes, and any small lesion (`lesions.py`), and make the tensors
   valid.

α is the noise level that the filter assumes at a typical voxel of the whole image. For diffusion tensors it
is a fraction of the median MD. The noise model says how the level varies between voxels, and `strength.py`
chooses the automatic α.

On a large image each pass takes every other group, which costs 0.5% in error on real scans. Such an image is
filtered tile by tile, outward from the visible region. `LocalFilter` filters only the groups that contribute
to some chosen voxels.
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
from mdrgui_engine.nlmmse.finest_scale import without_finest_noise
from mdrgui_engine.nlmmse.lesions import with_lesions
from mdrgui_engine.nlmmse.patch_filter import Estimate, PatchFilter
from mdrgui_engine.nlmmse.patch_groups import Members, Patches, reach_of
from mdrgui_engine.progress import step
from mdrgui_engine.solvers.iterate import Iterate, Parameters, largest_move
from mdrgui_engine.solvers.primal_dual import primal_dual
from mdrgui_engine.tensors import components

# Set on the Siemens, Canon and spinal cord scans of docs/quality.md:
WHITE_SHARE = 0.3  # the fraction of noise taken as white, since only next neighbours' correlation is known
_TRACE_EMPHASIS = 2.0  # the trace's weight in comparing patches: a tensor's size shows the anatomy best
_GIVEN_BACK = 6.0  # anisotropy restored, in variances: five trace-free components, and the uncertain mean
# Chosen by hand, as safeguards:
_LEAST_NOISE = 1e-9  # the least α, as a fraction of the values' range
_LEVELS = 30.0  # a voxel's noise level stays within this factor of the typical level
# Set for speed. They affect only previews and local updates, and the order of sums:
_TILE_CELLS = 48**3  # grid cells per tile
_LEFT_OUT = 0.002  # `LocalFilter` skips the groups that together have this fraction of the voxels' weight
_PILOT_REACH = 2  # voxels around the wanted ones that also get a pilot, on a large image
_COVERED = 0.2  # an estimate with this fraction of the median weight is good enough for judging lesions


def _filled(problem: Problem, points: Array) -> Array:
    """Return the points with the voxels that have no data term inpainted by total variation.

    α is so small that the other voxels hardly move. It and the loose stopping rule were chosen by hand.
    """
    if problem.anchored.all():
        return points
    alpha = 1e-3 * float(problem.edge_lengths(points).mean())
    for iterate in islice(primal_dual(problem.with_data(points), Parameters(Energy(alpha), tol=1e-2)), 60):
        if iterate.change < 1e-2 and iterate.residual is not None and iterate.residual < 1e-3:
            break
    return np.where(problem.measured, points, iterate.points)


def relative_variance(variance: Array, usual: float) -> Array:
    """Return the voxels' noise variances over the usual variance, within safe bounds. Zeros become 1."""
    if not usual:
        return np.ones(len(variance))
    return np.where(variance > 0, variance / usual, 1).clip(_LEVELS**-2, _LEVELS**2)


def _variance(problem: Problem) -> Array:
    """Return each voxel's noise variance over the whole image's median variance, `(n,)`.

    Diffusion tensors leave out the ringing. Its map is high wherever the anatomy is rich, which costs detail.
    """
    noise, domain = problem.noise, problem.graph.domain
    variance, usual = noise.variance(domain), noise.medians.variance
    if problem.additive:
        variance, usual = noise.level[domain] ** 2, noise.medians.level**2
    return relative_variance(variance, usual)


class _Prepared:
    """The patch groups and all else that does not depend on α. A later run on the same problem reuses it.

    `working` is the problem that is filtered: the original, or for diffusion tensors their plain components.
    """

    def __init__(self, problem: Problem, near: Array | None = None) -> None:
        """Group the patches. With `near`, a mask on the grid, form only the groups led from within it."""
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
        self.correlation = (1 - WHITE_SHARE) * between + WHITE_SHARE * np.eye(len(between))

    def _use_components(self) -> None:
        """Make `working` a Euclidean problem of the tensors' components, over the median MD."""
        problem, domain = self.problem, self.problem.graph.domain
        scaled = components.to_components(problem.values[domain]) / self.unit
        readable = problem.measured | components.usable(scaled)
        if problem.inpaint is not None:
            readable &= ~problem.inpaint[domain]
        states, values = problem.states.copy(), np.zeros((*domain.shape, 6))
        states[domain], values[domain] = np.where(readable, State.KNOWN, State.MISSING), scaled.T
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
        """Return the Euclidean coordinates `(n, k)` in which patches are compared."""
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
        coordinates = self._coordinates()
        # Scaling by a power of 2 leaves the digits, and so the ranks, whichever voxel is the largest.
        scaled = np.ldexp(coordinates, -np.frexp(np.abs(coordinates).max())[1])
        return self.patches.members(scaled.astype(np.float32), self.leaders)

    def filter_at(self, alpha: float) -> tuple[PatchFilter, float]:
        """Return the filter for this α, and the noise level that it assumes."""
        manifold = self.working.manifold
        spread = (manifold.is_flat and float(np.ptp(self.data, axis=1).max())) or 1.0
        level = max(alpha, _LEAST_NOISE * spread)
        noise = self.variance, self.whitener / level, self.correlation
        return PatchFilter(manifold, self.patches, self.data, *noise), level

    def in_pass(self, second_pass: bool) -> Array:
        """Return which groups a pass filters. On a large image the passes alternate like a chessboard."""
        return (self.patches.parities(self.leaders) == second_pass) | (not self.problem.noise.medians.large)

    def reaching(self, voxels: Array, second_pass: bool) -> Members:
        """Return the groups of a pass that contribute to the voxels that are true in `voxels`, `(n,)`."""
        groups = self.groups.chosen(self.in_pass(second_pass))
        weights = self.patches.weights_in(groups, voxels)
        order = np.argsort(weights, kind="stable")
        return groups.chosen(np.sort(order[weights[order].cumsum() >= _LEFT_OUT * weights.sum()]))

    def led_from(self, box: Box) -> Array:
        """Return which groups have their leader in the box."""
        number, inside = self.problem.graph.number[box], np.zeros(self.problem.graph.size, bool)
        inside[number[number >= 0]] = True
        return inside[self.leaders]

    def points(
        self,
        estimate: Estimate,
        level: float,
        voxels: Array | slice = slice(None),
        final: bool = False,
        subset: Array | slice = slice(None),
    ) -> Array:
        """Convert an estimate of these `voxels` to points of the original problem, for a `subset` of them.

        Diffusion tensors go through step 5. Unless the estimate is `final`, the parts of that step which read
        a voxel's surroundings are skipped.
        """
        problem = self.problem
        if self.working is problem:
            return estimate.points[:, subset]
        tensors = estimate.points
        if final:
            flags = np.zeros(problem.graph.size, bool)
            flags[voxels] = True
            where = problem.graph.on_grid(flags)
            tensors = without_finest_noise(
                tensors, level, self.variance[voxels], where, problem.spacing, problem.noise.correlation
            )
        tensors = components.with_power(tensors, _GIVEN_BACK * level**2 * estimate.variance)
        if final and (known := problem.measured[voxels]).any():
            is_known = flags & problem.measured
            tensors[:, known] = with_lesions(
                self.data[:, is_known],
                tensors[:, known],
                level * np.sqrt(self.variance[is_known]),
                problem.noise.covariance,
                problem.graph.on_grid(is_known),
            )
        return blockwise(
            lambda part, floor: problem.manifold.pack(self.unit * components.valid_tensors(part, floor)),
            tensors[:, subset],
            self._floor[voxels][subset],
        )


def two_passes(
    problem: Problem, alpha: float, start: Iterate | None, observer: PreviewObserver | None
) -> Iterator[Iterate]:
    """Yield the result of each of the filter's two passes. The reported energy is the data term alone."""
    earlier_groups = start.warm_start if start and start.problem is problem else None
    prepared = earlier_groups if isinstance(earlier_groups, _Prepared) else _Prepared(problem)
    graph, points = problem.graph, problem.data
    denoise, level = prepared.filter_at(alpha)
    tissue = bounding_box(graph.domain)
    tiles = tiles_of(tissue, _TILE_CELLS) if is_large(graph.size) else [tissue]

    def one_pass(pilot: Array | None) -> Estimate:
        sums, in_pass = denoise.zero_sums(), prepared.in_pass(pilot is not None)
        # The pilot is rounded to single precision, where the order of its sums could show.
        for done, (box,) in enumerate(outward(tiles, None if pilot is None else observer)):
            shares = done / len(tiles), (done + 1) / len(tiles)
            denoise.add(sums, prepared.groups.chosen(in_pass & prepared.led_from(box)), pilot, shares)
            if observer and pilot is not None and len(tiles) > 1 and (where := graph.domain[box]).any():
                voxels = graph.number[box][where]
                preview = prepared.points(denoise.estimate(sums, voxels), level, voxels)
                observer.show(PreviewTile(box, where, preview))
        return denoise.estimate(sums)

    def iterate(estimate: Estimate, final: bool) -> Iterate:
        nonlocal points
        earlier, points = points, prepared.points(estimate, level, final=final)
        energy, change = partial(problem.misfit, points), largest_move(problem, earlier, points)
        return Iterate(problem, points, change, energy, warm_start=prepared, final=final)

    with step("Filtering, first pass"):
        pilot = one_pass(None)
    yield iterate(pilot, final=False)
    with step("Filtering, second pass"):
        second = one_pass(pilot.points)
    del pilot
    yield iterate(second._replace(points=_filled(prepared.working, second.points)), final=True)


class QuickFilter:
    """The filter of a small problem, for trying several values of α. The groups are found once."""

    def __init__(self, problem: Problem) -> None:
        self._prepared = _Prepared(problem)

    def points(self, alpha: float) -> Array:
        """Return the filtered points. Several threads may call this at once."""
        prepared, estimate = self._prepared, None
        denoise, level = prepared.filter_at(alpha)
        for second_pass in (False, True):
            sums, groups = denoise.zero_sums(), prepared.groups.chosen(prepared.in_pass(second_pass))
            denoise.add(sums, groups, estimate and estimate.points)
            estimate = denoise.estimate(sums)
        assert estimate
        return prepared.points(estimate, level, final=True)


class LocalFilter:
    """An approximation of the filter's result at the `wanted` voxels of the grid.

    It filters only the groups that contribute to those voxels, so the pilot of their outer members is rough.
    The groups are found once, and serve every α.
    """

    def __init__(self, problem: Problem, wanted: Array) -> None:
        graph = problem.graph
        self._problem, self._wanted = problem, wanted[graph.domain]
        self._prepared: _Prepared | None = None
        near = grown(wanted, reach_of(graph.dimensions)[0])
        if problem.measured[near[graph.domain]].any():
            # Where the passes alternate, a group's pilot comes from other groups alone, so more are needed.
            wider = _PILOT_REACH * problem.noise.medians.large
            self._prepared = _Prepared(problem, grown(near, 1 + wider))
            self._first = self._prepared.reaching(grown(wanted, wider)[graph.domain], second_pass=False)
            self._second = self._prepared.reaching(self._wanted, second_pass=True)

    def points(self, alpha: float, earlier: Array | None = None) -> Array:
        """Return the filtered points of the wanted voxels.

        A lesion is judged against what is removed around it, further out than the groups reach. There, the
        points `(k, n)` of an `earlier` result stand in, whatever its α.
        """
        problem, prepared, wanted = self._problem, self._prepared, self._wanted
        if prepared is None:
            return problem.data[:, wanted]
        denoise, level = prepared.filter_at(alpha)
        first, second = denoise.zero_sums(), denoise.zero_sums()
        denoise.add(first, self._first)
        denoise.add(second, self._second, denoise.estimate(first).points)
        estimate = denoise.estimate(second)
        covered = wanted | (second[0] > _COVERED * np.median(second[0, wanted]))
        points = _filled(prepared.working, estimate.points)
        if earlier is not None and problem.additive:
            before = components.to_components(problem.manifold.unpack(earlier)) / prepared.unit
            before -= prepared.data
            now, then = (np.median(norm(moves[:, covered])) for moves in (points - prepared.data, before))
            points = np.where(covered, points, prepared.data + before * (now / then if then else 1))
            estimate, covered = estimate._replace(variance=estimate.variance * covered), np.ones_like(covered)
        estimate = Estimate(points[:, covered], estimate.variance[covered])
        return prepared.points(estimate, level, covered, final=True, subset=wanted[covered])
