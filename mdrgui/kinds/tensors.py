"""Symmetric positive definite matrices of which nothing more is known."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdrgui.kinds.base import Holds, Map, ValueKind, numbers_text, plain_moments
from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import Measures, measured_in_blocks


def measure_map(title: str, measure: Callable[[Measures], Array], **traits: Any) -> Map:
    return Map(title, partial(measured_in_blocks, measure), **traits)


COHERENCE = measure_map("Coherence", Measures.coherence)
_MAPS = {
    "fa": measure_map("FA", Measures.fa),
    "md": measure_map("MD", Measures.md, has_unit=True),
    "ad": measure_map("AD", Measures.ad, has_unit=True),
    "rd": measure_map("RD", Measures.rd, has_unit=True),
    "v1": measure_map("V1", Measures.v1, is_vector=True),
    "anisotropy": measure_map("Anisotropy index", Measures.anisotropy),
}


_MEASURES = ("fa", "md", "ad", "rd")


def _moments(tensors: Array, region: Array, count: int) -> tuple[Array, Array]:
    table = measured_in_blocks(
        lambda one: np.stack([getattr(one, name)() for name in _MEASURES], -1), tensors
    )
    present = tensors.any((1, 2))
    return plain_moments(table[present], region[present], count)


def _in_words(value: Array, unit: str) -> str:
    measures = Measures(value[None])
    eigenvalues, md = numbers_text(measures.eigenvalues(), unit), numbers_text(measures.md(), unit)
    return f"λ {eigenvalues}   FA {measures.fa()[0]:.3f}   MD {md}"


def _flattened(tensors: Array) -> Array:
    """Ellipsoids that are as thick as these ellipses are narrow."""
    solid = np.zeros((len(tensors), 3, 3))
    solid[:, :2, :2], solid[:, 2, 2] = tensors, np.linalg.eigvalsh(tensors)[:, 0]
    return solid


def tensors(n: int) -> ValueKind:
    kind = ValueKind(
        f"{n}×{n} tensors",
        _in_words,
        _MAPS,
        (_MAPS["fa"], _MAPS["md"]),
        measures=_MEASURES,
        moments=_moments,
        stored_as=Holds.TENSORS_N,
        is_matrix=True,
    )
    if n == 1:
        return replace(kind, describe=numbers_text, maps={}, histograms=(_MAPS["md"],), measures=())
    if n == 2:  # they may be of diffusion or of structure, so a fill follows their edges
        maps = {"orientation": measure_map("Orientation", Measures.orientation), "coherence": COHERENCE}
        return replace(
            kind, maps=_MAPS | maps, stored_as=Holds.TENSORS_2, glyphs=_flattened, survey="orientation"
        )
    if n == 3:
        maps = {
            "v1": _MAPS["v1"]._replace(axes="own"),
            "colour-fa": measure_map("Colour FA", Measures.colour_fa, is_vector=True, axes="scanner"),
        }
        return replace(kind, maps=_MAPS | maps, stored_as=Holds.TENSORS_3, in_space=True, glyphs=np.asarray)
    return kind
