"""Writing DWI with its gradients, a volume at a time."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mdrgui.formats import mif, nifti
from mdrgui.formats.common.base import FileArray
from mdrgui.formats.common.conventions import parse_convention
from mdrgui.formats.common.files import about, write_together
from mdrgui.formats.registry import SUFFIXES, split_name
from mdrgui.image import Image, grid_of, kind_of, meta_of
from mdrgui.version import __version__
from mdrgui.writing.outputs import Output, check_outputs, inputs_of, is_taken
from mdrgui.writing.storage import plain_storage
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError
from mdrgui_engine.progress import reached, step

DWI_ENDINGS = (".nii.gz", ".nii", ".mif", ".mif.gz")


def dwi_files(path: Path) -> list[Path]:
    """Return the files of DWI at this path: the image, and its b-values and directions in FSL's format."""
    return [path, *(path.with_name(split_name(path)[0] + ending) for ending in (".bval", ".bvec"))]


def check_has_dwi(image: Image) -> None:
    if kind_of(image).computed_from != "DWI":
        raise InputError("denoised DWI can be made only from DWI, but this input is not DWI with gradients")


def dwi_outputs(image: Image, path: Path, others: Sequence[Path] = ()) -> list[Output]:
    """Describe the files of the image's denoised DWI, and refuse a path that cannot take them.

    Gradient files belong to every image of the same name. So they may replace only those of an earlier file
    at `path`, and no other image may have that name, whether it exists or is among the `others` to be
    written.
    """
    check_has_dwi(image)
    (stem, ending), files = split_name(path), dwi_files(path)
    with about(path):
        if ending.lower() not in DWI_ENDINGS:
            raise InputError(f"DWI can be written as {', '.join(DWI_ENDINGS)}; choose one of these endings")
        if any(path.exists() and file.exists() and path.samefile(file) for file in inputs_of(image)):
            raise InputError("it is an input, whose measurements would be lost; choose another name")
        for other in (path.with_name(stem + suffix) for suffix in SUFFIXES if suffix != ending.lower()):
            if other.exists() or other.absolute() in map(Path.absolute, others):
                raise InputError(f"its gradient files would be taken for {other.name}'s; choose another name")
        if not is_taken(path) and (strays := [file.name for file in files[1:] if is_taken(file)]):
            raise InputError(
                f"writing it would replace {strays[0]}; remove that file, or choose another name"
            )
    return list(map(Output, files))


def _rows_text(rows: Array) -> bytes:
    return "".join(" ".join(f"{number + 0:.10g}" for number in row) + "\n" for row in rows).encode()


def save_dwi(image: Image, path: Path, bvals: Array, bvecs: Array, volume: Callable[[int], Array]) -> None:
    """Write DWI on the grid of the restored `image`, as float32, with the header of the image's input.

    `bvecs`, `(volumes, 3)`, are in the axes of the image's values. `volume` returns a volume by its number.
    """
    check_outputs(outputs := dwi_outputs(image, path), inputs_of(image))
    meta, target = meta_of(image), SUFFIXES[split_name(path)[1].lower()]
    in_scanner = np.nan_to_num(bvecs, posinf=0, neginf=0) @ meta.frame.T
    in_fsl = in_scanner @ parse_convention("fsl").to_scanner(image.affine, None)
    record = (
        {"mdrgui": __version__}
        | meta.record
        | {"dwi": "denoised"}
        | ({} if meta.located else {"located": False})
    )
    shaped = np.broadcast_to(np.zeros((), "<f4"), (*grid_of(image), len(bvals)))
    array = FileArray(shaped, plain_storage(image, target, "<f4"), image.affine, record=record)
    array.gradients = np.column_stack([in_scanner, bvals])

    def parts() -> Iterator[bytes]:
        yield (nifti if target is nifti.FORMAT else mif).dwi_header(array)
        for number in range(len(bvals)):
            reached(number / len(bvals))
            yield volume(number).astype("<f4", copy=False).tobytes("F")

    _, bval, bvec = (output.path for output in outputs)
    with about(path), step(f"Writing {path.name}"):
        tables = {bval: _rows_text(bvals[None]), bvec: _rows_text(in_fsl.T.round(10))}
        write_together({**tables, path: parts()}, [path] * (path.suffix.lower() == ".gz"))
