"""The tissue mask of a tensor image: a given mask, an automatic one, or a warning that the image has air."""

import numpy as np

from mdrgui.image import Image, with_meta, with_notes
from mdrgui.notes import Note, SuggestedFix, Topic, warning
from mdrgui.provenance import AUTOMATIC
from mdrgui.reading.masks import describe_dropped, mask_for, states_within
from mdrgui_engine.arrays import Array
from mdrgui_engine.estimators.masking import tissue_among_air
from mdrgui_engine.grid.resampling import Artefacts
from mdrgui_engine.grid.states import State, enclosed_outside

MOSTLY_VALID, _MUCH_AIR = 0.85, 0.15  # fractions of the voxels that have values
_MIN_VOXELS = 1000  # the fewest voxels in which air can be told from tissue


def is_automatic(mask: object) -> bool:
    return isinstance(mask, str) and mask == AUTOMATIC


def _notes_on(artefacts: Artefacts, states: Array) -> list[Note]:
    """Return a note on a filled background, and one on the distorted tensors that are not outside."""
    notes = []
    if artefacts.background is not None:
        text = f"{np.count_nonzero(artefacts.background):,} voxels hold a constant or isotropic background,"
        notes.append(
            Note(Topic.TISSUE, f"{text} as resampling leaves it. They are outside, and are not changed.")
        )
    if artefacts.rim is not None and (count := np.count_nonzero(states[artefacts.rim])):
        text = f"{count:,} tensors at the rim of the tissue have an impossible size, as when resampling mixes"
        notes.append(
            Note(Topic.TISSUE, f"{text} tissue with background. They are missing, and will be filled.")
        )
    return notes


def with_tissue(image: Image, mask: object) -> tuple[Image, Array]:
    """Return the image with `mask` as its tissue mask, and a boolean array of its valid voxels outside air.

    `mask` is a path, an array, "auto" or None. The image's notes on the tissue are replaced. They mention
    voxels that count as background although they have values or lie inside the tissue.
    """
    automatic = is_automatic(mask)
    tissue = None if automatic else mask_for(image, mask, "mask")
    states, artefacts = states_within(image, tissue)
    notes = _notes_on(artefacts, states)
    valid, present = states == State.KNOWN, np.count_nonzero(states)
    if count := enclosed_outside(image.values, states) * (tissue is None):
        text = f"NaN is this file's background, so {count:,} NaN voxels inside the tissue are not filled."
        notes.append(Note(Topic.TISSUE, f"{text} To fill them, mark them for inpainting."))
    if automatic or (tissue is None and valid.sum() < MOSTLY_VALID * present and present >= _MIN_VOXELS):
        detected = tissue_among_air(image.values, valid)
        air = (states > 0) & ~detected.tissue
        if automatic:
            tissue, text = detected.tissue, f"An automatic mask keeps {detected.tissue.sum():,} voxels."
            notes.append(Note(Topic.TISSUE, text + describe_dropped(detected)))
        elif air.sum() > _MUCH_AIR * present and valid[air].mean() < 0.5:
            text = f"About {air.sum() / present:.0%} of the image seems to be air."
            fix = SuggestedFix("mask", AUTOMATIC)
            notes.append(warning(Topic.TISSUE, text, fix, "give --mask FILE or --mask auto"))
        valid &= detected.tissue
    return with_notes(with_meta(image, tissue=tissue), *notes, replacing=Topic.TISSUE), valid
