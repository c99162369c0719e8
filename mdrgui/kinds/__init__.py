"""The kinds of value, a file each. This is the one place that tells them by their shape. Internal."""

from collections.abc import Callable
from functools import cache, partial

from mdrgui.kinds.angles import ANGLES
from mdrgui.kinds.base import ValueKind
from mdrgui.kinds.diffusion import DIFFUSION
from mdrgui.kinds.directions import LINES, VECTORS
from mdrgui.kinds.gaussians import GAUSSIANS
from mdrgui.kinds.orientations import ORIENTATIONS
from mdrgui.kinds.structure import STRUCTURE
from mdrgui.kinds.tensors import tensors
from mdrgui.kinds.vectors import vectors

# By the manifold's name, from the length of a value's last axis.
KINDS: dict[str, Callable[[int], ValueKind]] = {
    "spd": lambda n: DIFFUSION if n == 3 else tensors(n),
    "spd1": lambda n: STRUCTURE[2],
    "gaussian": lambda n: GAUSSIANS,
    "hyperbolic": partial(vectors, "hyperbolic"),
    "euclidean": partial(vectors, "euclidean"),
    "circle": lambda n: ANGLES,
    "sphere": lambda n: VECTORS,
    "line": lambda n: LINES,
    "rotation": lambda n: ORIENTATIONS,
}


@cache
def value_kind(manifold: str, last_length: int, structure: bool = False) -> ValueKind:
    """`structure`: they are known to be structure tensors."""
    kind = KINDS[manifold](last_length)
    return STRUCTURE.get(last_length, kind) if structure and kind.is_matrix else kind
