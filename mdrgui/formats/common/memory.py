"""Refusing an operation on an image that would not fit in memory, with a suggested fix."""

import math

from mdrgui.formats.common.files import available_memory, require_memory
from mdrgui.image import Image, data_source_of, grid_of, kind_of
from mdrgui_engine.errors import shape_text


def coarser_grid(image: Image, needed: float) -> str:
    """Return advice on the --coarsen that makes `needed` bytes fit, or "" if the image has no such option."""
    if "coarsen" not in kind_of(image).load_options:
        return ""
    factor = max((needed / max(available_memory(), 1e6)) ** (1 / 3), 1.01)
    return f"give --coarsen {math.ceil(factor * (data_source_of(image).options.coarsen or 1))}"


def check_room(image: Image, copies: float, doing: str) -> None:
    """Raise `InputError` unless `copies` of the image's values fit in memory. `doing` begins the message."""
    needed = copies * image.values.nbytes
    fix = coarser_grid(image, needed) or "crop the image"
    require_memory(needed, f"{doing} {shape_text(grid_of(image))} voxels", fix)
