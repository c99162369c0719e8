"""Drawing with NumPy alone: maps always, and shaded ellipsoids or lines where there is no OpenGL."""

import numpy as np

from mdrgui.render.draw_list import DrawList, Glyphs
from mdrgui.render.impostors import ARROW, QUADS, ellipsoid_factor, normal_slopes
from mdrgui_engine.arrays import Array, dot, norm

_PIXELS_AT_A_TIME = 1 << 19


def _shaded(normals: Array, tints: Array) -> Array:
    """Return the tints `(n, 3)` lit for unit normals `(3, n)`, as resources/shaders/shading.glsl does."""
    diffuse = np.maximum(np.array([-0.30, 0.40, 0.866]) @ normals, 0)[:, None]
    shine = np.maximum(np.array([-0.155, 0.207, 0.966]) @ normals, 0)[:, None] ** 32
    return np.minimum(tints * (0.54 + 0.5 * diffuse) + 56 * shine, 255)


def _stamp(pixels: Array, glyphs: Glyphs, reach: Array) -> None:
    """Draw glyphs onto `pixels`. `reach` is the width and height in pixels that hold any of the glyphs."""
    height, width = pixels.shape[:2]
    corner = np.floor(glyphs.centres[:2] - reach[:, None] / 2).clip(min=0).astype(int)
    columns = corner[0, :, None, None] + np.arange(min(reach[0], width))
    rows = corner[1, :, None, None] + np.arange(min(reach[1], height))[:, None]
    x, y = columns + 0.5 - glyphs.centres[0, :, None, None], rows + 0.5 - glyphs.centres[1, :, None, None]
    if is_flat := glyphs.kind in ("line", "arrow"):
        quads = QUADS[glyphs.kind](glyphs)
        along, across = ((side / dot(side, side))[..., None, None] for side in (quads.along, quads.across))
        u, v = x * along[0] + y * along[1], np.abs(x * across[0] + y * across[1])
        half_width = 0.7 if glyphs.kind == "line" else np.where(u < 0, ARROW[-1, 1], 1 - u)
        inside = (np.abs(u) < 1) & (v < half_width)
    else:
        factor = ellipsoid_factor(glyphs.tensors)
        u = x / factor[0, :, None, None]
        v = (y - factor[3, :, None, None] * u) / factor[1, :, None, None]
        inside = u * u + v * v < 1
    owner, row, column = np.nonzero(inside & (columns < width) & (rows < height))
    tints = glyphs.colours[owner]
    if not is_flat:
        u, v = u[owner, 0, column], v[owner, row, column]
        on_sphere = np.array([u, v, np.sqrt(1 - (u * u + v * v))])
        normals = np.einsum("kin,kn->in", normal_slopes(factor)[..., owner], on_sphere)
        tints = _shaded(normals / norm(normals), tints)
    pixels[rows[owner, row, 0], columns[owner, 0, column]] = tints


def draw(draw_list: DrawList) -> Array:
    """Return the backdrop and the glyphs as `(height, width, 3)` bytes, the bottom row first."""
    paper, glyphs = np.array(draw_list.paper, np.uint8), draw_list.glyphs
    if draw_list.backdrop is None:
        pixels = np.tile(paper, (draw_list.height, draw_list.width, 1))
    else:
        pixels = draw_list.in_pixels(draw_list.backdrop, paper)
    if glyphs is not None and (count := len(glyphs.colours)):
        reach = (2 * np.sqrt(glyphs.tensors[:2].max(1))).astype(int) + 5
        step = max(_PIXELS_AT_A_TIME // int(np.minimum(reach, (draw_list.width, draw_list.height)).prod()), 1)
        for start in range(0, count, step):
            _stamp(pixels, glyphs.subset(slice(start, start + step)), reach)
    return pixels
