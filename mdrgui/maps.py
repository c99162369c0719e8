"""The maps that can be derived from an image's values."""

from collections.abc import Callable

import numpy as np

from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import look_up
from mdrgui_engine.measures import Measures

_TENSOR_MAPS: dict[str, Callable[[Measures], Array]] = {
    "fa": Measures.fa,
    "md": Measures.md,
    "ad": Measures.ad,
    "rd": Measures.rd,
    "v1": Measures.v1,
    "anisotropy": Measures.anisotropy,
}
_BY_SIZE = {
    2: {"orientation": Measures.orientation, "coherence": Measures.coherence},
    3: {"colour-fa": Measures.colour_fa},
}


def _maps(manifold: str, size: int) -> dict[str, Callable[[Array], Array]]:
    def of_tensors(measure: Callable[[Measures], Array]) -> Callable[[Array], Array]:
        return lambda values: measure(Measures(values))

    def entry(k: int) -> Callable[[Array], Array]:
        return lambda values: np.where(np.isfinite(values[..., k]), values[..., k], 0)

    if manifold == "gaussian":
        return {"mu": entry(0), "sigma": entry(1)}
    if manifold in ("spd", "spd1") and size > 1:
        return {
            name: of_tensors(measure) for name, measure in (_TENSOR_MAPS | _BY_SIZE.get(size, {})).items()
        }
    return {}


def map_names(manifold: str, values: Array) -> list[str]:
    return list(_maps(manifold, values.shape[-1]))


def compute_map(name: str, manifold: str, values: Array) -> Array:
    return look_up("map", name, _maps(manifold, values.shape[-1]))(values)
