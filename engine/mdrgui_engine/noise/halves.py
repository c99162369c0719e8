"""The tensors of two disjoint halves of a scan's DWI volumes, on a sample of its voxels."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from mdrgui_engine.arrays import Array


@dataclass(frozen=True, eq=False)
class Halves:
    """Two independent fits of the same n voxels. The first is restored, and the second judges the result.

    The voxels are tiles of the image, laid side by side on a grid of their own.

    grid: the shape of the image's grid.
    voxels: on the sample's grid, each voxel's flat index in the image, or −1 where there is none.
    components: `(2, 6, n)`, the tensors of each half, in the coordinates of `Noise`.
    level: `(n,)`, a half's noise level, over its typical level in the whole image.
    covariance: `(2, 6, 6)`, of each half's noise, as in `Noise`.
    judged: `(n,)`, true for tissue that is not fluid, and lies away from the edges of the mask and its tile.
    few: `(n,)`, true in the few tiles on which the automatic α is chosen.
    noisier: a half's noise level over that of the whole scan, which is about √2.
    volumes: the number of DWI volumes in the whole scan.
    """

    grid: tuple[int, ...]
    voxels: Array
    components: Array
    level: Array
    covariance: Array
    judged: Array
    few: Array
    noisier: float
    volumes: int
    chosen: dict[float, tuple[float, float | None]] = field(default_factory=dict, init=False)  # a cache for α

    def to_arrays(self) -> dict[str, Array]:
        """Return the fields as arrays, for storing."""
        return {one.name: np.asarray(getattr(self, one.name)) for one in fields(self) if one.init}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "Halves":
        """Rebuild the halves from `to_arrays`. Arrays that do not fit each other raise `ValueError`."""
        grid, voxels = tuple(arrays["grid"].astype(int).tolist()), arrays["voxels"].astype(np.intp)
        np.unravel_index(voxels[voxels >= 0], grid)
        count = np.count_nonzero(voxels >= 0)
        np.linalg.cholesky(covariance := arrays["covariance"].astype(float).reshape(2, 6, 6))
        components, level = arrays["components"].reshape(2, 6, count), arrays["level"].reshape(count)
        judged, few = (arrays[name].astype(bool).reshape(count) for name in ("judged", "few"))
        noisier, volumes = float(arrays["noisier"]), int(arrays["volumes"])
        return cls(grid, voxels, components, level, covariance, judged, few, noisier, volumes)

    def swapped(self) -> "Halves":
        """Return the halves with their roles exchanged."""
        return replace(self, components=self.components[::-1], covariance=self.covariance[::-1])

    def selected(self, kept: Array) -> "Halves":
        """Return the halves of the voxels that are true in `kept`, `(n,)`."""
        if kept.all():
            return self
        voxels = self.voxels.copy()
        voxels[voxels >= 0] = np.where(kept, voxels[voxels >= 0], -1)
        by_voxel = {name: getattr(self, name)[..., kept] for name in ("components", "level", "judged", "few")}
        return replace(self, voxels=voxels, **by_voxel)

    def lie_in(self, mask: Array) -> Array:
        """Return which voxels lie in a mask on the image's grid. All do if a script has changed that grid."""
        indices = self.voxels[self.voxels >= 0]
        return mask.flat[indices] if mask.shape == self.grid else np.ones(len(indices), bool)

    def in_slices(self, axis: int) -> "Halves":
        """Return the sample as a single slice, with its slices across this axis laid side by side."""
        number = np.full(self.voxels.shape, -1)
        number[self.voxels >= 0] = np.arange(len(self.level))
        along = min((k for k in range(number.ndim) if k != axis), key=number.shape.__getitem__)
        padded = np.pad(number, [(0, 2 * (k == along)) for k in range(number.ndim)], constant_values=-1)
        number = np.concatenate(np.split(padded, number.shape[axis], axis), along)
        order = number[number >= 0]
        by_voxel = {
            name: getattr(self, name)[..., order] for name in ("components", "level", "judged", "few")
        }
        return replace(
            self, voxels=np.where(number >= 0, self.voxels[self.voxels >= 0][number], -1), **by_voxel
        )
