"""The primal-dual solver for large images. It begins in tiles, outward from the visible region.

The tiles are independent of each other, so their order does not change the result. A tile's holes are
predicted when its turn comes.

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

from mdrgui_engine.arrays import MAX_THREADS, Array, in_blocks, norm, unblocked
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.grid.parts import Box, bounding_box, grown, in_components_with, is_large, widened
from mdrgui_engine.grid.tiling import TILE_CELLS, PreviewTile, outward, tiles_of
from mdrgui_engine.progress import report_progress
from mdrgui_engine.solvers.iterate import START_PROGRESS, Iterate, Parameters
from mdrgui_engine.solvers.primal_dual import TOL, fits_single_precision, primal_dual, residual_bound
from mdrgui_engine.solvers.unknowns import Unknowns

# Set for speed. The minimiser does not depend on these, since the whole image's duality gap is checked.
_RIM, _FIRST_STEPS = 1, 2  # voxels, iterations: a brain is then about 1% from its minimiser, 3% at a rim
_FEW = 0.03  # step 2 begins when this fraction of pixels move; their surroundings are about a fifth of all
_SMALL = 3000  # pixels; a smaller part costs as much per iteration, so it is solved to the end
_REACH = 1  # the width of the surroundings in pixels, which grows by 1 in each round
_ROUNDS = 16  # the most rounds of step 2, after which the plain solver is likely to be faster
_PUSH = 20  # a change of force of this many tol unsettles a ring pixel, which yields to only part of it
_BUDGET = 0.25  # the fraction of the allowed duality gap that each separately solved part may use
_LEAST_MAX_ITER = 20  # tiles need the work of about 10 iterations; with less, their seams would show
_THINNEST = 16  # pixels; the tiles of a narrower picture only give the plain solver its start


def _sweep(
    start: Unknowns, result: Unknowns, tiles: list[Box], solve: Callable[[Box], float], share: float
) -> float:
    """Call `solve` on each tile, in parallel, and return the sum of what it returns.

    Each tile's holes are first predicted in `start`, and its preview is then taken from `result`. `share` is
    the fraction of the run's progress that the sweep covers.
    """
    problem, observer, sums = start.problem, start.parameters.observer, {}
    graph = problem.graph

    def work(boxes: list[Box], block: slice) -> None:
        for box in boxes[block]:
            with unblocked():
                sums[tiles.index(box)] = solve(box) if graph.domain[box].any() else 0.0

    for batch in outward(tiles, observer, MAX_THREADS):
        for box in batch:
            predicted = problem.fill_in(widened(box, _RIM, graph.domain.shape)[0])
            start.points[:, predicted] = problem.data[:, predicted]
        in_blocks(partial(work, batch), len(batch), 1)
        report_progress(share * len(sums) / len(tiles))
        for box in batch if observer else ():
            assert observer
            where = graph.domain[box]
            observer.show(PreviewTile(box, where, result.points[:, graph.number[box][where]]))
    problem.fill_all()
    return sum(sums[k] for k in sorted(sums))


def _allowance(whole: Unknowns) -> int:
    """Return the work that may still be done before the plain solver, in voxels times iterations."""
    return whole.parameters.max_iter // 2 * whole.problem.graph.size - whole.work


def _settle(whole: Unknowns, unsettled: Array, energy: float, movable: Array | bool = True) -> Array:
    """Do the module's step 2 from the `unsettled` pixels of the grid. Return those that still move."""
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
    """Return the energy and the duality gap of the whole problem, summed strip by strip.

    Each strip is cut out with an extra row on either side. Its own pixels then have consecutive numbers.
    """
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

    value, gap = np.sum(in_blocks(of_strip, length, max(TILE_CELLS * length // domain.size, 4)), axis=0)
    return float(value), float(gap)


def _seams(tiles: list[Box], shape: tuple[int, ...]) -> Array:
    """Return a mask of the voxels on either side of each border between tiles."""
    seams = np.zeros(shape, bool)
    for axis in range(len(shape)):
        places = np.unique([tile[axis].start for tile in tiles])[1:]
        np.moveaxis(seams, axis, 0)[np.append(places, places - 1)] = True
    return seams


def _holes_on_seams(problem: Problem, tiles: list[Box]) -> Array:
    """Return a mask on the grid of the holes (connected voxels with no data term) that touch a seam."""
    holes = problem.graph.on_grid(~problem.anchored)
    result = np.zeros_like(holes)
    result.flat[in_components_with(holes, _seams(tiles, holes.shape))] = True
    return result


def _solved_in_tiles(whole: Unknowns, tiles: list[Box]) -> Iterate | None:
    """Do the module's steps 1 to 4. Return the minimiser, or None if the duality gap is too large."""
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
    return whole.as_result(whole.last_move, value, residual)


def _begun_in_tiles(start: Unknowns, tiles: list[Box]) -> Unknowns:
    """Return the unknowns after the first iterations, taken tile by tile with a discarded rim."""
    problem = start.problem
    result = Unknowns.starting(problem, start.parameters, None)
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
        result.put(tile, number, inside[domain])
        return 0.0

    _sweep(start, result, tiles, solve, START_PROGRESS)
    return result


def _tiled_start(problem: Problem, parameters: Parameters, start: Iterate | None) -> Iterate:
    """Return the result of the tiles. It has a residual only if it is already the minimiser."""
    whole, box = Unknowns.starting(problem, parameters, start), bounding_box(problem.graph.domain)
    tiles = tiles_of(box, TILE_CELLS)
    sides = [box[axis].stop - box[axis].start for axis in problem.graph.grid_axes]
    if len(sides) == 2 and min(sides) >= _THINNEST and parameters.energy.sums_over_edges and whole.tol >= TOL:
        return _solved_in_tiles(whole, tiles) or whole.as_start()
    return _begun_in_tiles(whole, tiles).as_start()


def tiled_primal_dual(
    problem: Problem, parameters: Parameters, start: Iterate | None = None
) -> Iterator[Iterate]:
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
    del start  # frees arrays that are as large as the solver's
    yield from iterates
