"""Structure tensors of a picture or a volume. They are short along the structure, and have no size."""

from dataclasses import replace

from mdrgui.kinds.base import ValueKind, numbers_text
from mdrgui.kinds.tensors import COHERENCE, measure_map, tensors
from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import Measures, adjugates


def _in_words(way: str, value: Array) -> str:
    return f"{way}   coherence {Measures(value[None]).coherence()[0]:.3f}" if value.any() else "flat"


def _edge_in_words(value: Array, unit: str) -> str:
    return _in_words(f"orientation {Measures(value[None]).orientation()[0]:.1f}°", value)


def _fibre_in_words(value: Array, unit: str) -> str:
    return _in_words(f"fibre {numbers_text(Measures(value[None]).fibre())}", value)


def _of_structure(kind: ValueKind) -> ValueKind:
    histograms = (COHERENCE, kind.maps["anisotropy"])
    return replace(kind, histograms=histograms, follows="structure", pools_glyphs=True)


_FIBRE = measure_map("Fibre direction", Measures.fibre, is_vector=True, axes="own")
STRUCTURE = {  # by the number of their axes
    2: replace(_of_structure(tensors(2)), describe=_edge_in_words),
    3: replace(
        _of_structure(tensors(3)),
        describe=_fibre_in_words,
        maps=tensors(3).maps | {"fibre": _FIBRE, "coherence": COHERENCE},
        starts_along=True,  # across a fibre lies a disc, which says little
        survey="fibre",
        tracts=adjugates,
    ),
}
