"""Impostors: each glyph as one flat quadrilateral, with what a shader needs to draw it as a solid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdrgui.render.draw_list import Glyphs, Viewport
from mdrgui_engine.arrays import Array, norm
from mdrgui_engine.manifolds import sym3

CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], np.float32)
_THINNEST = 0.4  # pixels
_WIDTHS = {"line": 0.17, "arrow": 0.45}  # half the glyph's width, over its radius
# An arrow's corners, as (along, across). resources/shaders/arrow.frag has the same shape.
ARROW = np.array([(-1, -0.35), (0, -0.35), (0, -1), (1, 0), (0, 1), (0, 0.35), (-1, 0.35)])
_SHARPNESS = 3  # the exponent that sharpens the edges of superquadrics


class Quads(NamedTuple):
    """The quadrilaterals of n glyphs. The corner c of `CORNERS` lies at centre + c[0]·along + c[1]·across."""

    along: Array  # (2, n)
    across: Array
    attributes: dict[str, Array]  # (corner, n, components), by their names in the fragment shader


def at_corners(along: Array, across: Array) -> Array:
    """Return ±along ± across at the four `CORNERS`, as `(4, n, k)`, from two `(k, n)` arrays."""
    first, second = (np.array(vectors.T, np.float32, order="C") for vectors in (along, across))
    return np.array([-first - second, first - second, first + second, second - first])


def _per_corner(values: Array) -> Array:
    """Repeat `(k, n)` values at all four corners, as `(4, n, k)`."""
    return np.broadcast_to(values.T.astype(np.float32), (4, *values.T.shape))


def ellipsoid_factor(tensors: Array) -> Array:
    """Return the triangular L, `(6, n)`, that maps the unit ball to each ellipsoid.

    The first 2×2 block of L gives the ellipsoid's outline on the screen.
    """
    thickened = tensors.copy()
    thickened[:3] += _THINNEST**2
    return sym3.cholesky(thickened)


def normal_slopes(factor: Array) -> Array:
    """Return the columns of L⁻ᵀ, `(3, 3, n)`. At the point L·u the normal is along Σ u_k·slopes[k]."""
    identity = np.zeros_like(factor)
    identity[:3] = 1
    return sym3.lower_solve(factor, identity)[sym3.ENTRY] * np.tri(3)[..., None]


def _ellipsoids(glyphs: Glyphs) -> Quads:
    factor = ellipsoid_factor(glyphs.tensors)
    a, b, _, d, _, _ = factor
    grow = 1 + 0.5 / np.minimum(a, b)  # room for a smooth rim
    first, second, third = normal_slopes(factor) * grow
    disc = CORNERS[:, None] * grow[:, None].astype(np.float32)
    attributes = {"disc": disc, "slant": at_corners(first, second), "bulge": _per_corner(third / grow)}
    return Quads(np.array([a, d]) * grow, np.array([0 * b, b]) * grow, attributes)


def tiles(glyphs: Glyphs, viewport: Viewport) -> tuple[Array, Array]:
    """Return ellipsoids as the texture of resources/shaders/tiles.frag, and the cell at which it starts."""
    cells = np.rint(viewport.to_cells(glyphs.centres[:2].T).T).astype(int)
    first = cells.min(1)
    steps = np.rint(ellipsoid_factor(glyphs.tensors) * (127 / (0.6 * viewport.cell.min()))).clip(-127, 127)
    texels = np.zeros((*(cells.max(1) - first + 1), 9), np.uint8)
    factors = (128 + steps[[0, 1, 3, 2, 4, 5]].T).astype(np.uint8)
    texels[tuple(cells - first[:, None])] = np.hstack([factors, glyphs.colours])
    return texels, first


def _lines(glyphs: Glyphs) -> Quads:
    if glyphs.headings is None:
        squares, axes = sym3.eigensystem(glyphs.tensors)
        radius, heading = np.sqrt(squares[2]), axes[2, :2] + [[1e-9], [0]]
    else:
        heading = glyphs.headings[:2] / (radius := norm(glyphs.headings)) + [[1e-9], [0]]
    width = np.maximum(_WIDTHS[glyphs.kind] * radius, 1.4)
    unit = heading / norm(heading)
    length = np.maximum(radius * norm(heading), width)
    disc = np.broadcast_to(CORNERS[:, None], (4, len(width), 2))
    return Quads(unit * length, np.array([-unit[1], unit[0]]) * width, {"disc": disc})


def superquadric_shapes(tensors: Array) -> tuple[Array, Array, Array]:
    """Return the radii `(3, n)`, axes `(3, 3, n)` and exponents `(2, n)` of Kindlmann's glyphs.

    The axis of symmetry comes last.
    """
    squares, axes = sym3.eigensystem(tensors)
    small, middle, large = squares
    linear, planar = (large - middle) / squares.sum(0), 2 * (middle - small) / squares.sum(0)
    rod = linear >= planar
    shares = np.array([np.minimum(linear, planar), np.maximum(linear, planar)])
    exponents = 2 / np.maximum((1 - shares) ** _SHARPNESS, 0.25)
    radii = np.sqrt(np.maximum(np.where(rod, squares, squares[::-1]), _THINNEST**2))
    # Shrink the radii, since a superquadric's corners reach further than an ellipsoid.
    return (0.88 * radii, np.where(rod, axes, axes[::-1]), exponents)


def _superquadrics(glyphs: Glyphs) -> Quads:
    radii, axes, exponents = superquadric_shapes(glyphs.tensors)
    reach = np.minimum(np.abs(axes[:, :2] * radii[:, None]).sum(0), norm(radii))
    along, across = reach * [[1], [0]], reach * [[0], [1]]
    attributes = {"ray": np.concatenate([at_corners(along, across), _per_corner(exponents)], axis=-1)}
    for k, name in enumerate(("first", "second", "axis")):
        attributes[name] = _per_corner(axes[k] / radii[k])
    return Quads(along, across, attributes)


QUADS: dict[str, Callable[[Glyphs], Quads]] = {
    "ellipsoid": _ellipsoids,
    "line": _lines,
    "arrow": _lines,
    "superquadric": _superquadrics,
}
