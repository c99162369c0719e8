"""All that a project stores, as one immutable value."""

from dataclasses import dataclass, replace
from typing import Any

from mdrgui.document.state.masks import Masks
from mdrgui.document.state.outcome import Outcome
from mdrgui.document.state.planes import first_view
from mdrgui.document.state.view import View
from mdrgui.image import Image, grid_of, meta_of, with_meta
from mdrgui_engine.arrays import Array
from mdrgui_engine.settings import Settings


@dataclass(frozen=True, eq=False)
class Work:
    """Later edits do not reach it, so it can be handed to another thread."""

    image: Image
    settings: Settings  # as the user gave them, so α may be "auto"
    masks: Masks
    view: View
    chosen_alpha: float | None = None  # what "auto" has come to. It is kept from slice to slice.
    solver_was_picked: bool = False  # by the user, so that nothing may change it
    whole_volume: bool = False
    anatomy: Array | None = None
    outcome: Outcome | None = None  # the newest, which may be outdated
    seeds: Array | None = None  # of streamlines: `(n, 3)` in voxel indices
    seeds_are_moving: bool = False  # under the mouse, so that a draft of their streamlines will do
    labels: Array | None = None  # of regions

    @classmethod
    def fresh(cls, image: Image, settings: Settings, **view: Any) -> "Work":
        masks = Masks.blank(grid_of(image))
        if (region := meta_of(image).region) is not None:  # here it can be edited
            image, masks = with_meta(image, region=None), masks.with_mask("region", region)
        return cls(image, settings, masks, replace(first_view(image), **view))

    @property
    def settings_in_force(self) -> Settings:
        return self.settings if self.chosen_alpha is None else replace(self.settings, alpha=self.chosen_alpha)
