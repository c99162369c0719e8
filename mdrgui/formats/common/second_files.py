"""The file that some formats write beside the named one: a detached header's data, or a JSON record."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from mdrgui.formats.common.base import SecondFile, parse_record
from mdrgui.formats.common.files import noted
from mdrgui.formats.common.links import first_file

_LARGEST_RECORD = 1 << 22  # bytes


def data_path_for(header: Path, ending: str, misread: str) -> Path:
    """Where the data of a detached header go: under the header's own name, if the header can state that.

    `misread` is a regular expression for the parts of a name that the format's readers take for syntax. They
    become underscores, and a checksum of the name then keeps the data of two headers apart.
    """
    plain = re.sub(rf"{misread}|^\s|[\x00-\x1f\ud800-\udfff]", "_", header.stem)
    if plain != header.stem:
        plain += "-" + hashlib.sha256(os.fsencode(header.stem)).hexdigest()[:6]
    return header.with_name(plain + ending)


def record_path(path: Path) -> Path:
    """Where the record of a restoration goes, for a format that has no place for one."""
    return path.with_name(f"{path.name}.json")


def read_record(path: Path) -> dict[str, Any]:
    """The record that lies beside this file; empty if there is none."""
    found = first_file([record_path(path)])
    return parse_record(noted(found).read_bytes()) if found else {}


def _existing_record(path: Path) -> Path | None:
    record = record_path(path)
    is_small = record.is_file() and record.stat().st_size < _LARGEST_RECORD
    return record if is_small and parse_record(record.read_bytes()) else None


JSON_RECORD = SecondFile(lambda path, storage: record_path(path), _existing_record)
