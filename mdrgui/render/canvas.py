"""Turns sheets into pixels, with OpenGL if it works and without if not."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from mdrgui.formats.common.files import address_space_left
from mdrgui.notes import NOTES, Topic, warning
from mdrgui.render import probe, software
from mdrgui.render.draw_list import DrawList
from mdrgui.render.overlay import draw_lines
from mdrgui_engine.arrays import Array

_LARGEST_SIDE = 8192  # that every OpenGL of interest can draw
_OPENGL_MEMORY = 1.5e9  # bytes of address space for VTK and Mesa's driver, which crashes if it has too little


@cache
def has_opengl() -> bool:
    try:
        return not subprocess.run(
            [sys.executable, "-P", probe.__file__], capture_output=True, timeout=60
        ).returncode
    except subprocess.TimeoutExpired:
        return False


class Canvas:
    """Belongs to the thread that made it."""

    def __init__(self, opengl: bool) -> None:
        self._opengl = None
        if opengl:
            from mdrgui.render.opengl import OpenGLCanvas

            self._opengl = OpenGLCanvas()
        self.opengl = opengl

    def draw(self, draw_list: DrawList) -> Array:
        """`(height, width, 3)` bytes, the top row first."""
        sizes = [*draw_list[:2], *(() if draw_list.backdrop is None else draw_list.backdrop.shape)]
        if self._opengl and draw_list.glyphs is not None and max(sizes) <= _LARGEST_SIDE:
            return np.ascontiguousarray(self._opengl.draw(draw_list)[::-1])
        pixels = np.ascontiguousarray(software.draw(draw_list)[::-1])
        if draw_list.boundaries is not None:
            draw_lines(pixels, draw_list.boundaries)
        return pixels

    def close(self) -> None:
        if self._opengl:
            self._opengl.close()
            self._opengl = None


@contextmanager
def open_canvas(opengl: bool) -> Iterator[Canvas]:
    """With OpenGL if it is wanted, works, and has room."""
    if opengl and address_space_left() < _OPENGL_MEMORY:
        NOTES.send(
            warning(Topic.FILE, "Too little memory is free for OpenGL, so the figure is drawn without it.")
        )
        opengl = False
    canvas = Canvas(opengl and has_opengl())
    try:
        yield canvas
    finally:
        canvas.close()
