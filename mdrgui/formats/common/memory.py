"""Refusing work on an image that will not fit in memory, with a way out."""

import math

from mdrgui.formats.common.files import available_memory, require_memory
from mdrgui.image import Image, data_source_of, grid_of, kind_of
from mdrgui_engine.errors import shape_text


def coarser_grid(image: Image, needed: float) -> str:
    """The advice that would make this much fit, if the image is a volume's structure tensors."""
    if "coarsen" not in kind_of(image).load_options:
        return ""
    factor = max((needed / max(available_memory(), 1e6)) ** (1 / 3), 1.01)
    return f"give --coarsen {math.ceil(factor * (data_source_of(image).options.coarsen or 1))}"


def check_room(image: Image, copies: float, doing: str) -> None:
    """For work that takes so many times the memory of the image's values."""
    needed = copies * image.values.nbytes
    require_memory(
        needed,
        f"{doing} {shape_text(grid_of(image))} voxels",
        coarser_grid(image, needed) or "crop the image",
    )
