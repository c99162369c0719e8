"""The number type and header details that an output takes over from its input."""

from typing import cast

import numpy as np

from mdrgui.formats.common.base import Format
from mdrgui.image import Details, Image, Storage, meta_of


def storage_for(image: Image, target: Format) -> Storage:
    """The input's, in its own format. Elsewhere floats keep their width, and integers become float32."""
    source = meta_of(image).storage
    if (
        source.format == target.name
        and np.dtype(source.dtype).kind != "b"
        and np.dtype(source.dtype) != np.float16
    ):
        return source
    return Storage(target.name, "<f8" if np.dtype(source.dtype).itemsize == 8 else "<f4")


def plain_storage(image: Image, target: Format, dtype: str) -> Storage:
    """For a map or a mask: the input's geometry, without its scaling or its layout of tensors."""
    details = storage_for(image, target).details
    geometry = {key: value for key, value in details.items() if key in ("header", "space", "frame")}
    return Storage("", dtype, cast(Details, geometry))
