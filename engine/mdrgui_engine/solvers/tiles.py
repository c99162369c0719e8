"""The primal-dual solver for large pictures, which works only where something still moves.

On a million pixels, most of the plain solver's iterations serve a few thousand slow ones, and its arrays
take most of the memory. So:

1. Solve tiles on their own, with no edges between them, beginning with those nearest to the focus.
2. In each, once few pixels move, go on with those and their surroundings alone, inside a pinned ring. Where
   the force on the ring has changed, the pixels there count as moving too.
3. Treat the seams between the tiles in the same way.
4. Add up the energy and the duality gap of the whole problem, strip by strip.

Steps 2 and 3 are Schwarz's alternating method. It can stall on a wide flat region, which step 4 would show.
The plain solver then carries on, so the tiles change how soon the minimiser is reached and not which it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np

from mdrgui_engine.arrays import Array, gather, in_blocks, norm, report_progress, unblocked
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Part, is_large
from mdrgui_engine.solvers.iterate import Iterate, Parameters, reached_by, starting_points
from mdrgui_engine.solvers.primal_dual import (
    TOL,
    Descent,
    Memory,
    fits_single_precision,
    primal_dual,
    recall_duals,
    residual_bound,
)

_SIDE = 256  # of a tile: seams are then a few per cent of the pixels
_GLIMPSE_SIDE, _GLIMPSE_STEPS = 160, 8  # more than a pane shows as glyphs, and as far as the eye can tell
_FEW = 0.03  # the share of moving pixels at which their surroundings are about a fifth of all
_NEARLY = 0.3  # the share from which the gap is watched
_SMALL = 3000  # pixels. A smaller part would cost as much for each step.
_REACH = 1  # of the surroundings, in pixels. It grows with each round.
_ROUNDS, _STEPS = 16, 60  # after which the plain solver is the better hope
_PUSH = 20  # times tol: a pixel yields only a part of a force in one step, and less if it has merged
_BUDGET = 0.25  # of the gap that is allowed, for each part that is solved on its own


@dataclass
class _Field:
    """Points and duals of a problem, which are written in place."""

    problem: Problem
    parameters: Parameters
    points: Array
    duals: Array
    last_move: float = 0.0  # the largest in the last step

    def part(self, box: Part, kept: Array | bool = True) -> tuple["_Field", Array]:
        problem, number = self.problem.restricted(box, kept)
        duals = gather(self.duals, number) * (problem.graph.weight > 0)
        return _Field(problem, self.parameters, gather(self.points, number), duals), number

    def memory(self) -> Memory:
        return Memory(self.duals, np.zeros((len(self.duals), 0, len(self.problem.measured))), self.alpha)

    @property
    def alpha(self) -> float:
        return self.parameters.energy.alpha

    @property
    def tol(self) -> float:
        return TOL if self.parameters.tol is None else self.parameters.tol

    def as_start(self) -> Iterate:
        return Iterate(self.problem, self.points, 0.0, float, memory=self.memory())

    def on_grid(self, flags: Array) -> Array:
        grid = np.zeros_like(self.problem.graph.domain)
        grid[self.problem.graph.domain] = flags
        return grid

    def descend(
        self, pinned: Array | None = None, budget: float = 0.0, few: float = _FEW
    ) -> tuple[Array, float]:
        """Until no more than this share of the pixels move. Returns which do, and the energy."""
        descent = Descent(self.problem, self.parameters, self.as_start(), pinned, budget)
        for _ in range(_STEPS):
            last, moving = descent.step(gap_below=_NEARLY), descent.moves >= self.tol
            if descent.settling and moving.mean() <= few:
                break
        assert isinstance(last.memory, Memory)
        self.points, self.duals, self.last_move = last.points, last.memory.duals, last.change
        return moving, last.energy

    def settle(self, unsettled: Array, energy: float) -> Array:
        """Step 2, from these pixels of the grid. Returns those that have not come to rest."""
        domain = self.problem.graph.domain
        for done in range(_ROUNDS):
            if not unsettled.any() or np.count_nonzero(unsettled) > domain.size // 3:
                break
            free = _grown(unsettled, _REACH + done)
            part, number = self.part((), _grown(free, 1))
            graph, earlier = part.problem.graph, part.duals
            pinned = ~free[graph.domain]
            moving, _ = part.descend(pinned, _BUDGET * energy, _FEW / 2**done * (graph.size > _SMALL))
            change = (part.duals - earlier) * ~(pinned & graph.at_heads(pinned))
            pushed = pinned & (norm((graph.incoming(change) - change).sum(1)) >= _PUSH * self.tol)
            self.points[:, number], self.last_move = part.points, part.last_move
            self.duals[..., number] += change
            unsettled = part.on_grid(moving | pushed)
        return unsettled

    def totals(self) -> tuple[float, float]:
        """The energy and the gap. A strip's pixels have consecutive numbers, between its two extra rows."""
        domain, axis = self.problem.graph.domain, self.problem.graph.grid_axes[0]
        length = domain.shape[axis]

        def rows(first: int, stop: int) -> Part:
            return (slice(None),) * axis + (slice(max(first, 0), stop),)

        def of_strip(strip: slice) -> tuple[float, float]:
            if not (count := int(domain[rows(strip.start, strip.stop)].sum())):
                return 0.0, 0.0
            part, _ = self.part(rows(strip.start - 1, strip.stop + 1))
            first = int(domain[rows(strip.start - 1, strip.start)].sum())
            return Descent(part.problem, self.parameters, part.as_start()).totals(range(first, first + count))

        value, gap = np.sum(in_blocks(of_strip, length, max(_SIDE**2 * length // domain.size, 4)), axis=0)
        return float(value), float(gap)

    def so_far(self, change: float, energy: float, reached: Array) -> Iterate:
        """For the eye alone. Its energy is that of the part that has been solved."""
        points, change = self.points.copy(), max(change, self.tol)
        return Iterate(self.problem, points, change, partial(float, energy), 1.0, reached=reached.copy())


def _grown(flags: Array, reach: int) -> Array:
    flags = flags.copy()
    for axis, _ in product(range(flags.ndim), range(reach)):
        along = np.moveaxis(flags, axis, 0)
        along[1:] |= along[:-1].copy()
        along[:-1] |= along[1:].copy()
    return flags


def _tiles(shape: tuple[int, ...], focus: Array) -> tuple[list[Part], Array]:
    """The tiles, nearest to the focus first, and the pixels on their seams."""
    cuts = [np.linspace(0, length, -(-length // _SIDE) + 1).astype(int) for length in shape]
    seams = np.zeros(shape, bool)
    for axis, places in enumerate(cuts):
        np.moveaxis(seams, axis, 0)[np.append(places[1:-1], places[1:-1] - 1)] = True
    boxes = list(product(*([slice(*ends) for ends in pairwise(places.tolist())] for places in cuts)))
    return sorted(boxes, key=lambda box: norm(np.array([s.start + s.stop for s in box]) / 2 - focus)), seams


def around(focus: tuple[float, ...], shape: tuple[int, ...]) -> Part:
    """The box that a glimpse shows."""
    corner = np.minimum(np.array(focus) - _GLIMPSE_SIDE // 2, np.array(shape) - _GLIMPSE_SIDE)
    return tuple(slice(first, first + _GLIMPSE_SIDE) for first in corner.clip(min=0).astype(int))


def _glimpse(whole: _Field, reached: Array) -> Iterator[Iterate]:
    """A quick look at what is around the focus. The solution does not build on it."""
    part, number = whole.part(around(whole.parameters.focus, whole.problem.graph.domain.shape))
    if len(number):
        descent = Descent(part.problem, whole.parameters, part.as_start())
        last = [descent.step(gap_below=0) for _ in range(_GLIMPSE_STEPS)][-1]
        seen = reached.copy()
        seen[number] = True
        shown = whole.so_far(last.change, last.energy, seen)
        shown.points[:, number] = last.points
        yield shown


@unblocked()
def _solve_tile(whole: _Field, box: Part, unsettled: Array) -> tuple[float, float]:
    """Returns its energy, and the largest distance that a pixel has gone."""
    tile, number = whole.part(box)
    if not len(number):
        return 0.0, 0.0
    moving, energy = tile.descend()
    unsettled[box] |= tile.settle(tile.on_grid(moving), energy)
    way = float(tile.problem.distances(gather(whole.points, number), tile.points).max())
    whole.points[:, number], whole.duals[..., number] = tile.points, tile.duals
    return energy, way


def in_tiles(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    """All of it is one iteration. With a focus, someone is watching, and gets an iterate every few tiles."""
    graph, alpha = problem.graph, parameters.energy.alpha
    duals = np.zeros((problem.manifold.dim, graph.axes, graph.size), np.float32)
    whole = _Field(problem, parameters, starting_points(problem, start).copy(), duals)
    recall_duals(problem, start, alpha, duals)
    focus = np.array(parameters.focus or np.array(graph.domain.shape) / 2)
    reached = reached_by(problem, start)
    if parameters.focus:
        yield from _glimpse(whole, reached)
    (boxes, seams), energy, done = _tiles(graph.domain.shape, focus), 0.0, 0
    while batch := boxes[done : done + 4]:
        found = in_blocks(lambda some: [_solve_tile(whole, box, seams) for box in batch[some]], len(batch), 1)
        energies, ways = np.concatenate([np.reshape(some, (-1, 2)) for some in found]).T
        energy, done = energy + energies.sum(), done + len(batch)
        report_progress(0.9 * done / len(boxes))
        if parameters.focus:
            for box in batch:
                reached[graph.number[box][graph.domain[box]]] = True
            yield whole.so_far(ways.max(), energy, reached)
    if not whole.settle(seams & graph.domain, energy).any():
        value, gap = whole.totals()
        if (residual := gap / value if value else 0.0) < residual_bound(whole.tol):
            yield Iterate(
                problem, whole.points, whole.last_move, partial(float, value), residual, whole.memory()
            )
    yield from primal_dual(problem, parameters, whole.as_start())


def fastest(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    """Tiles serve where the energy is a sum over edges, and single precision is enough for the duals."""
    graph, energy = problem.graph, parameters.energy
    sides = [graph.domain.shape[axis] for axis in graph.grid_axes]
    tiled = is_large(graph.size) and len(sides) == 2 and min(sides) >= 16 and energy.sums_over_edges
    coarse = (parameters.tol is None or parameters.tol >= TOL) and fits_single_precision(energy.alpha)
    return (in_tiles if tiled and coarse else primal_dual)(problem, parameters, start)
