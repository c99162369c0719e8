"""Lines, stripes and the crosshair, drawn with NumPy on finished pixels."""

from functools import reduce
from itertools import product

import numpy as np

from mdrgui.render.colours import CROSSHAIR, PENDING
from mdrgui.render.draw_list import VEIL, DrawList, Lines
from mdrgui_engine.arrays import Array

_STRIPES = 18  # pixels from one stripe to the next
_GAP = 6  # pixels, so that the crosshair leaves its voxel visible


def draw_lines(pixels: Array, lines: Lines) -> None:
    """Draw each segment onto `pixels` as a row of dots, a pixel apart. Later dots cover earlier ones."""
    height, width = pixels.shape[:2]
    size, delta = np.array([[width], [height]]), (lines.ends - lines.starts).astype(np.float32)
    reach = float(np.abs(delta).max(initial=0))
    visible = np.flatnonzero(((lines.starts > -reach) & (lines.starts < size + reach)).all(0))
    shares = np.linspace(0, 1, int(reach) + 1, endpoint=False, dtype=np.float32)
    starts = lines.starts.take(visible, axis=1).astype(np.float32)
    dots = starts[..., None] + delta.take(visible, axis=1)[..., None] * shares
    margin = lines.width  # dots beyond the edges are clipped into this margin
    x, y = ((dots[k] + margin).clip(0, size[k, 0] + 2 * margin - 1).astype(np.int32) for k in (0, 1))
    owners = np.zeros((height + 2 * margin, width + 2 * margin), np.int32)
    owners.ravel()[y * owners.shape[1] + x] = visible[:, None] + 1
    shifts = product(np.arange(lines.width) + margin - lines.width // 2, repeat=2)
    top = reduce(np.maximum, (owners[row : row + height, column : column + width] for row, column in shifts))
    flat = top[::-1].ravel()
    inked = np.flatnonzero(flat > 0)
    pixels.reshape(-1, 3)[inked] = lines.colours.take(flat[inked] - 1, axis=0)


def veiled(pixels: Array, draw_list: DrawList) -> Array:
    """Return the pixels faded towards the background colour, so that streamlines stand out."""
    paper = np.array(draw_list.paper, np.float32)
    return (pixels * np.float32(1 - VEIL) + VEIL * paper + 0.5).astype(np.uint8)


def overlaid(pixels: Array, draw_list: DrawList) -> Array:
    """Return the pixels with the stripes, the tissue's outline, the streamlines and the crosshair on top.

    `pixels` have the top row first, and must be `veiled` already if there are streamlines.
    """
    overlays = (draw_list.lines, draw_list.outline, draw_list.crosshair, draw_list.striped)
    if all(overlay is None for overlay in overlays):
        return pixels
    pixels = pixels.copy()
    if draw_list.striped is not None:
        across = np.arange(draw_list.height + draw_list.width) % _STRIPES < _STRIPES / 4
        stripes = np.lib.stride_tricks.sliding_window_view(across, draw_list.width)[: draw_list.height]
        pixels[stripes & draw_list.in_pixels(draw_list.striped, False)[::-1]] = PENDING
    for lines in filter(None, (draw_list.outline, draw_list.lines)):
        draw_lines(pixels, lines)
    if draw_list.crosshair is not None:
        x, y = np.floor(draw_list.crosshair).astype(int)
        across, up = np.arange(draw_list.width) - x, np.arange(draw_list.height)[::-1] - y
        pixels[np.ix_(up == 0, np.abs(across) > _GAP)] = CROSSHAIR
        pixels[np.ix_(np.abs(up) > _GAP, across == 0)] = CROSSHAIR
    return pixels
