"""The name of the data file that goes with a detached header."""

import hashlib
import os
import re
from pathlib import Path


def data_path_for(header: Path, ending: str, misread: str) -> Path:
    """Return the path for a detached header's data: the header's name, with the suffix `ending`.

    `misread` is a regular expression for the parts of a name that the format's readers take for syntax. Those
    parts become underscores, and a checksum of the name then keeps the data of two headers apart.
    """
    plain = re.sub(rf"{misread}|^\s|[\x00-\x1f\ud800-\udfff]", "_", header.stem)
    if plain != header.stem:
        plain += "-" + hashlib.sha256(os.fsencode(header.stem)).hexdigest()[:6]
    return header.with_name(plain + ending)
