"""Glyphs as flat outlines, for vector graphics."""

import numpy as np

from mdrgui.render.draw_list import Glyphs
from mdrgui.render.impostors import ARROW, QUADS, at_corners, ellipsoid_factor, superquadric_shapes
from mdrgui_engine.arrays import Array

_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


def _superquadrics(tensors: Array) -> Array:
    """Return the outlines of superquadrics. The point with normal m is the dual norm's gradient at m."""
    radii, axes, exponents = superquadric_shapes(tensors)
    sides = axes[:, :2] * radii[:, None]
    normals = np.einsum("kin,im->kmn", sides, _CIRCLE)
    size, (around, along) = np.abs(normals) + 1e-12, exponents / (exponents - 1)
    ring = (size[0] ** around + size[1] ** around) ** (1 / around)
    total = (ring**along + size[2] ** along) ** (1 / along)
    radial = (size[:2] / ring) ** (around - 1) * (ring / total) ** (along - 1)
    point = np.array([*radial, (size[2] / total) ** (along - 1)])
    return np.einsum("kin,kmn->nmi", sides, point * np.sign(normals))


def outlines(glyphs: Glyphs) -> Array:
    """Return each glyph's outline as `(n, points, 2)`, in pixels from its centre."""
    if glyphs.kind == "superquadric":
        return _superquadrics(glyphs.tensors)
    if glyphs.kind == "arrow":
        return np.einsum("pk,kin->npi", ARROW, np.array(QUADS["arrow"](glyphs)[:2]))
    if glyphs.kind == "line":
        quads = QUADS["line"](glyphs)
        return at_corners(quads.along, 0.8 * quads.across).swapaxes(0, 1)
    a, b, _, d, _, _ = ellipsoid_factor(glyphs.tensors)[..., None]
    return np.stack([a * _CIRCLE[0], d * _CIRCLE[0] + b * _CIRCLE[1]], axis=-1)
