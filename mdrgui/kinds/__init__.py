"""The kinds of data, a module each, and the choice among them. `base.Kind` is their interface. Internal."""

from collections.abc import Mapping
from typing import Any

from mdrgui.kinds.angles import Angles
from mdrgui.kinds.base import Kind
from mdrgui.kinds.diffusion import DiffusionTensors, FittedTensors
from mdrgui.kinds.directions import Lines, UnitVectors
from mdrgui.kinds.orientations import CrystalOrientations, Rotations
from mdrgui.kinds.structure import PictureTensors, StructureTensors
from mdrgui.kinds.tensors import Covariances, Tensors
from mdrgui.kinds.vectors import EuclideanVectors, Gaussians, HyperbolicPoints
from mdrgui_engine.arrays import Array
from mdrgui_engine.errors import InputError, look_up

# The kinds that `kind=` can name, by their keys.
KINDS: dict[str, type[Kind]] = {kind.key: kind for kind in (DiffusionTensors, StructureTensors, Covariances)}
# What the values of each manifold are taken for when no kind is named.
DEFAULT_KINDS: dict[str, type[Kind]] = {
    "spd": DiffusionTensors,
    "spd1": StructureTensors,
    "gaussian": Gaussians,
    "hyperbolic": HyperbolicPoints,
    "euclidean": EuclideanVectors,
    "circle": Angles,
    "sphere": UnitVectors,
    "line": Lines,
    "rotation": Rotations,
}


def kind_for(values: Array, manifold: str, key: str | None = None) -> Kind:
    """Return the kind with this key for an image's values, or else the default kind of their manifold."""
    kind = look_up("manifold", manifold, DEFAULT_KINDS) if key is None else look_up("kind", key, KINDS)
    if manifold not in kind.manifolds:
        raise InputError(f"the kind {key} is for {kind.manifolds[0]} values, not {manifold}; leave it out")
    Kind().geometry(manifold, values.shape)  # refuses a wrong shape
    return kind.for_values(values)


def default_manifold(key: str | None) -> str | None:
    """Return the manifold that a kind implies, or None if no kind is named."""
    return None if key is None else look_up("kind", key, KINDS).manifolds[0]


def kind_in_project(entries: Mapping[str, Any], arrays: Mapping[str, Array]) -> Kind:
    """Rebuild the kind of a project's image, from the manifest's entries on the image and the arrays."""
    key, manifold = entries.get("kind"), entries["manifold"]
    # The kinds that only a reader can make are told by their data, as in projects that have no key.
    if "crystals" in entries:
        kind: type[Kind] = CrystalOrientations
    elif entries.get("fitted"):
        kind = FittedTensors
    elif "picture" in arrays:
        kind = PictureTensors
    elif key is None:
        kind = type(kind_for(arrays["values"], manifold, "structure" if entries.get("structure") else None))
    else:
        known: list[type[Kind]] = [Tensors, *DEFAULT_KINDS.values(), *KINDS.values()]
        kind = look_up("kind", key, {one.key: one for one in known})
    return kind.from_project(entries, arrays)
