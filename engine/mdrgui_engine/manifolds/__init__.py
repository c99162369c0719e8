"""The manifolds, by the names that users give them."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from mdrgui_engine.errors import InputError, look_up, shape_text
from mdrgui_engine.manifolds.base import Manifold
from mdrgui_engine.manifolds.circle import Circle
from mdrgui_engine.manifolds.euclidean import Euclidean
from mdrgui_engine.manifolds.gaussian import Gaussian
from mdrgui_engine.manifolds.hyperbolic import Hyperbolic
from mdrgui_engine.manifolds.rotation import Rotation
from mdrgui_engine.manifolds.spd import SPD
from mdrgui_engine.manifolds.spd1 import UnitSPD2
from mdrgui_engine.manifolds.spd2 import SPD2
from mdrgui_engine.manifolds.spd3 import SPD3
from mdrgui_engine.manifolds.sphere import Line, Sphere

_LONGEST_VALUE = 256  # the longest last axis that is accepted, which bounds the memory. Chosen by hand.


class _Entry(NamedTuple):
    build: Callable[[int], Manifold]  # from the length of an array's last axis
    layout: str  # the shape of an image, for error messages


MANIFOLDS = {
    "spd": _Entry(lambda n: SPD3() if n == 3 else SPD2() if n == 2 else SPD(n), "(*grid, n, n)"),
    "spd1": _Entry(lambda n: UnitSPD2(), "(*grid, 2, 2)"),
    "gaussian": _Entry(lambda n: Gaussian(), "(*grid, 2)"),
    "hyperbolic": _Entry(lambda n: Hyperbolic(max(n - 1, 1)), "(*grid, d + 1)"),
    "euclidean": _Entry(Euclidean, "(*grid, d)"),
    "circle": _Entry(lambda n: Circle(), "(*grid,)"),
    "sphere": _Entry(lambda n: Sphere(), "(*grid, 3)"),
    "line": _Entry(lambda n: Line(), "(*grid, 3)"),
    "rotation": _Entry(lambda n: Rotation(), "(*grid, 4)"),
}


@lru_cache(maxsize=32)
def _built(name: str, last: int) -> Manifold:
    return MANIFOLDS[name].build(last)


def manifold_for(name: str, shape: tuple[int, ...]) -> Manifold:
    """Return the named manifold for an image of this shape, whose grid must have one to three axes."""
    entry = look_up("manifold", name, MANIFOLDS)
    if shape and min(shape) > 0:
        manifold = _built(name, min(shape[-1], _LONGEST_VALUE))
        axes = len(shape) - len(manifold.value_shape)
        if 1 <= axes <= 3 and shape[axes:] == manifold.value_shape:
            return manifold
    raise InputError(
        f"{name} values need the shape {entry.layout} with a grid of 1 to 3 non-empty axes, "
        f"but these are {shape_text(shape)}"
    )
