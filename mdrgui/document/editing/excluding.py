"""Excluding DWI volumes, or slices of them, from the fit, and including them again."""

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.state.task import Slice
from mdrgui.reading.exclusions import Exclusion, exclusions_text, parse_exclusions
from mdrgui_engine.arrays import Array


def _requested(document: Document) -> set[Exclusion]:
    """Return the exclusions, with those that the tensors have not been refitted with yet."""
    return set(parse_exclusions(document.state.data_source.options.exclude))


def is_excluded(document: Document, volume: int, where: Slice | None = None) -> bool:
    """Return whether the whole volume is excluded, or else whether its slice `where` is."""
    return not _requested(document).isdisjoint({Exclusion(volume), Exclusion(volume, *where or ())})


def excluded_table(document: Document, axis: int, shape: tuple[int, ...]) -> Array:
    """Return which slices across an axis are excluded in which volumes. `shape` is (slices, volumes)."""
    table = np.zeros(shape, bool)
    for one in _requested(document):
        if one.axis in (None, axis):  # slices, since a file that has changed may have fewer volumes
            rows = slice(None) if one.position is None else slice(one.position, one.position + 1)
            table[rows, one.volume : one.volume + 1] = True
    return table


def toggle_exclusion(document: Document, volume: int, where: Slice | None = None) -> None:
    """Exclude a volume or its slice `where`, or include it if it is excluded, as one undo step."""
    exclusions = _requested(document) ^ {Exclusion(volume, *where or ())}
    document.edit_load_options(exclude=exclusions_text(exclusions))


def include_all(document: Document) -> None:
    document.edit_load_options(exclude=None)
