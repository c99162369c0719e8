"""The record: the JSON object in which an export says what it holds and how it was made.

A format stores the record in its header if it can, and otherwise in a file beside the image.
"""

import json
from pathlib import Path
from typing import Any

from mdrgui.formats.common.base import SecondFile
from mdrgui.formats.common.files import noted
from mdrgui.formats.common.links import first_file

_LARGEST_RECORD = 1 << 22  # bytes


def record_text(record: dict[str, Any]) -> str:
    """Return the record as one line of ASCII that is safe in any header.

    A # is escaped, because MRtrix would take it for the start of a comment.
    """
    return json.dumps(record).replace("#", "\\u0023")


def parse_record(text: str | bytes) -> dict[str, Any]:
    """Return the record in this JSON text, or an empty dictionary if the text is no record of mdrgui's."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and "mdrgui" in record else {}


def record_path(path: Path) -> Path:
    """Return the path of the record's file, for a format that has no place for a record in its header."""
    return path.with_name(f"{path.name}.json")


def read_record(path: Path) -> dict[str, Any]:
    """Return the record in the file beside this image, or an empty dictionary if there is none."""
    found = first_file([record_path(path)])
    return parse_record(noted(found).read_bytes()) if found else {}


def _existing_record(path: Path) -> Path | None:
    record = record_path(path)
    is_small = record.is_file() and record.stat().st_size < _LARGEST_RECORD
    return record if is_small and parse_record(record.read_bytes()) else None


JSON_RECORD = SecondFile(lambda path, storage: record_path(path), _existing_record)
