"""AFNI's pair of files, .HEAD and .BRIK (read only)."""

import re
from io import StringIO
from pathlib import Path

from nibabel.brikhead import AFNIHeader, AFNIImageError
from nibabel.spatialimages import HeaderDataError

from mdrgui.formats.common.base import FileArray, Hints, read_only
from mdrgui.formats.common.files import about, check_readable, open_maybe_gzipped, parsing, read_numbers
from mdrgui.formats.common.scaling import Scaling
from mdrgui.formats.common.text import read_text
from mdrgui.formats.nifti import take_as_afni
from mdrgui.image import Storage


def _file_of_pair(path: Path, *endings: str) -> Path:
    """Return the file of the pair that has one of these endings, in upper or lower case."""
    stem = re.sub(r"\.(head|brik|brik\.gz)$", "", path.name, flags=re.IGNORECASE)
    names = [path.with_name(stem + spelling) for ending in endings for spelling in (ending, ending.lower())]
    found = path if path in names else next(filter(Path.exists, names), names[0])
    with about(f"its paired file {found.name}"):
        check_readable(found)
    return found


def read(path: Path, hints: Hints) -> FileArray:
    head, brick = _file_of_pair(path, ".HEAD"), _file_of_pair(path, ".BRIK", ".BRIK.gz")
    with parsing("an AFNI dataset", AFNIImageError, HeaderDataError), open_maybe_gzipped(brick) as stream:
        header = AFNIHeader.from_fileobj(StringIO(read_text(head, "an AFNI header"), newline=None))
        shape, scaling = header.get_data_shape(), header.get_data_scaling()
        data = read_numbers(stream, header.get_data_dtype(), shape).reshape(shape, order="F")
        affine = header.get_affine()
    array = FileArray(data[..., 0] if shape[3] == 1 else data, Storage("", "<f4", {"bucket": True}), affine)
    if scaling is not None:
        array.scaling = Scaling(scaling)
    return take_as_afni(array) if shape[3] == 6 else array


FORMAT = read_only("AFNI", (".head", ".brik", ".brik.gz"), read)
