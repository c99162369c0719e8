"""The number type and header details that an output takes over from its input."""

from typing import cast

import numpy as np

from mdrgui.formats.common.base import Format
from mdrgui.image import Details, Image, Storage, meta_of


def storage_for(image: Image, target: Format) -> Storage:
    """Return the storage for an export: the input's if the format is the same, and otherwise plain floats.

    The floats have 64 bits if the input's numbers had, and otherwise 32. Booleans and float16 are never kept.
    """
    source = meta_of(image).storage
    dtype = np.dtype(source.dtype)
    if source.format == target.name and dtype.kind != "b" and dtype != np.float16:
        return source
    return Storage(target.name, "<f8" if dtype.itemsize == 8 else "<f4")


def plain_storage(image: Image, target: Format, dtype: str) -> Storage:
    """Return the storage for a map or a mask: the input's geometry, without its scaling or tensor layout."""
    details = storage_for(image, target).details
    geometry = {key: value for key, value in details.items() if key in ("header", "space", "frame")}
    return Storage("", dtype, cast(Details, geometry))
