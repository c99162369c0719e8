"""The recovery of small lesions, which a nonlocal filter takes for noise because they are rare.

An infarct, a plaque or oedema changes how large a tensor is and how anisotropic, but hardly which way it
points. Noise moves all six components alike, and so does one bad measurement. So, of what was removed:

1. Take the part along the identity, which is MD, and the part along the estimate's own trace-free part,
   which is its anisotropy. Divide each by its noise, and then by its spread among the voxels around, since
   the filter removes less of the noise where the anatomy is rich. Fluid has little signal, so its fit is
   noisy, but that noise cannot have made it fluid. A rise of MD is judged by the noise of its surroundings.
2. Do the same for their local means, which find a faint lesion of several voxels.
3. Combine the change of MD and any loss of anisotropy into one score, and turn that into a share by a steep
   but smooth step, so that two scans that are nearly alike get nearly the same result.
4. Lower the share where the other four components were moved by more than noise would, or where the MD is
   none that tissue or fluid can have. That is an outlier.
5. Give back that share of the two parts. The noise in the other four stays removed.
"""

import numpy as np

from mdrgui_engine.arrays import TINY32, Array, dot, norm
from mdrgui_engine.grid.parts import bounding_box, long_axes
from mdrgui_engine.noise import fields
from mdrgui_engine.tensors.components import trace_free

_IDENTITY = np.array([1, 1, 1, 0, 0, 0])[:, None] / np.sqrt(3)
# Set on lesions simulated in the Siemens and Canon scans (benchmarks/lesions.py):
_SIZE_SCORE, _SHAPE_SCORE = 3.0, 2.4  # scores at which half is given back; noise reaches each in 1% of voxels
_STEEPNESS = 8  # the share given back rises from 0.1 to 0.9 between 0.75 and 1.3 times those scores
_POOL = 0.7  # σ in voxels of step 2's Gaussian, which takes in the nearest neighbours
_POOLED_WEIGHT = 0.8  # a factor on step 2's scores, or a second test would double the false lesions
_SPREAD_WIDTHS = {1: 60.0, 2: 6.0, 3: 3.0}  # in voxels, by axes: the spread is taken over hundreds of voxels
_AROUND = 1.5  # σ in voxels of the surroundings by whose noise a rise of MD is judged
_NOISIER = 1.5  # the largest ratio of healthy tissue's noise to that of its surroundings
_OUTLIER = 1.3  # an outlier's RMS in the other four components, in noise levels. Lesions stay below 1.
_POSSIBLE_MD = (0.1, 5.0)  # in multiples of the median MD. Free water has about 4.


def _smooth_step(score: Array) -> Array:
    """Return a share that rises steeply from 0 to 1, and is ½ where the score is 1."""
    power = np.minimum(score, 100) ** _STEEPNESS
    return power / (1 + power)


def _scores(removed: Array, where: Array) -> Array:
    """Return the removed values and their local means, each over its local spread, as `(2, n)`."""
    width = _SPREAD_WIDTHS[long_axes(where.shape)]
    at_voxel = fields.on_grid(removed[None], where)[0]
    pooled = np.where(where, fields.local_mean(at_voxel, _POOL, 0.0), np.nan)
    scores = [
        weight * field[where] / np.sqrt(fields.local_variance(field**2, 1, width)[where] + 1e-12)
        for field, weight in ((at_voxel, 1.0), (pooled, _POOLED_WEIGHT))
    ]
    return np.array(scores)


def with_lesions(data: Array, estimate: Array, level: Array, covariance: Array, where: Array) -> Array:
    """Return the estimate with its lesions given back, `(6, n)`. All values are in units of the median MD.

    data, estimate: `(6, n)` components before and after the filter.
    level, covariance: `(n,)` and `(6, 6)`. A voxel's noise has the covariance `level² · covariance`.
    where: a mask on the grid, whose true voxels are the n voxels.
    """
    where, removed = where[bounding_box(where)], data - estimate
    shape = trace_free(estimate)
    shape /= norm(shape) + TINY32
    parts, scores = np.zeros_like(removed), []
    for direction in (_IDENTITY, shape):
        along = dot(direction, removed)
        parts += direction * along
        scores.append(
            _scores(along / (level * np.sqrt(dot(direction, covariance @ direction) + TINY32)), where)
        )
    around = np.exp(fields.local_mean(fields.on_grid(np.log(level)[None], where)[0], _AROUND, 0.0)[where])
    scores[0][0] *= np.where(scores[0][0] > 0, np.maximum(level / (_NOISIER * around), 1), 1)
    size, loss = np.abs(scores[0]).max(0), (-scores[1]).max(0).clip(min=0)
    share = _smooth_step(np.hypot(size / _SIZE_SCORE, loss / _SHAPE_SCORE))
    share *= 1 - _smooth_step(norm(removed - parts) / (2 * level * _OUTLIER))
    md = data[:3].mean(0)
    return estimate + share * ((md > _POSSIBLE_MD[0]) & (md < _POSSIBLE_MD[1])) * parts
