"""Vectors whose entries mean nothing to us, in flat or in hyperbolic space."""

from mdrgui.kinds.base import ValueKind, entry_map, numbers_text


def vectors(manifold: str, length: int) -> ValueKind:
    ends = (entry_map("First entry", 0), entry_map("Last entry", -1))
    return ValueKind(f"{manifold} values", numbers_text, {}, ends, entries=("entry 0", "entry 1")[:length])
