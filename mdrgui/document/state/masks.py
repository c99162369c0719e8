"""The masks that say what is done to the tissue. Where there is tissue is part of the reading."""

from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array

TISSUE = "tissue"
KINDS = {"inpaint": "Inpaint", "region": "Region", TISSUE: "Tissue"}  # that can be painted


class Masks(NamedTuple):
    """An edit replaces an array and never writes to it, so a running solver keeps a consistent one."""

    inpaint: Array  # true where voxels are discarded and filled
    region: Array  # true where they are restored

    @classmethod
    def blank(cls, grid: tuple[int, ...]) -> "Masks":
        return cls(np.zeros(grid, bool), np.ones(grid, bool))

    def of(self, kind: str) -> Array:
        return getattr(self, kind)

    def with_mask(self, kind: str, mask: Array) -> "Masks":
        return self._replace(**{kind: mask})

    @property
    def has_region(self) -> bool:
        """Whether a Region limits the restoration to a part of the image."""
        return not self.region.all()

    def in_use(self) -> dict[str, Array]:
        """By the flags of `mdrgui restore`."""
        used = {"inpaint": self.inpaint.any(), "region": self.has_region}
        return {kind: self.of(kind) for kind in used if used[kind]}

    def sharing(self, *others: "Masks") -> "Masks":
        """With the first equal array among the others in place of each of its own.

        Tasks compare their masks by identity, so this is what makes a mask that is back the same again.
        """

        def shared(own: Array, *theirs: Array) -> Array:
            return next((one for one in theirs if one is own or np.array_equal(one, own)), own)

        return Masks(*map(shared, self, *others))
