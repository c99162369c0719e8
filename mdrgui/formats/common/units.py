"""Units of length, as headers spell them."""

import re
import unicodedata

from mdrgui.notes import Note, Topic, warning

_MILLIMETRES = {
    "pm": 1e-9, "å": 1e-7, "angstrom": 1e-7, "nm": 1e-6, "um": 1e-3, "micron": 1e-3, "mm": 1.0, "cm": 10.0,
    "dm": 100.0, "m": 1e3, "in": 25.4, "inch": 25.4, "inche": 25.4,
}  # fmt: skip
_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c", "deci": "d", "": ""}
_PLACEHOLDERS = ("", "none", "pixel", "px", "voxel", "?", "???")


def _normalised(unit: object) -> str:
    """Return the unit's normalised spelling, such as "um". ImageJ writes non-ASCII letters as escapes."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(unit))
    text = unicodedata.normalize("NFKC", text).strip(' "').lower().replace("μ", "u").removesuffix("s")
    spelt = re.fullmatch(r"(\w*)met(?:er|re)", text)
    return _PREFIXES[spelt[1]] + "m" if spelt and spelt[1] in _PREFIXES else text


def is_stated(unit: object) -> bool:
    """Return whether a header's text names a unit of length, and is no placeholder such as "pixel"."""
    return _normalised(unit) not in _PLACEHOLDERS


def in_millimetres(unit: object, notes: list[Note]) -> float:
    """Return the unit's length in mm. An absent or unknown unit gives 1; an unknown one adds to `notes`."""
    if is_stated(unit) and _normalised(unit) not in _MILLIMETRES:
        doubt = warning(Topic.FILE, f"Its unit of length, {str(unit)!r}, is not known, so mm is assumed.")
        notes += [doubt] * (doubt not in notes)
    return _MILLIMETRES.get(_normalised(unit), 1.0)
