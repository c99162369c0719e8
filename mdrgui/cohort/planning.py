"""From a command's inputs to jobs: patterns filled in, outputs named, and the usual slips refused."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mdrgui.cohort import bids
from mdrgui.cohort.job import Job
from mdrgui.formats.common.files import about
from mdrgui.formats.registry import format_of, split_name
from mdrgui.provenance import AUTOMATIC
from mdrgui.reading.loading import is_grid_shape
from mdrgui_engine.errors import InputError

FILE_OPTIONS = ("mask", "region", "labels", "bval", "bvec", "grid", "parameters")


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


def check_no_spill(files: dict[str, Any], sources: Sequence[Path]) -> None:
    """The shell gives an option the first match of a wildcard, and the others then pass for inputs."""
    for option, given in files.items():
        spilt = [source for source in sources if _alike(source, absolute(given))]
        if "{" not in str(given) and 0 < len(spilt) < len(sources) and absolute(given) not in sources:
            raise InputError(
                f"--{option} takes one file, so {spilt[0]} would be restored as an input; "
                f"for a file of each subject, give a pattern such as --{option} '{{dir}}/{Path(given).name}'"
            )


def outputs_for(
    sources: Sequence[Path], root: Path, folder: Path, ending: str | None, in_bids: bool
) -> list[Path]:
    """Below the root the tree is kept, because cohorts repeat one file name."""
    outputs = [folder / (bids.derived_name(path) if in_bids else path).relative_to(root) for path in sources]
    if ending:
        outputs = [output.with_name(f"{split_name(output)[0]}.{ending.lstrip('.')}") for output in outputs]
        with about("--out-format"):
            format_of(outputs[0])
    return outputs


def check_outputs(jobs: Sequence[Job]) -> None:
    outputs = [path for job in jobs for path in (job.output, *job.map_paths().values())]
    if clash := [output for output, count in Counter(outputs).items() if count > 1]:
        raise InputError(f"{clash[0]}: two inputs would be written to it; rename one of them")
    read = (path for job in jobs for path in (job.source, job.region, job.labels, *job.options.values()))
    if clash := sorted(
        {path.resolve() for path in outputs} & {path.resolve() for path in read if isinstance(path, Path)}
    ):
        raise InputError(f"{clash[0]}: this input would be overwritten; choose another --out-dir")
