"""All that a project stores, as one immutable value."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mdrgui.document.state.masks import TISSUE, Masks
from mdrgui.document.state.planes import first_view
from mdrgui.document.state.solver_result import SolverResult
from mdrgui.document.state.view import View
from mdrgui.image import Image, data_source_of, grid_of, meta_of, statistics_of, three_axes
from mdrgui.provenance import DataSource, PaintedMask
from mdrgui_engine.arrays import Array
from mdrgui_engine.settings import Settings


@dataclass(frozen=True, eq=False)
class ProjectState:
    """Later edits do not reach it, so it can be handed to another thread."""

    image: Image
    data_source: (
        DataSource  # as it is asked. The image has its own, which lags behind while files are being read.
    )
    settings: Settings  # as the user gave them, so α may be "auto"
    masks: Masks
    view: View
    # What "auto" has come to, by the model and by `whole_volume`. It is kept from slice to slice.
    chosen_alphas: dict[tuple[str, bool], float] = field(default_factory=dict)
    solver_was_picked: bool = False  # by the user, so that nothing may change it
    whole_volume: bool = False
    anatomy: Array | None = None
    result: SolverResult | None = None  # the newest, which may be outdated
    finished: SolverResult | None = (
        None  # the newest finished one of the whole image, which slices leave alone
    )
    seeds: Array | None = None  # of streamlines: `(n, 3)` in voxel indices
    seeds_are_moving: bool = False  # under the mouse, so that a draft of their streamlines will do
    labels: Array | None = None  # of regions
    names: dict[int, str] = field(default_factory=dict)  # of those
    # Files that the work was read from besides those of `data_source`, and what each was read as.
    imported: dict[str, str] = field(default_factory=dict)

    @classmethod
    def fresh(cls, image: Image, settings: Settings, **view: Any) -> "ProjectState":
        masks = Masks.blank(grid_of(image))
        return cls(image, data_source_of(image), settings, masks, replace(first_view(image), **view))

    @property
    def reloading(self) -> bool:
        return self.data_source != data_source_of(self.image)

    @property
    def tissue(self) -> Array:
        """As it is painted, even if the image has yet to follow."""
        if isinstance(painted := self.data_source.options.mask, PaintedMask):
            return np.asarray(painted)
        given = meta_of(self.image).tissue
        return statistics_of(self.image).states() > 0 if given is None else given

    def mask(self, kind: str) -> Array:
        return self.tissue if kind == TISSUE else self.masks.of(kind)

    @property
    def chosen_alpha(self) -> float | None:
        chosen = self.chosen_alphas.get((self.settings.model, self.whole_volume))
        return chosen if self.settings.alpha == "auto" else None

    @property
    def settings_in_force(self) -> Settings:
        return self.settings if self.chosen_alpha is None else replace(self.settings, alpha=self.chosen_alpha)

    def in_whole_volume(self) -> "ProjectState":
        """The same work with Whole volume chosen. A solver that the user did not pick becomes the fastest."""
        settings = self.settings if self.solver_was_picked else replace(self.settings, solver="auto")
        return replace(self, whole_volume=True, settings=settings)

    @property
    def volume(self) -> SolverResult | None:
        """A finished result that took its time. That of one slice is back in a moment."""
        return self.finished if min(three_axes(grid_of(self.image))) > 1 else None

    def is_kept_by(self, other: "ProjectState") -> bool:
        """Whether the other holds all of this that a user would mind losing. A view is not among that."""
        # Whole volume changes a solver that was not picked.
        solver = self.settings.solver if self.solver_was_picked else other.settings.solver
        return (
            (self.data_source, self.names) == (other.data_source, other.names)
            and vars(self.settings) | {"solver": solver} == vars(other.settings)
            and all(a is b or np.array_equal(a, b) for a, b in zip(self.masks, other.masks, strict=True))
            and all(
                getattr(self, name) is getattr(other, name)
                for name in ("image", "anatomy", "seeds", "labels")
            )
            and (self.volume is None or (other.volume is not None and self.volume.task is other.volume.task))
        )
