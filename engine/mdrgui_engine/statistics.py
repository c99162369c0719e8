"""What belongs to a whole image: each voxel's state, and its noise.

Masks and parts only select from them, so a voxel is treated alike in a region, a slice, a tile and the whole.
Two things are left out, because they may be any rubbish: the values of painted voxels, and what lies outside
a region if it is nothing like the inside.
"""

import threading

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.estimators.masking import tissue_among_air
from mdrgui_engine.grid.parts import Box, intersection, neighbour_pairs, thinned
from mdrgui_engine.grid.states import State, classify, mark_stranded, sizes_of, typical_of
from mdrgui_engine.manifolds import Manifold
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.noise.whole import WholeNoise
from mdrgui_engine.progress import step

_ENOUGH = 30  # pairs of neighbours
_SIZE_STEP = 100.0  # sizes count against 1e-5 of the typical one, which a mask need not move by less
_MOST = 0.6  # of the tissue that can be found, which has some scalp: a region with more is a brain mask
_UNLIKE = 4.0  # times as rough, or as smooth. A brain's parts differ by up to 2, and air by far more.


class ImageStatistics:
    """`limit` is where the image can have tissue. `fitted` is the noise that a fit's residuals show.

    It keeps what it has worked out, so neither the values nor a mask may be written to afterwards.
    """

    @step("Sorting the voxels")
    def __init__(
        self,
        manifold: Manifold,
        values: Array,
        limit: Array | None = None,
        additive: bool = False,
        fitted: Noise | None = None,
    ) -> None:
        self._manifold, self._values, self._limit = manifold, values, limit
        self._additive, self._fitted = additive, fitted
        sizes = sizes_of(manifold, values)
        sizes = (
            np.zeros(0) if sizes is None else sizes if limit is None else np.where(limit.ravel(), sizes, 0)
        )
        self.typical = typical_of(sizes)  # the size of a typical value, or 0 where values have none
        self._sampled = thinned(np.flatnonzero(sizes > 0))
        self._sizes = sizes[self._sampled]
        self._states = {0: classify(manifold, values, limit, self.typical)}  # by steps of the typical size
        self._measuring = threading.Lock()
        self._noises: dict[
            bool, tuple[Array, Array | None, WholeNoise]
        ] = {}  # the plain one, and the last with masks

    def _unmasked(self, region: Array | None, inpaint: Array | None) -> Array:
        """The states before any mask. Rubbish under the masks has no say in what a typical size is."""
        counted = np.ones(len(self._sampled), bool)
        for mask, wanted in ((region, True), (inpaint, False)):
            if mask is not None:
                counted &= mask.flat[self._sampled] == wanted
        typical = 0.0 if counted.all() else typical_of(self._sizes[counted])
        steps = round(np.log(typical / self.typical) / np.log(_SIZE_STEP)) if typical else 0
        if steps not in self._states:
            self._states[steps] = classify(self._manifold, self._values, self._limit, typical)
        return self._states[steps]

    def states(self, part: Box = (), region: Array | None = None, inpaint: Array | None = None) -> Array:
        """Of a part that is restored by itself. The masks are on the whole grid."""
        states = self._unmasked(region, inpaint)[part].copy()
        if region is not None:
            states *= region[part]
        if inpaint is not None:
            states[inpaint[part]] = State.MISSING
        mark_stranded(states)
        return states

    def _roughness(self, states: Array, where: Array) -> float:
        """The median distance between neighbours there. To an invalid one it is infinite."""
        lengths = []
        for axis in range(where.ndim):
            tails, heads = neighbour_pairs(where, axis)
            valid = (states[tails] == State.KNOWN) & (states[heads] == State.KNOWN)
            lengths.append(np.full(len(valid), np.inf))
            if valid.any():
                ends = (self._manifold.pack(self._values[end][valid]) for end in (tails, heads))
                lengths[-1][valid] = self._manifold.distance(*ends)
        found = np.sort(np.concatenate(lengths))
        return float(found[len(found) // 2]) if len(found) >= _ENOUGH else np.nan

    def _is_unlike(self, states: Array, region: Array, others: Array) -> bool:
        if not (others := others & ~region).any():
            return False
        inside, outside = (
            self._roughness(states, side) for side in (region & (states != State.OUTSIDE), others)
        )
        return outside > _UNLIKE * inside or inside > _UNLIKE * outside

    def _measured_in(self, states: Array, region: Array) -> Array | None:
        """Everywhere, unless there is air. Then a region that masks the tissue, or else all tissue."""
        if not self._is_unlike(states, region, states != State.OUTSIDE):
            return None
        if self._additive:
            tissue = tissue_among_air(self._values, states == State.KNOWN).tissue
            if (tissue & region).sum() < _MOST * tissue.sum() and not self._is_unlike(states, region, tissue):
                return tissue | region
        return region

    def known(self, region: Array | None = None, inpaint: Array | None = None) -> Array:
        return intersection(
            self._unmasked(region, inpaint) == State.KNOWN, region, None if inpaint is None else ~inpaint
        )

    def noise(self, region: Array | None = None, inpaint: Array | None = None) -> WholeNoise:
        states = self._unmasked(region, inpaint)
        states = states if inpaint is None else states * ~inpaint
        tissue = None if region is None else self._measured_in(states, region)
        known = intersection(states == State.KNOWN, tissue)
        within = None if tissue is None or tissue is region else region  # found tissue has some scalp
        plain = np.array_equal(known, self._states[0] == State.KNOWN)
        with self._measuring:  # a second thread waits for the first one's
            kept = self._noises.get(plain)
            if not (kept and np.array_equal(kept[0], known) and kept[1] is within):
                found = WholeNoise(self._manifold, self._values, known, self._additive, self._fitted, within)
                kept = self._noises[plain] = known, within, found
            return kept[2]
