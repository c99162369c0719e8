"""Opening a file or an example, and remembering how."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.document.examples import PREFIX, build_example
from mdrgui.formats.loading import Options, load_files
from mdrgui.image import Image, with_meta


def open_image(paths: Sequence[Path], **options: Any) -> Image:
    """`options` are the keywords of `mdrgui.load`."""
    given = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in options.items()
    }
    if len(paths) == 1 and str(paths[0]).startswith(PREFIX):
        source: tuple[str, ...] = (str(paths[0]),)
        image = build_example(source[0].removeprefix(PREFIX), given.get("sigma"), given.get("rho"))
    else:
        image, source = load_files(paths, Options(**given)), tuple(str(path.absolute()) for path in paths)
    if isinstance(given.get("grid"), list | tuple):
        given["grid"] = "x".join(map(str, given["grid"]))
    plain = {key: np.asarray(value).item() for key, value in given.items() if np.isscalar(value)}
    for key, value in plain.items():  # so that they hold from any working folder
        if key in ("bval", "bvec", "mask", "grid") and Path(str(value)).is_file():
            plain[key] = str(Path(value).absolute())
    return with_meta(image, source=source, options=plain)
