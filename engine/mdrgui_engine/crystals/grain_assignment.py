"""Missing points are given to a grain, and predicted within it.

1. From a hole's rim inwards, each point copies one of the points that touch it. Where those lie in several
   grains, the points around it vote, each for the grain that it is like, and the nearer the more.
2. Patterns are faint at a boundary. So it lies nearer to a faint neighbour, which gets less of a vote.
3. A thin twin would lose every vote. So a grain wins anyway if it runs straight through the point, for two
   steps on either side, and has hardly any other point nearby.
4. The copies give the edges within the grains. Along those, each missing point becomes the mean of its
   neighbours, which is one linear system in the tangent spaces.

The weights were set on lost points of four real maps, and any near them do about as well.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from mdrgui_engine.arrays import Array, blockwise, gather, in_blocks, norm
from mdrgui_engine.crystals.grains import Grains
from mdrgui_engine.fill.guided import Prediction
from mdrgui_engine.grid.linked import TOUCHING, LinkedGraph
from mdrgui_engine.grid.parts import thinned
from mdrgui_engine.grid.states import State
from mdrgui_engine.progress import checkpoint, step

_VOTING_REACH, _VOTE_WIDTH = 2.9, 1.5  # in steps, and in squared steps
_CONTRAST = 2.0  # the share of a vote that is gained for each share of contrast above the neighbours' mean
_THIN = 6  # voters, of which four are the line's own
_POINTS_A_BLOCK = 4096


def _votes(contrast: Array | None, around: Array, present: Array, squares: Array) -> Array:
    votes = np.exp(-squares / _VOTE_WIDTH)[:, None] * present
    if contrast is not None:
        nearest = squares < 1.1
        own, counted = np.nan_to_num(contrast.ravel()[around[nearest]], posinf=0, neginf=0), present[nearest]
        mean = (own * counted).sum(0) / counted.sum(0).clip(min=1)
        votes[nearest] *= (1 + _CONTRAST * (own - mean) / np.where(mean > 0, mean, np.inf)).clip(0.5, 1.5)
    return votes


def _donors(grains: Grains, points: Array, given: Array, rim: Array, block: slice) -> Array:
    """Steps 1 to 3, for cells that touch a given one. `given` has a last entry for cells beyond the edge."""
    cells = rim[block]
    offsets, touching = grains.lattice.around(_VOTING_REACH), len(grains.lattice.around(TOUCHING))
    places, around = grains.lattice.places(offsets), grains.lattice.neighbours(cells, offsets)
    present = given[around]
    donors = around[present.argmax(0), np.arange(len(cells))]

    def like(firsts: Array, seconds: Array) -> Array:
        firsts, seconds = np.broadcast_arrays(firsts, seconds)
        return grains.alike(points[:, firsts.ravel()], points[:, seconds.ravel()]).reshape(firsts.shape)

    contested = (present[:touching] & ~like(donors, around[:touching])).any(0)
    if contested.any():
        around, present = around[:, contested], present[:, contested]
        votes = like(around[:touching, None], around) * _votes(
            grains.contrast, around, present, (places**2).sum(1)
        )
        lines = [np.abs(k * places[:touching, None] - places).sum(-1).argmin(1) for k in (1, -1, 2, -2)]
        is_twin = (votes[:, lines].min(1).max(1) > 0) & (np.count_nonzero(votes, axis=1) <= _THIN)
        scores = votes.sum(1) + len(offsets) * is_twin
        donors[contested] = np.take_along_axis(
            around, np.where(present[:touching], scores, -1).argmax(0)[None], 0
        )[0]
    return donors


def _copied(grains: Grains, values: Array, states: Array) -> tuple[Array, Array]:
    """The points of all cells, and how many steps each lies from a known one."""
    given, waiting = np.append(states == State.KNOWN, False), np.flatnonzero(states == State.MISSING)
    points, depth = np.zeros((5, states.size)), np.zeros(states.size, np.float32)
    points[:, given[:-1]] = grains.space.pack(values[states == State.KNOWN])
    around, layer = grains.lattice.neighbours(waiting, grains.lattice.around(TOUCHING)), 0
    while (reached := given[around].any(0)).any():
        rim, waiting, around, layer = waiting[reached], waiting[~reached], around[:, ~reached], layer + 1
        donors = in_blocks(partial(_donors, grains, points, given, rim), len(rim), _POINTS_A_BLOCK)
        points[:, rim], given[rim], depth[rim] = points[:, np.concatenate(donors)], True, layer
    return points, depth


def _evened(grains: Grains, graph: LinkedGraph, points: Array, missing: Array) -> Array:
    """Step 4. Returns the missing points."""
    own, count = np.flatnonzero(missing), int(np.count_nonzero(missing))
    around = graph.linked_to(own)
    rows, others = np.nonzero(around >= 0)[1], around[around >= 0]
    ways = blockwise(lambda i, j: grains.space.log(gather(points, i), gather(points, j)), own[rows], others)
    among = missing[others]
    links = (np.ones(np.count_nonzero(among)), (rows[among], np.searchsorted(own, others[among])))
    system = sparse.diags_array(np.bincount(rows, minlength=count) + 1e-9) - sparse.csr_array(
        links, (count, count)
    )
    moves = [
        cg(system, np.bincount(rows, way, count), rtol=1e-8, callback=lambda _: checkpoint())[0]
        for way in ways
    ]
    return grains.space.exp(points[:, own], np.array(moves))


@step("Finding the grains")
def assign_to_grains(grains: Grains, values: Array, states: Array) -> tuple[LinkedGraph, Prediction]:
    """The graph of the known and the missing points, and a prediction of those.

    Its uncertainty is the usual difference between neighbours, growing as a random walk does.
    """
    domain, missing = (states == State.KNOWN) | (states == State.MISSING), states == State.MISSING
    points, depth = _copied(grains, values, states)
    points = points.compress(domain.ravel(), 1)
    graph, prediction = (
        grains.linked(domain, points),
        Prediction(np.zeros(values.shape), np.zeros(states.shape)),
    )
    if missing.any():
        prediction.values[missing] = _evened(grains, graph, points, missing[domain]).T
        tails = thinned(np.flatnonzero(~missing[domain]))
        heads = graph.next_of(tails)
        both = (heads >= 0) & ~missing[domain][heads]
        steps = norm(grains.space.log(points[:, tails[both]], points[:, heads[both]]))
        prediction.uncertainty.ravel()[:] = np.sqrt(depth * np.sum(steps**2) / max(6 * len(steps), 1))
    return graph, prediction
