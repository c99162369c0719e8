"""Where tensors have tissue: a given mask, an automatic one, or a warning that there is air."""

import numpy as np

from mdrgui.image import Image, geometry_of, meta_of, with_meta, with_notes
from mdrgui.notes import Note, SuggestedFix, Topic, warning
from mdrgui.provenance import AUTOMATIC
from mdrgui.reading.masks import describe_dropped, mask_for
from mdrgui_engine.arrays import Array
from mdrgui_engine.estimators.masking import tissue_among_air
from mdrgui_engine.grid.parts import intersection
from mdrgui_engine.grid.states import State, classify, enclosed_outside

MOSTLY_VALID, _MUCH_AIR = 0.85, 0.15  # shares of the voxels that have values
_ENOUGH = 1000  # voxels, to tell air by


def is_automatic(mask: object) -> bool:
    return isinstance(mask, str) and mask == AUTOMATIC


def with_tissue(image: Image, mask: object) -> tuple[Image, Array]:
    """The image under this mask, in place of any other, and its valid voxels that are not air.

    Its notes say what is background although it has values or lies inside.
    """
    automatic, notes = is_automatic(mask), []
    tissue = None if automatic else mask_for(image, mask, "mask")
    states = classify(geometry_of(image), image.values, intersection(meta_of(image).support, tissue))
    valid, present = states == State.KNOWN, np.count_nonzero(states)
    if count := enclosed_outside(image.values, states) * (tissue is None):
        text = f"NaN is this file's background, so {count:,} NaN voxels inside the tissue count as outside."
        notes.append(Note(Topic.TISSUE, f"{text} Paint them to have them filled."))
    if automatic or (tissue is None and valid.sum() < MOSTLY_VALID * present and present >= _ENOUGH):
        found = tissue_among_air(image.values, valid)
        air = (states > 0) & ~found.tissue
        if automatic:
            tissue, text = found.tissue, f"An automatic mask keeps {found.tissue.sum():,} voxels."
            notes.append(Note(Topic.TISSUE, text + describe_dropped(found)))
        elif air.sum() > _MUCH_AIR * present and valid[air].mean() < 0.5:
            text, fix = (
                f"About {air.sum() / present:.0%} of it seems to be air.",
                SuggestedFix("mask", AUTOMATIC),
            )
            notes.append(warning(Topic.TISSUE, text, fix, "give --mask FILE or --mask auto"))
        valid &= found.tissue
    return with_notes(with_meta(image, tissue=tissue), *notes, replacing=Topic.TISSUE), valid
