"""The best restoration that we have for a real scan."""

from pathlib import Path

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.storing.opening import open_image
from mdrgui.image import Image, meta_of
from mdrgui_engine.errors import InputError


def needs_refit(image: Image) -> bool:
    return meta_of(image).fitted and not meta_of(image).options.get("robust")


def refitted(image: Image) -> Image | None:
    """With dropouts left out of the fit. None if its DWI is gone or has changed, as a project's may have."""
    meta = meta_of(image)
    try:
        robust = open_image([Path(name) for name in meta.source], **meta.options | {"robust": True})
    except InputError:
        return None
    same = np.array_equal(robust.affine, image.affine) and np.array_equal(
        robust.values == 0, image.values == 0
    )
    return robust if same else None


def ask_for_best(document: Document) -> None:
    document.set_settings(model="nlmmse", solver="auto", alpha="auto", fill="guided")
    document.set_whole_volume(True)
