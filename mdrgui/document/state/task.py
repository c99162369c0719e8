"""One restoration as it is asked, and the problem that it makes."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mdrgui.formats.common.files import require_memory
from mdrgui.image import (
    Image,
    geometry_of,
    grid_of,
    guidance_for,
    meta_of,
    noise_of,
    spacing_of,
    three_axes,
)
from mdrgui_engine.arrays import Array
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.errors import InputError
from mdrgui_engine.fill.guided import Prediction, predict
from mdrgui_engine.grid.states import State, classify, mark_stranded, typical_size
from mdrgui_engine.noise.model import Noise
from mdrgui_engine.running.run import memory_needed
from mdrgui_engine.settings import Settings

Part = tuple[slice, ...]
_NOISE_REACH, _FILL_REACH = 6, 5  # slices on each side of the one that is restored


class Slice(NamedTuple):
    axis: int
    position: int

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]}={self.position}"

    def part(self, grid: tuple[int, ...]) -> Part:
        if not 0 <= self.position < (length := three_axes(grid)[self.axis]):
            raise InputError(f"there is no slice {self}; choose one from 0 to {length - 1}")
        one = slice(self.position, self.position + 1)
        return tuple(one if axis == self.axis else slice(None) for axis in range(len(grid)))

    def slab(self, grid: tuple[int, ...], reach: int) -> tuple[Part, Part]:
        """This slice with up to `reach` on each side, and where it lies among them."""
        first = max(self.position - reach, 0)
        around = slice(first, self.position + reach + 1)
        slab = tuple(around if axis == self.axis else slice(None) for axis in range(len(grid)))
        return slab, Slice(self.axis, self.position - first).part(grid)


def counts_text(counts: dict[str, int]) -> str:
    text = ", ".join(f"{counts[name]:,} {name}" for name in ("known", "missing", "outside"))
    return text + (f", {counts['stranded']:,} stranded and left as they are" if counts["stranded"] else "")


@dataclass(frozen=True, eq=False)
class Task:
    """Its arrays are never written, so it can be handed to another thread."""

    image: Image
    settings: Settings
    region: Array | None = None
    inpaint: Array | None = None
    only: Slice | None = None
    typical: float | None = None  # the image's typical size, if it is already known
    revision: int = 0  # at which a document asked for it

    @property
    def part(self) -> Part:
        return self.only.part(grid_of(self.image)) if self.only else ()

    def same_voxels(self, other: "Task") -> bool:
        return self.image is other.image and self.only == other.only

    def same_problem(self, other: "Task") -> bool:
        return (
            self.same_voxels(other)
            and self.region is other.region
            and self.inpaint is other.inpaint
            and self.settings.fill_name == other.settings.fill_name
        )

    def states(self, part: Part) -> Array:
        manifold, typical = geometry_of(self.image), self.typical
        if typical is None and part:
            typical = typical_size(manifold, self.image.values, self.region, self.inpaint)
        limits = [
            limit[part]
            for limit in (self.region, meta_of(self.image).support, meta_of(self.image).region)
            if limit is not None
        ]
        region = np.logical_and.reduce(limits) if limits else None
        return classify(manifold, self.image.values[part], region, self._painted(part), typical)

    def _painted(self, part: Part) -> Array | None:
        return None if self.inpaint is None else self.inpaint[part]

    def check_memory(self, voxels: int, shape: tuple[int, ...]) -> None:
        axes = max(sum(length > 1 for length in shape), 1)
        needed = memory_needed(voxels, geometry_of(self.image).dim, axes, self.settings)
        needed += self.image.values.nbytes + 30 * math.prod(shape)  # the result, and the grid's bookkeeping
        require_memory(
            needed, f"restoring {voxels:,} voxels", "restore one slice, use a mask, or choose solver auto"
        )

    def problem(self, states: Array | None = None) -> Problem:
        image, part = self.image, self.part
        states = self.states(part) if states is None else states
        self.check_memory(int(np.count_nonzero(states)), states.shape)
        prediction = None
        if self.settings.fill_name == "guided":
            states, prediction = self._predicted(states)
        values, noise = image.values[part], partial(self._noise, states)
        return Problem(
            geometry_of(image), values, states, spacing_of(image), self._painted(part), noise, prediction
        )

    def _predicted(self, states: Array) -> tuple[Array, Prediction]:
        """The guided fill. A slice's sees those around it, which may reach what is stranded in its own."""
        image, grid, around = self.image, grid_of(self.image), states
        slab: Part = ()
        within: Part = ()
        reach = _FILL_REACH
        while self.only and (states >= State.MISSING).any():
            slab, within = self.only.slab(grid, reach)
            around = self.states(slab)
            around[within] = np.where(states == State.STRANDED, State.MISSING, states)
            around[around == State.STRANDED] = State.MISSING
            mark_stranded(around)
            if around.shape == grid or not (around[within] == State.STRANDED).any():
                break
            reach *= 4
        values = image.values[self.part if around is states else slab]
        prediction = predict(
            geometry_of(image), values, around, spacing_of(image), guidance_for(image), within
        )
        return around[within], prediction.within(within)

    def _noise(self, states: Array) -> Noise:
        """A slice's is taken from the slices around it too, where the third axis helps to cancel anatomy."""
        if not self.only:
            return noise_of(self.image, states)
        slab, within = self.only.slab(grid_of(self.image), _NOISE_REACH)
        return noise_of(self.image, self.states(slab), slab)[within]
