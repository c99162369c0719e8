"""What a value is, in users' terms: its name, its maps, its labels and how it reads out."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.tensors.measures import Measures


class Map(NamedTuple):
    """Numbers derived from each value."""

    title: str
    compute: Callable[[Array], Array]
    has_unit: bool = False  # that of the values
    is_vector: bool = False


class ValueKind(NamedTuple):
    name: str  # in the plural, for messages
    describe: Callable[[Array, str], str]  # one finite value in words, given its unit
    maps: dict[str, Map]
    histograms: tuple[Map, ...]  # the two quantities that show a restoration's bias
    entries: tuple[str, ...] = ()  # of values that are not tensors: the ones that get panes of their own
    tensor_size: int = 0  # n of n×n tensors

    @property
    def has_glyphs(self) -> bool:
        return self.tensor_size in (2, 3)


# Maps that are not derived from the values, but come with an image: the title, and which images have one.
ATTACHED_MAPS = {
    "noise": ("Noise level", "any image"),
    "moved": ("Distance moved", "a restored image"),
    "filled": ("Filled voxels", "a restored image"),
    "uncertainty": ("Uncertainty of the fill", "an image restored with the guided fill"),
}


def _measure(title: str, measure: Callable[[Measures], Array], **traits: bool) -> Map:
    return Map(title, lambda values: measure(Measures(values)), **traits)


def _entry(title: str, k: int) -> Map:
    return Map(title, lambda values: np.where(np.isfinite(values[..., k]), values[..., k], 0))


def _numbers(values: Array, unit: str = "") -> str:
    return f"{', '.join(f'{value:.3g}' for value in values.ravel())} {unit}".rstrip()


def _tensor_in_words(value: Array, unit: str) -> str:
    measures = Measures(value[None])
    eigenvalues, md = _numbers(measures.eigenvalues(), unit), _numbers(measures.md(), unit)
    return f"λ {eigenvalues}   FA {measures.fa()[0]:.3f}   MD {md}"


def _structure_in_words(value: Array, unit: str) -> str:
    measures = Measures(value[None])
    way = (
        f"orientation {measures.orientation()[0]:.1f}°"
        if len(value) == 2
        else f"fibre {_numbers(measures.fibre())}"
    )
    return f"{way}   coherence {measures.coherence()[0]:.3f}" if value.any() else "flat"


def _tensors(n: int, structure: bool) -> ValueKind:
    maps = {
        "fa": _measure("FA", Measures.fa),
        "md": _measure("MD", Measures.md, has_unit=True),
        "ad": _measure("AD", Measures.ad, has_unit=True),
        "rd": _measure("RD", Measures.rd, has_unit=True),
        "v1": _measure("V1", Measures.v1, is_vector=True),
        "anisotropy": _measure("Anisotropy index", Measures.anisotropy),
    }
    if n == 1:
        return ValueKind("1×1 tensors", _numbers, {}, (maps["md"],), tensor_size=1)
    if n == 2:
        maps["orientation"] = _measure("Orientation", Measures.orientation)
        maps["coherence"] = _measure("Coherence", Measures.coherence)
    if n == 3:
        maps["colour-fa"] = _measure("Colour FA", Measures.colour_fa, is_vector=True)
    if structure and n == 3:
        maps["fibre"] = _measure("Fibre direction", Measures.fibre, is_vector=True)
        maps["coherence"] = _measure("Coherence", Measures.coherence)
    if structure and n < 4:
        shown = (maps["coherence"], maps["anisotropy"])
        return ValueKind(f"{n}×{n} tensors", _structure_in_words, maps, shown, tensor_size=n)
    return ValueKind(f"{n}×{n} tensors", _tensor_in_words, maps, (maps["fa"], maps["md"]), tensor_size=n)


@cache
def value_kind(manifold: str, last_length: int, structure: bool = False) -> ValueKind:
    """Of the values on this manifold whose last axis is this long."""
    if manifold in ("spd", "spd1"):
        return _tensors(last_length, structure)
    if manifold == "gaussian":
        return ValueKind(
            "gaussian values",
            lambda value, unit: f"μ {value[0]:.4g}   σ {value[1]:.4g}",
            {"mu": _entry("Mean μ", 0), "sigma": _entry("Deviation σ", 1)},
            (_entry("μ", 0), _entry("σ", 1)),
            ("μ", "σ"),
        )
    ends = (_entry("First entry", 0), _entry("Last entry", -1))
    return ValueKind(f"{manifold} values", _numbers, {}, ends, ("entry 0", "entry 1")[:last_length])
