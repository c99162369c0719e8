"""A score of how well fibres continue in their own direction, for each candidate frame of the tensors.

The idea is from Jeurissen, Leemans and Sijbers (2014), and from Schilling and others (2019).

1. Sample the clearly anisotropic voxels, and compute the similarity of each tensor's shape to the shapes of
   all nearby tensors.
2. For a candidate frame, step both ways along the principal eigenvector, and interpolate the similarity
   there.
3. Subtract the mean similarity of all sampled voxels at that offset. Otherwise thick or blurred slices would
   favour whichever candidate steps along the smoothest axis.

All candidates are scored on the same voxels, so they can be compared by a paired test.

The score cannot judge an organ whose fibres all run one way, such as a muscle or a spinal cord. Its tensors
differ in anisotropy and not in direction, so the winner is whichever candidate steps where that varies least.
"""

from itertools import product

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import SAMPLE_SIZE
from mdrgui_engine.tensors.components import to_components
from mdrgui_engine.tensors.measures import Measures

# Chosen by hand:
_FA = (0.25, 0.95)  # the sampled range: a lower FA has no clear direction, and a higher one is mostly noise
_DIRECTED = 0.15  # the FA from which a voxel counts towards the organ's main direction; muscle has about 0.2
_LEAST_VOXELS = 50  # sampled voxels that are needed to judge the frame
_STEP, _REACH = 1.5, 2  # in voxels. Step 2 goes beyond the nearest neighbours, whose noise may be correlated.
# Set on scans of brains, a calf and a spinal cord:
# Limits on the mean squared cosine to the main direction, for `one_way` and for `enough`. It is 1/3 at
# random, about 0.4 in a brain, and 0.7 or more in a calf or a cord. A brain's top slices can lie between.
_ONE_WAY = (0.58, 0.69)
# Limits on the best score over the tensors' anisotropy, in general and if `one_way`. It is 0.1 to 0.35 in
# brains, whose bundles have edges, 0.09 in a calf, and under 0.02 where fibres wind evenly.
_BUNDLES, _CLEAR_BUNDLES = 0.06, 0.14


def _shapes(tensors: Array, tissue: Array) -> Array:
    """Return each tensor's trace-free part over the tensor's norm, `(n, 6)`, or 0 outside the tissue."""
    parts = to_components(np.where(tissue[:, None, None], tensors, 0))
    size = np.sqrt((parts**2).sum(0))
    parts[:3] -= parts[:3].mean(0)
    return (parts / np.where(size > 0, size, 1)).T.astype(np.float32)


class Continuity:
    """The similarities of step 1, for a volume of tensors that are finite in the mask `tissue`.

    one_way: whether most fibres run in one direction.
    enough: whether there are enough anisotropic voxels, with varied directions, to judge the frame. If not,
        the methods must not be called.
    """

    def __init__(self, tensors: Array, tissue: Array, spacing: Array) -> None:
        shape, flat = np.array(tissue.shape), tensors.reshape(-1, 3, 3)
        voxels = np.flatnonzero(tissue)
        voxels = np.random.default_rng(0).choice(voxels, min(len(voxels), 4 * SAMPLE_SIZE), replace=False)
        measures = Measures(flat[voxels])
        fa, directions = measures.fa(), measures.v1()
        directed = directions[(fa > _DIRECTED) & (fa < _FA[1])]
        alignment = np.linalg.eigvalsh(directed.T @ directed)[-1] / max(len(directed), 1)
        self.one_way = bool(alignment > _ONE_WAY[0])
        clear = np.flatnonzero((fa > _FA[0]) & (fa < _FA[1]))[:SAMPLE_SIZE]
        voxels = voxels[clear]
        self.enough = len(voxels) >= _LEAST_VOXELS and alignment < _ONE_WAY[1]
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
        """Return whether the best candidate's mean score is high enough to show distinct fibre bundles."""
        return best_score > (_CLEAR_BUNDLES if self.one_way else _BUNDLES) * self._anisotropy

    def scores(self, to_grid: Array) -> Array:
        """Return each sampled voxel's score for a candidate rotation from the tensors' axes to the grid."""
        side = 2 * _REACH + 1
        step = self._directions @ to_grid.T * self._stride
        place = step / np.maximum(np.abs(step).max(1, keepdims=True) / (_REACH - 1e-6), 1) + _REACH
        low = place.astype(int)
        x, y, z = np.moveaxis(np.array([1 - (place - low), place - low]), -1, 0)  # trilinear weights
        strides = np.array([side * side, side, 1])
        first = np.arange(len(step)) * side**3 + low @ strides
        terms = [
            self._alike.take(first + strides @ (i, j, k)) * x[i] * y[j] * z[k]
            for i, j, k in product((0, 1), repeat=3)
        ]
        return np.sum(terms, axis=0)


def advantage(first: Array, second: Array) -> float:
    """Return the paired z score by which the first candidate's scores exceed the second's."""
    gain = first - second
    return float(gain.mean() * np.sqrt(len(gain)) / (gain.std() + 1e-4))
