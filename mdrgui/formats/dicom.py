"""A folder of DICOM files, through dcm2niix."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mdrgui.formats.common.base import ChoiceNeeded
from mdrgui.formats.common.files import noted
from mdrgui.formats.common.links import DEAD_LINK, is_dead_link
from mdrgui.formats.nifti import volumes_in
from mdrgui.notes import NOTES, Note, Topic, warning
from mdrgui_engine.errors import InputError

_LOOKED_AT = 40  # files
_MISSING = re.compile("missing images|interslice distance varies", re.IGNORECASE)
_INCOMPLETE = "some slices of its series are missing, so they make no whole volumes; copy all its files again"


def is_dicom(paths: Sequence[Path]) -> bool:
    """By the mark in the first few of these files, or of the files below these folders."""
    for path in paths[:_LOOKED_AT]:
        try:
            for file in (
                [path]
                if path.is_file()
                else [f for _, f in zip(range(_LOOKED_AT), path.rglob("*"), strict=False)]
            ):
                if file.is_file():
                    with file.open("rb") as stream:
                        if stream.read(132)[128:] == b"DICM":
                            return True
        except OSError:
            continue
    return False


def _program() -> str | None:
    """The one that the extra installs, even if its environment is not active, or else the system's."""
    spec = importlib.util.find_spec("dcm2niix")
    own = shutil.which("dcm2niix", path=Path(spec.origin).parent) if spec and spec.origin else None
    return own or shutil.which("dcm2niix")


@contextmanager
def converted(folder: Path, series: str | None) -> Iterator[tuple[Path, list[Note]]]:
    """The folder's diffusion series as a temporary NIfTI file with its gradients, and notes."""
    if not (program := _program()):
        command = shlex.join(["dcm2niix", "-z", "y", "-o", ".", str(folder)])
        raise InputError(
            f'DICOM needs dcm2niix; install mdrgui with its extra, pip install ".[dicom]", or run {command} '
            "and open the .nii.gz"
        )
    for path in sorted(folder.rglob("*")):
        if path.is_file():
            noted(path)
    if dead := sorted(filter(is_dead_link, folder.rglob("*"))):
        text = f"{dead[0].name} {DEAD_LINK}. All such links ({len(dead):,}) were ignored."
        NOTES.send(warning(Topic.FILE, text, advice="fetch them"))
    with tempfile.TemporaryDirectory() as name:
        words = [program, "-g", "i", "-z", "n", "-b", "n", "-f", "%s_%p", "-o", name, str(folder.absolute())]
        done = subprocess.run(words, capture_output=True, text=True, errors="replace")
        found = {
            path.stem: path for path in sorted(Path(name).glob("*.nii")) if path.with_suffix(".bvec").exists()
        }
        if not found and _MISSING.search(done.stdout):
            raise InputError(_INCOMPLETE)
        if not found:
            said = (done.stderr.strip() or done.stdout.strip() or "nothing").splitlines()[-1]
            cause = (
                f"dcm2niix could not read it ({said})" if done.returncode else "it has no diffusion series"
            )
            raise InputError(f"{cause}; name the folder of the diffusion scan")
        if series is None and len(found) == 1:
            (series,) = found
        if series not in found:
            listed = ", ".join(found)
            raise ChoiceNeeded(
                f"its diffusion series are {listed}; choose one with --variable", "variable", tuple(found)
            )
        notes = [Note(Topic.FILE, f"Converted from DICOM by dcm2niix: series {series}.")]
        # What it says of a series comes before the line that names its file.
        said = done.stdout.partition(f"{series} (")[0].rpartition("Convert ")[0].rpartition("Convert ")[2]
        if _MISSING.search(said):
            if volumes_in(found[series]) == 1:
                raise InputError(_INCOMPLETE)
            notes.append(
                warning(Topic.FILE, "dcm2niix finds gaps among its images; check that none is missing.")
            )
        yield found[series], notes
