"""Edits of a mask in the shown slice. Each works out the new mask, and hands it to the document."""

from dataclasses import replace

import numpy as np

from mdrgui.document import shapes
from mdrgui.document.document import Document
from mdrgui.document.masks import Masks
from mdrgui.image import grid_of
from mdrgui_engine.arrays import Array


def tissue_here(document: Document) -> Array:
    plane = document.plane
    return plane.arrange(replace(document.task, region=None, inpaint=None).states(plane.part)) > 0


def paint(document: Document, kind: str, cells: Array, value: Array | bool, stroke: bool = False) -> None:
    mask = document.masks.of(kind).copy()
    np.copyto(document.plane.arrange(mask[document.plane.part]), value, where=cells)
    document.set_mask(kind, mask, stroke)


def draw(document: Document, kind: str, cells: Array, add: bool, stroke: bool = False) -> None:
    """As `paint`, for a tool. While the region is everything, adding to it starts a new one."""
    if add and kind == "region" and cells.any() and document.masks.region.all():
        region = np.zeros_like(document.masks.region)
        document.plane.arrange(region[document.plane.part])[:] = cells
        document.set_mask(kind, region, stroke)
    else:
        paint(document, kind, cells, add, stroke)


def clear(document: Document, kind: str) -> None:
    """In all slices."""
    document.set_mask(kind, Masks.blank(grid_of(document.image)).of(kind))


def invert(document: Document, kind: str) -> None:
    """The background is left alone: nobody means to have all of it filled."""
    here = document.mask_here(kind)
    paint(document, kind, tissue_here(document) | here, ~here)


def select_outliers(document: Document, kind: str) -> None:
    """Paint them for inpainting, or take them out of the region."""
    found = shapes.outliers(replace(document.task, only=document.plane.slice).problem())
    paint(document, kind, document.plane.arrange(found), kind == "inpaint")


def copy_to_next_slice(document: Document, kind: str) -> None:
    """Add this slice's mask to the next one's, and go there."""
    cells = document.mask_here(kind)
    document.go_to_slice(document.plane.slice.position + 1)
    paint(document, kind, cells, True)
