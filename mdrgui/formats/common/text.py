"""Small text files, as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from mdrgui.formats.common.files import check_readable, parsing
from mdrgui_engine.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LARGEST_FILE = 1 << 22


def read_text(path: Path, kind: str) -> str:
    """Return the text of a small file in UTF-8, UTF-16 or UTF-32, with U+FFFD for undecodable bytes.

    `kind` names the expected contents in messages, such as "a gradient table".
    """
    check_readable(path)
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"it is far too large for {kind}; check that it is the right file")
    with parsing(kind):
        raw = path.read_bytes()
        unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), unmarked)
        return raw.decode(encoding, errors="replace")
