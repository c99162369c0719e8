"""Options that name a file for each subject, such as --mask '{dir}/mask.nii.gz'."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.formats.nifti import volumes_in
from mdrgui.formats.registry import SUFFIXES, format_of, split_name
from mdrgui.provenance import AUTOMATIC
from mdrgui.reading.loading import is_grid_shape
from mdrgui.reading.masks import read_scalars
from mdrgui_engine.errors import InputError

FILE_OPTIONS = ("mask", "region", "labels", "lut", "bval", "bvec", "grid", "parameters", "magnitude")


def absolute(path: Path | str) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - unlike resolve, it keeps links


def file_for(option: str, given: Any, source: Path) -> Path | str:
    """A file option's value for one input."""
    if str(given) == AUTOMATIC or (option == "grid" and is_grid_shape(str(given))):
        return str(given)
    if not any(word in str(given) for word in ("{dir}", "{stem}")):
        return absolute(given)
    pieces = [piece.replace("{stem}", split_name(source)[0]) for piece in str(given).split("{dir}")]
    return absolute(str(source.parent).join(pieces))


def _alike(first: Path, second: Path) -> bool:
    """Whether one wildcard would match both, as it does mask.nii, or sub-01_mask.nii and sub-02_mask.nii."""
    tails = {
        re.sub(r"\d+", "", split_name(path)[0].rsplit("_", 1)[-1]) + split_name(path)[1]
        for path in (first, second)
    }
    return len(tails) == 1 and len(first.parts) == len(second.parts)


def _is_no_input(path: Path, manifold: str | None) -> bool:
    """Whether it is a mask, labels, or a file that is not an image at all."""
    if not path.is_file() or (volumes_in(path) or 1) > 1:
        return False
    if split_name(path)[1].lower() not in SUFFIXES:
        return True
    try:
        values = read_scalars(path)[0]
    except InputError:
        return False
    return (format_of(path).layout == "volume" and not manifold) or len(np.unique(values)) <= 2


def check_no_spill(files: dict[str, Any], sources: Sequence[Path], manifold: str | None) -> None:
    """The shell gives an option the first match of a wildcard, and the others then pass for inputs."""
    for option, given in files.items():
        if "{" in str(given) or absolute(given) in sources:
            continue
        for source in sources:
            if _alike(source, absolute(given)) and _is_no_input(source, manifold):
                raise InputError(
                    f"--{option} takes one file, so {source} would be restored as an input; "
                    "for a file of each subject, "
                    f"give a pattern such as --{option} '{{dir}}/{Path(given).name}'"
                )
