"""From what a header says of a phase to its symmetry."""

from collections.abc import Sequence

import numpy as np

from mdrgui_engine.crystals.symmetry import LAUE_GROUPS, Symmetry
from mdrgui_engine.errors import InputError

# Space groups of the class -3m whose two-fold axes lie across a, and not along it.
_ACROSS_A = (149, 151, 153, 157, 159, 162, 163)


def laue_by_orix(phase: str, point_group: str = "", space_group: int = 0) -> str:
    """For a header without its vendor's code. orix takes seconds to load, so only these wait for it."""
    given = (
        f"the symmetry {point_group!r}"
        if point_group
        else f"no Laue group, and the space group {space_group}"
    )
    if not (point_group or 1 <= space_group <= 230):
        raise InputError(f"its phase {phase} has no symmetry; correct the header")
    try:
        from orix.crystal_map import Phase
    except ImportError:
        raise InputError(f"its phase {phase} has {given}; to read that, pip install 'mdrgui[ebsd]'") from None
    try:
        group = (
            Phase(point_group=point_group) if point_group else Phase(space_group=space_group)
        ).point_group
    except ValueError:
        group = None
    if group is None or group.laue.name not in LAUE_GROUPS:
        raise InputError(f"its phase {phase} has {given}, which is not known; correct the header")
    return str(group.laue.name)


def symmetry_of(laue: str, angles: Sequence[float], unique: str, a: str, space_group: int = 0) -> Symmetry:
    """`angles` are the cell's. `unique` and `a` are the vendor's habits, as `Symmetry.axis` has them."""
    if laue == "2/m":
        oblique = np.flatnonzero(np.abs(np.array(angles) - 90) > 1e-3)
        return Symmetry(laue, "xyz"[oblique[0]] if len(oblique) == 1 and len(angles) == 3 else unique)
    if laue == "-3m" and space_group in _ACROSS_A:
        return Symmetry(laue, "xy"[a == "x"])
    return Symmetry(laue, a if laue in ("-3", "-3m", "6/m", "6/mmm") else "")


def text_of(raw: bytes) -> str:
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def numbers_in(text: str) -> list[float]:
    return [float(word) for word in text.replace(",", ".").replace(";", " ").split()]
