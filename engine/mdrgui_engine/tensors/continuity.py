"""How well fibres continue in the direction that they point, under different guesses at the tensors' axes.

The idea is that of Jeurissen, Leemans and Sijbers (2014) and of Schilling and others (2019).

1. Sample the clearly anisotropic voxels, and compare each one's shape with that of every voxel nearby.
2. For a guess, step both ways along the principal direction, and interpolate how alike the shapes are there.
3. Subtract how alike they are at that offset in general. Otherwise thick or blurred slices would favour
   whichever guess steps along the smoothest axis.

An organ whose fibres all run one way, such as a muscle or a cord, cannot show its axes. Its tensors differ in
strength and not in direction, and whichever guess steps along the grain of those differences wins.

All guesses use the same voxels, so they are compared in pairs.
"""

from itertools import product

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.components import to_components
from mdrgui_engine.tensors.measures import Measures

_FA = (0.25, 0.95)  # below there is no direction, and above it is mostly noise
_DIRECTED = 0.15  # the FA from which a direction counts towards the organ's: muscle has about 0.2
# The mean squared cosine to the main direction. It is 1/3 for none, about 0.4 in a brain, and from 0.7 in
# a calf or a cord. A few slices at the top of a brain can lie between these two limits.
_ONE_WAY = (0.58, 0.69)
# The best score over the tensors' own anisotropy. It is 0.1 to 0.35 in brains, whose bundles have edges, 0.09
# in a calf, and under 0.02 where fibres wind evenly, which is most alike across them and not along them.
_BUNDLES, _CLEAR_BUNDLES = 0.06, 0.14
_SAMPLE, _ENOUGH = 5000, 50
_STEP, _REACH = 1.5, 2  # voxels: beyond the nearest neighbours, whose noise may be shared


def _shapes(tensors: Array, tissue: Array) -> Array:
    """`(n, 6)`: the trace-free part over the tensor's norm, which is FA in size. 0 outside the tissue."""
    parts = to_components(np.where(tissue[:, None, None], tensors, 0))
    size = np.sqrt((parts**2).sum(0))
    parts[:3] -= parts[:3].mean(0)
    return (parts / np.where(size > 0, size, 1)).T.astype(np.float32)


class Continuity:
    def __init__(self, tensors: Array, tissue: Array, spacing: Array) -> None:
        """`tensors` is a volume, and is finite in the `tissue`."""
        shape, flat = np.array(tissue.shape), tensors.reshape(-1, 3, 3)
        voxels = np.flatnonzero(tissue)
        voxels = np.random.default_rng(0).choice(voxels, min(len(voxels), 4 * _SAMPLE), replace=False)
        measures = Measures(flat[voxels])
        fa, directions = measures.fa(), measures.v1()
        directed = directions[(fa > _DIRECTED) & (fa < _FA[1])]
        self._alignment = np.linalg.eigvalsh(directed.T @ directed)[-1] / max(len(directed), 1)
        self.one_way = bool(self._alignment > _ONE_WAY[0])
        clear = np.flatnonzero((fa > _FA[0]) & (fa < _FA[1]))[:_SAMPLE]
        voxels = voxels[clear]
        self.enough = len(voxels) >= _ENOUGH and self._alignment < _ONE_WAY[1]
        if not self.enough:
            return
        self._directions = directions[clear]
        self._stride = _STEP * np.median(spacing) / spacing
        offsets = np.array(list(product(range(-_REACH, _REACH + 1), repeat=3)))
        around = np.array(np.unravel_index(voxels, tissue.shape))[..., None] + offsets.T[:, None]
        inside = ((around >= 0) & (around < shape[:, None, None])).all(0)
        index = np.ravel_multi_index(tuple(around), tissue.shape, mode="clip")
        needed = np.zeros(tissue.size, bool)
        needed[index] = True
        shapes, row = _shapes(flat[needed], tissue.ravel()[needed]), needed.cumsum(dtype=np.int32) - 1
        alike = (shapes.take(row[index], 0) @ shapes[row[voxels], :, None])[..., 0]
        present = inside & tissue.ravel()[index]
        self._anisotropy = float(alike[:, len(offsets) // 2].mean())
        alike = (alike - (alike * present).sum(0) / np.maximum(present.sum(0), 1)) * present
        self._alike = alike + alike[:, ::-1]

    def has_bundles(self, best_score: float) -> bool:
        return best_score > (_CLEAR_BUNDLES if self.one_way else _BUNDLES) * self._anisotropy

    def scores(self, to_grid: Array) -> Array:
        """For each sampled voxel, if this rotation takes the tensors' axes to the grid's."""
        side = 2 * _REACH + 1
        step = self._directions @ to_grid.T * self._stride
        place = step / np.maximum(np.abs(step).max(1, keepdims=True) / (_REACH - 1e-6), 1) + _REACH
        low = place.astype(int)
        shares, strides = np.array([1 - (place - low), place - low]), np.array([side * side, side, 1])
        first = np.arange(len(step)) * side**3 + low @ strides
        return np.sum(
            [
                self._alike.take(first + strides @ corner)
                * shares[corner[0], :, 0]
                * shares[corner[1], :, 1]
                * shares[corner[2], :, 2]
                for corner in product((0, 1), repeat=3)
            ],
            axis=0,
        )


def advantage(first: Array, second: Array) -> float:
    """The paired z score of the first guess over the second."""
    gain = first - second
    return float(gain.mean() * np.sqrt(len(gain)) / (gain.std() + 1e-4))
