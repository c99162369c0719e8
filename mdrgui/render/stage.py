"""From a document to sheets: which panes there are, and what each shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.planes import Plane
from mdrgui.document.view import CHOICES
from mdrgui.image import geometry_of, is_tensors, meta_of, rotated, voxel_sizes
from mdrgui.render import colours
from mdrgui.render.colours import THEMES, Legend, direction_legend
from mdrgui.render.scales import Scales, robust_range
from mdrgui.render.sheet import Glyphs, Sheet, Viewport
from mdrgui_engine.arrays import Array
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.measures import Measures
from mdrgui_engine.states import State

SMALLEST_CELL = 4.0  # pixels; below this a map stands in for the glyphs
_LAYOUTS = {
    "both": ("before", "after"),
    "after": ("after",),
    "before": ("before",),
    "removed": ("after", "removed"),
}
_TITLES = {"before": "Input", "after": "Result", "removed": "Removed"}


class Panel(NamedTuple):
    which: str  # "before", "after" or "removed"
    entry: int | None = None  # of values that are not tensors


def _turn(azimuth: float, elevation: float) -> Array:
    """From scanner axes to the screen's, seen from behind and above for (0, positive)."""
    a, e = np.radians([azimuth, elevation])
    right, ahead = np.array([np.cos(a), np.sin(a), 0]), np.array([-np.sin(a), np.cos(a), 0])
    up = np.sin(e) * ahead + np.cos(e) * np.array([0, 0, 1])
    return np.array([right, up, np.cross(right, up)])


class Stage:
    def __init__(self, document: Document) -> None:
        self.document, self.scales = document, Scales(document)
        image = document.image
        self.tensors = is_tensors(image)
        self.has_glyphs = self.tensors and image.values.shape[-1] in (2, 3)
        self._anatomy: tuple[Array, Array] | None = None
        self._removed_high = 1.0

    @property
    def three_d(self) -> bool:
        return self.document.view.three_d and self.has_glyphs

    def panels(self) -> list[list[Panel]]:
        """In rows."""
        count = min(self.document.image.values.shape[-1], 2)
        entries = [None] if self.tensors else list(range(count))
        shown = _LAYOUTS[
            "both" if self.three_d and self.document.view.layout == "removed" else self.document.view.layout
        ]
        rows = [[Panel(which, entry) for which in shown] for entry in entries]
        return [[row[0] for row in rows]] if len(shown) == 1 else rows

    def _entry_name(self, entry: int) -> str:
        return "μσ"[entry] if self.document.image.manifold == "gaussian" else f"entry {entry}"

    def title(self, panel: Panel) -> str:
        return _TITLES[panel.which] + ("" if panel.entry is None else f" {self._entry_name(panel.entry)}")

    def orientation(self) -> Array:
        """From scanner axes to the screen's."""
        return _turn(*self.document.view.turn) if self.three_d else self.document.plane.basis

    def labels(self) -> list[tuple[str, tuple[float, float]]]:
        """Anatomical directions, each at a position from −1 to 1 across the pane."""
        plane = self.document.plane
        if not (self.three_d and plane.anatomical):
            return list(zip(plane.labels, ((-1, 0), (1, 0), (0, -1), (0, 1)), strict=False))
        ends = np.vstack([self.orientation()[:2].T, -self.orientation()[:2].T])
        reach = np.abs(ends).max(1)
        return [
            (letter, tuple(end / far))
            for letter, end, far in zip("RASLPI", ends, reach, strict=True)
            if far > 0.3
        ]

    def viewport(self, width: float, height: float) -> Viewport:
        plane = self.document.plane
        return Viewport(
            plane, self.document.view, width, height, plane.cells(self.scales.box.mean(0)), self.span()
        )

    def span(self) -> Array:
        """The width and height in mm that hold all of the tissue."""
        lengths = (np.ptp(self.scales.box, axis=0) + 1) * voxel_sizes(self.document.image.affine)
        return (
            np.full(2, 1.05 * lengths.max()) if self.three_d else lengths[list(self.document.plane.axes[:2])]
        )

    def legend(self, panel: Panel) -> Legend:
        view = self.document.view
        if panel.which == "removed":
            return Legend("Distance moved", "magma", 0, self._removed_high)
        if panel.entry is not None:
            return Legend(
                self._entry_name(panel.entry),
                ("gray", "viridis")[panel.entry],
                *self.scales.entries[panel.entry],
            )
        if not self.has_glyphs:
            return self._map_legend("md", view.colour_map)
        if view.glyph == "none" and view.background != "none" and not self.three_d:
            return self._map_legend(view.background, "gray")
        return self._map_legend(view.colour, view.colour_map)

    def _map_legend(self, name: str, colour_map: str) -> Legend:
        if name in ("direction", "colour-fa"):
            return direction_legend(self.document.plane.anatomical)
        if name == "md":
            return Legend(self.scales.titled("MD"), colour_map, *self.scales.md)
        return Legend((CHOICES["colour"] | CHOICES["background"])[name], colour_map)

    def values(self, which: str, plane: Plane) -> tuple[Array, Array]:
        """A slice's values as `(columns, rows, ...)`, and where they are valid."""
        document, valid = self.document, self.document.states(plane) == State.KNOWN
        outcome = document.shown if which != "before" else None
        if outcome is None:
            return plane.arrange(document.image.values[plane.part]), valid
        domain = outcome.iterate.problem.graph.domain
        if outcome.task.only in (None, plane.slice):
            valid = plane.arrange(domain if outcome.task.only else domain[plane.part])
        return plane.arrange(outcome.values(plane.part)), valid

    def _tints(self, name: str, colour_map: str, tensors: Array) -> Array:
        measures = Measures(tensors)
        if name not in ("direction", "colour-fa"):
            return self._map_legend(name, colour_map).colours(getattr(measures, name)())
        heading = np.abs(measures.v1() @ meta_of(self.document.image).frame[:, : tensors.shape[-1]].T)
        fa = np.minimum(measures.fa(), 1)[:, None]
        # A glyph with no clear direction fades to grey, and a map to black.
        clear = np.minimum(fa / 0.28, 1)
        shades = (
            heading * np.minimum(1.4 * fa, 1)
            if name == "colour-fa"
            else clear * (0.12 + 0.88 * heading) + (1 - clear) * 0.6
        )
        return (255 * shades).astype(np.uint8)

    def _anatomy_here(self, plane: Plane) -> Array | None:
        source = (
            self.document.anatomy
            if self.document.anatomy is not None
            else meta_of(self.document.image).picture
        )
        if source is None:
            return None
        if self._anatomy is None or self._anatomy[0] is not source:
            self._anatomy = (source, np.array(robust_range(source.ravel()[:: source.size // 50_000 + 1])))
        shades = Legend("", "gray", *self._anatomy[1]).colours(plane.arrange(source[plane.part]))
        return np.broadcast_to(shades[..., 0], (*plane.shape, 3)) if shades.ndim == 4 else shades

    def _removed(self, plane: Plane) -> tuple[Array, Array]:
        (before, known), (after, restored) = self.values("before", plane), self.values("after", plane)
        both, manifold = known & restored, geometry_of(self.document.image)
        moved = manifold.distance(manifold.pack(before[both]), manifold.pack(after[both]))
        self._removed_high = float(f"{max(robust_range(moved, from_zero=True)[1], 1e-6):.1g}")
        return both, moved

    def _backdrop(self, panel: Panel, values: Array, valid: Array, glyphs_shown: bool) -> Array | None:
        document, view, plane = self.document, self.document.view, self.document.plane
        backdrop = np.tile(np.array(THEMES[view.theme].paper, np.uint8), (*plane.shape, 1))
        if panel.which == "removed":
            both, moved = self._removed(plane)
            backdrop[both] = self.legend(panel).colours(moved)
            return backdrop
        background = view.background if self.has_glyphs else "none"
        dimming = 0.55 if glyphs_shown else 1  # so that glyphs stand out
        if background == "anatomy" and (anatomy := self._anatomy_here(plane)) is not None:
            backdrop[:] = dimming * anatomy
        elif background not in ("none", "anatomy"):
            backdrop[valid] = dimming * self._tints(background, "gray", values[valid])
        if panel.entry is not None:
            backdrop[valid] = self.legend(panel).colours(values[..., panel.entry][valid])
        elif not glyphs_shown and (view.glyph != "none" or background == "none"):
            backdrop[valid] = self._tints(
                view.colour if self.has_glyphs else "md", view.colour_map, values[valid]
            )

        # A result shows its fill undisturbed, unless it is the only place to paint on.
        states, painted = document.states(plane), document.mask_here("inpaint")
        strength = 1.0 if panel.which == "before" else 0.45 * (view.layout != "both")
        marks = (
            (painted, colours.PAINTED),
            ((states >= State.MISSING) & ~painted & (panel.which == "before"), colours.INVALID),
            (~document.mask_here("mask") & ~painted, colours.EXCLUDED),
        )
        plain = glyphs_shown and background == "none"
        for where, (colour, opacity) in marks:
            if strength and where.any():
                backdrop[where] = backdrop[where] + strength * opacity * (
                    np.array(colour, float) - backdrop[where]
                )
                plain = False
        return None if plain else backdrop

    def _glyphs(self, tensors: Array, centres: Array, cell: float) -> Glyphs:
        view, meta = self.document.view, meta_of(self.document.image)
        tints = self._tints(view.colour, view.colour_map, tensors)
        if tensors.shape[-1] == 2:
            flat = np.zeros((len(tensors), 3, 3))
            flat[:, :2, :2], flat[:, 2, 2] = tensors, np.linalg.eigvalsh(tensors)[:, 0]
            tensors = flat
        parts = sym3.from_matrices(rotated(tensors, self.orientation() @ meta.frame))
        size = parts[:3].sum(0)
        largest = sym3.eigenvalues(parts / size)[2] * size
        radius = 0.48 * view.size * cell
        if view.true_size:
            radius = radius * np.minimum(np.sqrt(largest / (2.2 * self.scales.typical_md)), 1.5)
        kind = "ellipsoid" if view.glyph == "none" else view.glyph
        in_cells = not self.three_d and bool(np.all(radius <= cell / 2))
        return Glyphs(kind, centres, parts * (radius**2 / largest), tints, in_cells)

    def _readable(self, which: str, values: Array, valid: Array, plane: Plane) -> Array:
        """Voxels left out of the region keep their glyphs, if they have any."""
        excluded = ~plane.arrange(self.document.masks.arrays["mask"][plane.part]) & ~valid
        if which == "before":
            excluded &= ~plane.arrange(self.document.masks.arrays["inpaint"][plane.part])
        if (support := meta_of(self.document.image).support) is not None:
            excluded &= plane.arrange(support[plane.part])
        if not excluded.any():
            return valid
        excluded[excluded] = np.isfinite(values[excluded]).reshape(np.count_nonzero(excluded), -1).all(1)
        excluded[excluded] = geometry_of(self.document.image).valid(values[excluded], self.document.typical)
        return valid | excluded

    def _solid(self, panel: Panel, viewport: Viewport) -> Glyphs:
        """The three slices through the cursor."""
        document, tensors, voxels = self.document, [], []
        for name in CHOICES["plane"]:
            plane = Plane(document.image, replace(document.view, plane=name))
            values, valid = self.values(panel.which, plane)
            tensors.append(values[valid])
            voxels.append(plane.voxels(np.argwhere(valid)))
        offsets = document.image.affine[:3, :3] @ (np.vstack(voxels) - self.scales.box.mean(0)).T
        centres = viewport.scale * self.orientation() @ offsets
        centres[:2] += viewport.middle[:, None]
        far_first = np.argsort(centres[2])
        finest = voxel_sizes(document.image.affine).min()
        return self._glyphs(
            np.concatenate(tensors)[far_first], centres[:, far_first], viewport.scale * finest
        )

    def sheet(self, panel: Panel, width: int, height: int) -> Sheet:
        view, plane, viewport = self.document.view, self.document.plane, self.viewport(width, height)
        paper = THEMES[view.theme].paper
        if self.three_d:
            return Sheet(width, height, paper, viewport, None, self._solid(panel, viewport))
        values, valid = self.values(panel.which, plane)
        valid, cell = self._readable(panel.which, values, valid, plane), float(viewport.cell.min())
        shown = (
            self.has_glyphs and view.glyph != "none" and panel.which != "removed" and cell >= SMALLEST_CELL
        )
        backdrop, glyphs = self._backdrop(panel, values, valid, shown), None
        if shown:
            cells = np.argwhere(valid)
            pixels = viewport.to_pixels(cells)
            seen = (np.abs(pixels - viewport.size / 2) < viewport.size / 2 + view.size * cell).all(1)
            centres = np.vstack([pixels[seen].T, np.zeros(np.count_nonzero(seen))])
            glyphs = self._glyphs(values[tuple(cells[seen].T)], centres, cell)
        return Sheet(width, height, paper, viewport, backdrop, glyphs)
