"""Edits of a mask. Each works out the new mask, and hands it to the document."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from nibabel.affines import voxel_sizes

from mdrgui.document.document import Document
from mdrgui.document.editing import shapes
from mdrgui.document.editing.shapes import Point
from mdrgui.document.state.masks import TISSUE, Masks
from mdrgui.document.state.task import Slice
from mdrgui.image import grid_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.parts import Box
from mdrgui_engine.settings import Settings


def _reach(document: Document, kind: str, part: Box) -> Array:
    """Where a tool may go that is not led voxel by voxel: in the tissue, unless that is what is painted."""
    return (replace(document.task, region=None, inpaint=None).states(part) > 0) | (kind == TISSUE)


def reach_here(document: Document, kind: str) -> Array:
    return document.plane.arrange(_reach(document, kind, document.plane.part))


def paint(document: Document, kind: str, cells: Array, value: Array | bool, action: str) -> None:
    mask = document.state.mask(kind).copy()
    np.copyto(document.plane.arrange(mask[document.plane.part]), value, where=cells)
    document.set_mask(kind, mask, action=action)


def _to_draw_on(document: Document, kind: str, adding: bool) -> Array:
    """While the region is everything, adding to it starts a new one."""
    mask = document.state.mask(kind)
    return np.zeros_like(mask) if adding and kind == "region" and mask.all() else mask.copy()


def draw(document: Document, kind: str, cells: Array, add: bool, stroke: bool = False) -> None:
    """As `paint`, for a tool."""
    mask = _to_draw_on(document, kind, add and bool(cells.any()))
    np.copyto(document.plane.arrange(mask[document.plane.part]), add, where=cells)
    document.set_mask(kind, mask, stroke, "Paint" if add else "Erase")


def draw_ball(document: Document, kind: str, start: Point, end: Point, radius: float, add: bool) -> None:
    """A brush stroke that reaches through the slices as far as within one. It adds no unseen background."""
    plane, grid = document.plane, grid_of(document.image)
    cells = shapes.stroke(plane.shape, start, end, radius, plane.spacing)
    thickness = voxel_sizes(document.image.affine)[plane.slice.axis] / plane.spacing.min()
    mask = _to_draw_on(document, kind, add and bool(cells.any()))
    for position in range(plane.slices):
        part, height = (
            Slice(plane.slice.axis, position).part(grid),
            (position - plane.slice.position) * thickness,
        )
        if abs(height) < radius:
            covered = (
                shapes.near_line(plane.shape, start, end, radius, plane.spacing, height) if height else cells
            )
            if height and add:
                covered &= plane.arrange(_reach(document, kind, part))
            np.copyto(plane.arrange(mask[part]), add, where=covered)
    document.set_mask(kind, mask, stroke=True, action="Paint" if add else "Erase")


def interpolate(document: Document, kind: str) -> None:
    """Fill each run of unpainted slices between two painted ones, in the plane that is shown."""
    plane, grid, mask = document.plane, grid_of(document.image), document.state.mask(kind).copy()
    parts = [Slice(plane.slice.axis, position).part(grid) for position in range(plane.slices)]
    slices = [plane.arrange(mask[part]) for part in parts]
    gaps = [(a, b) for a, b in pairwise(k for k, cells in enumerate(slices) if cells.any()) if b - a > 1]
    if not gaps:
        raise InputError(
            "There is nothing to interpolate. Paint two slices that have unpainted ones between them."
        )
    for first, last in gaps:
        for k in range(first + 1, last):
            shape = shapes.between(slices[first], slices[last], (k - first) / (last - first), plane.spacing)
            slices[k][:] = shape & plane.arrange(_reach(document, kind, parts[k]))
    document.set_mask(kind, mask, action="Interpolate", in_slice=False)


def clear(document: Document, kind: str) -> None:
    """In all slices. The tissue goes back to what it is without a given mask."""
    if kind == TISSUE:
        document.edit_load_options(mask=None)
    else:
        document.set_mask(kind, Masks.blank(grid_of(document.image)).of(kind), action="Clear", in_slice=False)


def invert(document: Document, kind: str) -> None:
    """The background is left alone: nobody means to have all of it filled."""
    here = document.mask_here(kind)
    paint(document, kind, reach_here(document, kind) | here, ~here, "Invert")


def select_outliers(document: Document, kind: str) -> None:
    """Paint them for inpainting, or take them out of the region or the tissue."""
    found = shapes.outliers(replace(document.task, only=document.plane.slice, settings=Settings()).problem())
    paint(document, kind, document.plane.arrange(found), kind == "inpaint", "Select Outliers")


def copy_to_next_slice(document: Document, kind: str) -> None:
    """Add this slice's mask to the next one's, and go there."""
    cells = document.mask_here(kind)
    document.go_to_slice(document.plane.slice.position + 1)
    paint(document, kind, cells, True, "Copy")
