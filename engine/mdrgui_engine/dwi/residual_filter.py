"""Denoising what a tensor fit leaves unexplained, which holds crossing fibres and kurtosis as well as noise.

The residuals are given by their leading principal components over the volumes. Those are filtered as vectors
by one pass of the nonlocal filter (`nlmmse`). A component that is only noise comes out near 0, so the number
of components needs no threshold. The remaining components are scaled by a local Wiener gain. That keeps what
is too rare for the leading components, such as the edges of a volume in which the head has moved.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.graph import Graph
from mdrgui_engine.grid.parts import is_large
from mdrgui_engine.manifolds import Euclidean
from mdrgui_engine.nlmmse.patch_filter import PatchFilter
from mdrgui_engine.nlmmse.patch_groups import Patches
from mdrgui_engine.nlmmse.patches import WHITE_SHARE, relative_variance
from mdrgui_engine.noise import fields
from mdrgui_engine.noise.model import Noise, NoiseMedians
from mdrgui_engine.progress import checkpoint

# Chosen by hand:
_COMPARED = 6  # leading components by which patches are compared
_WIDTH = 1.0  # σ in voxels of the mean that gives the local power of the remaining components
_MARGIN = 1.2  # a factor on the noise variance in the Wiener gain, above the chance variation of that power
_SWEEPS = 60  # of the interpolation of holes. It starts from the surroundings' mean, so these are plenty.


def filtered(components: Array, known: Array, graph: Graph, noise: Noise) -> Array:
    """Return the leading components, `(k, n)`, denoised. Only the `known` voxels are learnt from."""
    level, patches = noise.typical, Patches(graph, known)
    groups = patches.members(
        np.ascontiguousarray(components[:_COMPARED].T / np.float32(level)), patches.leaders
    )
    if is_large(graph.size):
        groups = groups.chosen(patches.parities(patches.leaders) == 0)
    between = replace(noise, medians=NoiseMedians(correlated=1 - WHITE_SHARE)).between(patches.offsets)
    variance, size = relative_variance(noise.level[graph.domain] ** 2, level**2), len(components)
    denoise = PatchFilter(Euclidean(size), patches, components, variance, np.eye(size) / level, between)
    denoise.add(sums := denoise.zero_sums(), groups, shares=(0, 1))
    del patches, groups
    sums[2:] /= np.where(sums[0], sums[0], 1)
    return np.add(components, sums[2:], dtype=np.float32)


def wiener_gain(power: Array, graph: Graph, noise: Noise) -> Array:
    """Return the share of the remaining components to keep, from their mean square in each voxel, `(n,)`."""
    around = fields.local_mean(fields.on_grid(power[None], graph.domain)[0], _WIDTH, 0.0)[graph.domain]
    return 1 - np.minimum(_MARGIN * noise.level[graph.domain] ** 2 / np.maximum(around, 1e-30), 1)


def interpolate(rows: Array, known: Array, graph: Graph) -> None:
    """Replace the columns of `rows`, `(k, n)`, that are not `known` by a smooth (harmonic) interpolation."""
    if known.all():
        return
    holes, steps = np.flatnonzero(~known), np.eye(graph.domain.ndim, dtype=int)[graph.grid_axes]
    around = graph.neighbours(holes, np.vstack([steps, -steps]))
    weights = np.tile(np.array(graph.spacing)[graph.grid_axes] ** -2.0, 2) * (around >= 0)
    used, columns = np.unique(np.append(holes, around.clip(0)), return_inverse=True)
    own, columns = np.split(columns, [len(holes)])
    links = sparse.csr_array(
        (weights.ravel(), columns, np.arange(0, weights.size + 1, weights.shape[1])), (len(holes), len(used))
    )
    values, reached = np.where(known[used], rows[:, used], 0).T.astype(float), known[used].astype(float)
    sweeps = 0
    while sweeps < _SWEEPS:  # the values first spread inwards from the rim, a layer at a time
        checkpoint()
        total, before = links @ reached, reached.sum()
        values[own] = links @ values / np.where(total, total, 1)[:, None]
        reached[own] = total > 0
        sweeps += reached.sum() == before
    rows[:, holes] = np.where(reached[own], values[own].T, np.median(rows[:, known], axis=1, keepdims=True))
