"""Giving back the small lesions that a nonlocal filter has taken for noise, because they are rare.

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

from mdrgui_engine.arrays import Array, dot, norm
from mdrgui_engine.grid.parts import bounding_box, long_axes
from mdrgui_engine.noise import fields
from mdrgui_engine.tensors.components import trace_free

_IDENTITY = np.array([1, 1, 1, 0, 0, 0])[:, None] / np.sqrt(3)
# Scores at which half is given back. Noise reaches either in about one voxel of a hundred.
_SIZE_SCORE, _SHAPE_SCORE = 3.2, 2.4
_STEEPNESS = 8  # the share goes from a tenth to nine tenths between 0.75 and 1.3 times that
_POOL = 0.7  # voxels: a Gaussian that takes in the nearest neighbours
_POOLED_WEIGHT = 0.8  # a second test of the same voxel must be surer, or it would double the false ones
_SPREAD_WIDTHS = {1: 60.0, 2: 6.0, 3: 3.0}  # by axes: some hundreds of voxels, of which a lesion is few
_AROUND, _NOISIER = 1.5, 1.5  # voxels; and how far above its surroundings the noise of healthy tissue gets
_OUTLIER = 1.3  # the other components' root mean square, in units of the noise. Lesions stay below 1.
_POSSIBLE_MD = (0.1, 5.0)  # of the typical one. Free water has about 4.


def _step(score: Array) -> Array:
    power = np.minimum(score, 100) ** _STEEPNESS
    return power / (1 + power)


def _scores(removed: Array, where: Array) -> Array:
    """`(2, n)`: at each voxel and pooled, each over its local spread."""
    width = _SPREAD_WIDTHS[long_axes(where.shape)]
    own = fields.on_grid(removed[None], where)[0]
    pooled = np.where(where, fields.local_mean(own, _POOL, 0.0), np.nan)
    scores = [
        weight * field[where] / np.sqrt(fields.local_variance(field**2, 1, width)[where] + 1e-12)
        for field, weight in ((own, 1.0), (pooled, _POOLED_WEIGHT))
    ]
    return np.array(scores)


def with_lesions(data: Array, estimate: Array, level: Array, covariance: Array, where: Array) -> Array:
    """All are in units of the typical MD, at the true voxels of `where`.

    data, estimate: `(6, n)` components before and after the filter.
    level, covariance: of the noise, which is `level² · covariance`.
    """
    where, removed = where[bounding_box(where)], data - estimate
    shape = trace_free(estimate)
    shape /= norm(shape) + 1e-30
    parts, scores = np.zeros_like(removed), []
    for way in (_IDENTITY, shape):
        along = dot(way, removed)
        parts += way * along
        scores.append(_scores(along / (level * np.sqrt(dot(way, covariance @ way) + 1e-30)), where))
    around = np.exp(fields.local_mean(fields.on_grid(np.log(level)[None], where)[0], _AROUND, 0.0)[where])
    scores[0][0] *= np.where(scores[0][0] > 0, np.maximum(level / (_NOISIER * around), 1), 1)
    size, loss = np.abs(scores[0]).max(0), (-scores[1]).max(0).clip(min=0)
    share = _step(np.hypot(size / _SIZE_SCORE, loss / _SHAPE_SCORE))
    share *= 1 - _step(norm(removed - parts) / (2 * level * _OUTLIER))
    md = data[:3].mean(0)
    return estimate + share * ((md > _POSSIBLE_MD[0]) & (md < _POSSIBLE_MD[1])) * parts
