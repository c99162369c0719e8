"""From a command's inputs to jobs: patterns filled in, outputs named, and the usual slips refused."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdrgui.cohort.folder import OutputFolder
from mdrgui.cohort.request import Job
from mdrgui.formats.common.files import about
from mdrgui.formats.nifti import volumes_in
from mdrgui.formats.registry import SUFFIXES, format_of, split_name
from mdrgui.kinds.parts import Holds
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


def output_for(source: Path, root: Path, folder: Path, ending: str | None) -> Path:
    """Below the root the tree is kept, because cohorts repeat one file name."""
    output = folder / source.relative_to(root)
    if ending:
        output = output.with_name(f"{split_name(output)[0]}.{ending.lstrip('.')}")
        with about("--out-format"):
            format_of(output)
    elif known := SUFFIXES.get(split_name(source)[1].lower()):
        holds_results = known.holds & ~(Holds.MASKS | Holds.ANGLES)
        output = output if holds_results else output.with_name(f"{split_name(output)[0]}.nii.gz")
    elif source.is_dir():
        output = output.with_name(f"{output.name}.nii.gz")
    return output


def free_output(source: Path, root: Path, folder: OutputFolder, ending: str | None) -> Path:
    """Where another input has taken the name, as much more of its path is kept as tells the two apart."""
    while rival := folder.rival_for(output := output_for(source, root, folder.path, ending), source):
        common = Path(os.path.commonpath([root, rival.parent])) if rival.anchor == root.anchor else root
        if root == root.parent:
            raise InputError(f"{output}: it is the output of {rival}; choose another --out-dir")
        root = root.parent if common == root else common
    return output


def check_outputs(jobs: Sequence[Job]) -> None:
    outputs = [path for job in jobs for path in (job.output, *job.map_paths().values())]
    if clash := [output for output, count in Counter(outputs).items() if count > 1]:
        raise InputError(f"{clash[0]}: two inputs would be written to it; rename one of them")
    read = (path for job in jobs for path in (job.source, job.region, job.labels, *job.options.values()))
    if clash := sorted(
        {path.resolve() for path in outputs} & {path.resolve() for path in read if isinstance(path, Path)}
    ):
        raise InputError(f"{clash[0]}: this input would be overwritten; choose another --out-dir")
