"""Excluding DWI volumes, or slices of them, from the fit, and including them again."""

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.state.task import Slice
from mdrgui.reading.dwi import without_excluded
from mdrgui.reading.exclusions import Exclusion, describe_exclusions, exclusions_text, parse_exclusions
from mdrgui.reading.measurements import Measurements
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError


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


def slices_excluded_across(document: Document, axis: int) -> int:
    """Return the number of excluded slices across an axis, apart from those of wholly excluded volumes."""
    requested = _requested(document)
    return sum(one.axis == axis and Exclusion(one.volume) not in requested for one in requested)


def toggle_exclusion(document: Document, dwi: Measurements, volume: int, where: Slice | None = None) -> None:
    """Exclude a volume of `dwi` or its slice `where`, or include it if it is excluded, as one undo step.

    Raises `InputError`, and changes nothing, if the fit would refuse the exclusion.
    """
    toggled = Exclusion(volume, *where or ())
    exclusions = _requested(document) ^ {toggled}
    if toggled in exclusions:
        try:
            without_excluded(list(exclusions), dwi.bvals, dwi.bvecs, dwi.fitted, dwi.scan.stored.shape)
        except InputError as error:
            raise InputError(f"cannot exclude {describe_exclusions([toggled])}: {error}") from None
    document.edit_load_options(exclude=exclusions_text(exclusions))


def include_all(document: Document) -> None:
    document.edit_load_options(exclude=None)
