"""The primal-dual solver for large images. It begins in tiles, outward from what is in sight.

No tile reads what another has found, so their order does not change the result. A tile's holes are predicted
when its turn comes.

On a large picture, most of the plain solver's iterations serve a few thousand slow pixels, and its arrays
take most of the memory. So, where the energy is a sum over edges:

1. Solve tiles on their own, with no edges between them.
2. In each, once few pixels move, go on with those and their surroundings alone, inside a pinned ring. Where
   the force on the ring has changed, the pixels there count as moving too.
3. Treat the seams between the tiles, and the holes that they cross, in the same way.
4. Add up the energy and the duality gap of the whole problem, strip by strip.

Steps 2 and 3 are Schwarz's alternating method. It can stall on a wide flat region, which step 4 would show.
The plain solver then carries on, so the tiles change how soon the minimiser is reached and not which it is.

In a volume, half of the voxels would lie near a seam. There, and for the other energies, each tile takes only
the first iterations, with a rim that is thrown away. The plain solver does the rest.

No tile solves a hole that a seam crosses. Half of a hole would take the values of its own side, and the whole
would then end in another minimum: a local one on a compact manifold, or one of the many that total variation
has in a hole. Such a hole keeps its starting values until it is solved in one piece. On a compact manifold a
tile's edge is pinned too, because steep fringes would flatten there and then join with a wrong turn.

The tiles may do at most the work of `max_iter` / 2 iterations over the whole image.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mdrgui_engine.arrays import Array, in_blocks, norm, unblocked
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, bounding_box, grown, in_components_with, is_large, widened
from mdrgui_engine.grid.tiling import PreviewTile, outward, tiles_of
from mdrgui_engine.progress import report_progress
from mdrgui_engine.solvers.iterate import Iterate, Parameters
from mdrgui_engine.solvers.primal_dual import TOL, fits_single_precision, primal_dual, residual_bound
from mdrgui_engine.solvers.unknowns import Unknowns

_CELLS = 256**2  # of a tile: a picture's seams are then a few per cent of its pixels
_AT_A_TIME = 4  # tiles, so that each thread has one
_RIM, _FIRST_STEPS = 1, 2  # after which a brain is within about 1% of its minimiser, and 3% next to a rim
_FEW = 0.03  # the share of moving pixels at which their surroundings are about a fifth of all
_SMALL = 3000  # pixels. A smaller part would cost as much for each step.
_REACH = 1  # of the surroundings, in pixels. It grows with each round.
_ROUNDS = 16  # after which the plain solver is the better hope
_PUSH = 20  # times tol: a pixel yields only a part of a force in one step, and less if it has merged
_BUDGET = 0.25  # of the gap that is allowed, for each part that is solved on its own
_LEAST_MAX_ITER = 20  # tiles need the work of about 10 iterations; with less, their seams would show


def _sweep(
    start: Unknowns, found: Unknowns, tiles: list[Box], solve: Callable[[Box], float], share: float
) -> float:
    """Returns the sum of what `solve` returns. `share` is that of the whole run which this takes."""
    problem, observer, sums = start.problem, start.parameters.observer, {}
    graph = problem.graph

    def work(boxes: list[Box], some: slice) -> None:
        for box in boxes[some]:
            with unblocked():
                sums[tiles.index(box)] = solve(box) if graph.domain[box].any() else 0.0

    for batch in outward(tiles, observer, _AT_A_TIME):
        for box in batch:
            predicted = problem.fill_in(widened(box, _RIM, graph.domain.shape)[0])
            start.points[:, predicted] = problem.data[:, predicted]
        in_blocks(partial(work, batch), len(batch), 1)
        report_progress(share * len(sums) / len(tiles))
        for box in batch if observer else ():
            assert observer
            observer.show(
                PreviewTile(box, graph.domain[box], found.points[:, graph.number[box][graph.domain[box]]])
            )
    problem.fill_all()
    return sum(sums[k] for k in sorted(sums))


def _allowance(whole: Unknowns) -> int:
    """The work that may still be done before the plain solver, in voxels times iterations."""
    return whole.parameters.max_iter // 2 * whole.problem.graph.size - whole.work


def _settle(whole: Unknowns, unsettled: Array, energy: float, movable: Array | bool = True) -> Array:
    """Step 2, from the `unsettled` pixels of the grid. Returns the pixels that have not come to rest."""
    for done in range(_ROUNDS):
        if not unsettled.any() or np.count_nonzero(unsettled) > unsettled.size // 3:
            break
        free = grown(unsettled, _REACH + done) & movable
        part, number = whole.part((), grown(free, 1))
        graph = part.problem.graph
        if not (steps := _allowance(whole) // graph.size):
            break
        earlier, pinned = part.duals * (graph.weight > 0), ~free[graph.domain]
        moving, _ = part.descend(_FEW / 2**done * (graph.size > _SMALL), steps, pinned, _BUDGET * energy)
        change = (part.duals - earlier) * ~(pinned & graph.at_heads(pinned))
        pushed = pinned & (norm((graph.incoming(change) - change).sum(1)) >= _PUSH * whole.tol)
        whole.points[:, number], whole.last_move = part.points, part.last_move
        whole.duals[..., number] += change
        whole.work += part.work
        unsettled = graph.on_grid(moving | pushed) & movable
    return unsettled


def _totals(whole: Unknowns) -> tuple[float, float]:
    """The energy and the gap. A strip's pixels have consecutive numbers, between its two extra rows."""
    domain, axis = whole.problem.graph.domain, whole.problem.graph.grid_axes[0]
    length = domain.shape[axis]

    def rows(first: int, stop: int) -> Box:
        return (slice(None),) * axis + (slice(max(first, 0), stop),)

    def of_strip(strip: slice) -> tuple[float, float]:
        if not (count := int(domain[rows(strip.start, strip.stop)].sum())):
            return 0.0, 0.0
        part, _ = whole.part(rows(strip.start - 1, strip.stop + 1))
        first = int(domain[rows(strip.start - 1, strip.start)].sum())
        return part.descent().totals(range(first, first + count))

    value, gap = np.sum(in_blocks(of_strip, length, max(_CELLS * length // domain.size, 4)), axis=0)
    return float(value), float(gap)


def _seams(tiles: list[Box], shape: tuple[int, ...]) -> Array:
    seams = np.zeros(shape, bool)
    for axis in range(len(shape)):
        places = np.unique([tile[axis].start for tile in tiles])[1:]
        np.moveaxis(seams, axis, 0)[np.append(places, places - 1)] = True
    return seams


def _holes_on_seams(problem: Problem, tiles: list[Box]) -> Array:
    """On the grid: the voxels with no data term that are connected to a seam through others like them."""
    holes = problem.graph.on_grid(~problem.anchored)
    found = np.zeros_like(holes)
    found.flat[in_components_with(holes, _seams(tiles, holes.shape))] = True
    return found


def _solved_in_tiles(whole: Unknowns, tiles: list[Box]) -> Iterate | None:
    """Steps 1 to 4. Returns None if the duality gap is still too wide."""
    domain, held = whole.problem.graph.domain, _holes_on_seams(whole.problem, tiles)
    unsettled, work = _seams(tiles, domain.shape) | held, []
    if not whole.problem.manifold.is_hadamard:
        held = unsettled.copy()

    def solve(box: Box) -> float:
        tile, number = whole.part(box)
        moving, energy = tile.descend(_FEW, _allowance(tile) // len(number), held[box][domain[box]])
        unsettled[box] |= _settle(tile, tile.problem.graph.on_grid(moving), energy, ~held[box])
        whole.put(tile, number, np.ones(len(number), bool))
        work.append(tile.work)
        return energy

    energy = _sweep(whole, whole, tiles, solve, 0.9)
    whole.work += sum(work)
    if _settle(whole, unsettled & domain, energy).any():
        return None
    value, gap = _totals(whole)
    if (residual := gap / value if value else 0.0) >= residual_bound(whole.tol):
        return None
    return Iterate(
        whole.problem, whole.points, whole.last_move, partial(float, value), residual, whole.warm_start()
    )


def _begun_in_tiles(start: Unknowns, tiles: list[Box]) -> Unknowns:
    problem = start.problem
    found = Unknowns.starting(problem, start.parameters, None)
    steps = 1 if start.duals.any() else _FIRST_STEPS  # a warm start has had its first one
    holes = _holes_on_seams(problem, tiles)

    def solve(box: Box) -> float:
        around, within = widened(box, _RIM, problem.states.shape)
        tile, number = start.part(around)
        domain = tile.problem.graph.domain
        inside = np.zeros_like(domain)
        inside[within] = True
        descent = tile.descent((holes[around] | (~inside & (not problem.manifold.is_hadamard)))[domain])
        for _ in range(steps):
            tile.take(descent.step(gap_below=-1))
        found.put(tile, number, inside[domain])
        return 0.0

    _sweep(start, found, tiles, solve, 0.2)
    return found


def _tiled_start(problem: Problem, parameters: Parameters, start: Iterate | None) -> Iterate:
    """It has a residual if it is the minimiser."""
    whole, box = Unknowns.starting(problem, parameters, start), bounding_box(problem.graph.domain)
    tiles, sides = (
        tiles_of(box, _CELLS),
        [box[axis].stop - box[axis].start for axis in problem.graph.grid_axes],
    )
    if len(sides) == 2 and min(sides) >= 16 and parameters.energy.sums_over_edges and whole.tol >= TOL:
        return _solved_in_tiles(whole, tiles) or whole.as_start()
    return _begun_in_tiles(whole, tiles).as_start()


def fastest(problem: Problem, parameters: Parameters, start: Iterate | None = None) -> Iterator[Iterate]:
    """Run the primal-dual solver, after tiles if the image is large and α suits their single precision.

    The tiles count as one iteration if they reach the minimiser, and otherwise as none.
    """
    if (
        is_large(problem.graph.size)
        and problem.graph.dimensions > 1
        and fits_single_precision(parameters.energy.alpha)
        and parameters.max_iter >= _LEAST_MAX_ITER
    ):
        start = _tiled_start(problem, parameters, start)
        if start.residual is not None:
            yield start
    problem.fill_all(parameters.observer)
    iterates = primal_dual(problem, parameters, start)
    del start  # its arrays are as large as the solver's own
    yield from iterates
