"""The built-in examples.

For Gaussians and P₁(2), the preset α is √2 times the paper's, since the paper measures on the hyperboloid.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mdrgui.assets import RESOURCES
from mdrgui.formats.ebsd import ctf
from mdrgui.formats.ebsd.scan import array_of
from mdrgui.image import Image, Meta, meta_of, with_meta, with_notes
from mdrgui.notes import Note, Topic
from mdrgui.provenance import LoadOptions
from mdrgui.reading.estimates import from_frames, from_picture
from mdrgui.reading.orientations import from_map
from mdrgui_engine import phantoms
from mdrgui_engine.arrays import Array
from mdrgui_engine.crystals import phantom
from mdrgui_engine.errors import look_up

PRESETS: dict[str, dict[str, Any]] = json.loads((RESOURCES / "examples.json").read_text("utf-8"))


def _brain(shape: tuple[int, int, int], noise: float) -> Image:
    truth = phantoms.brain(shape)
    affine = np.diag([2.5, 2.5, 2.5, 1])
    affine[:3, 3] = -1.25 * (np.array(shape) - 1)
    return Image(phantoms.scanned(truth, noise), affine=affine, _meta=Meta(located=True, truth=truth))


def _retina() -> Image:
    truth, frames = phantoms.retina()
    return with_meta(from_frames(frames), truth=truth)


def _inpainting() -> Image:
    truth, noisy, hole = phantoms.inpainting_square()
    noisy[hole] = np.nan
    return Image(noisy, _meta=Meta(truth=truth))


def _structure(sigma: float | None = None, rho: float | None = None) -> Image:
    # The clean picture's own structure tensors are singular almost everywhere, so there is no truth.
    return from_picture(phantoms.shapes_picture()[1], sigma, rho)


def _with_truth(manifold: str, truth: Array, noisy: Array) -> Image:
    return Image(noisy, manifold, _meta=Meta(truth=truth))


def _lines() -> Image:
    brain = _brain((54, 64, 9), 0.08)
    truth = replace(brain, values=meta_of(brain).truth).map("v1")  # type: ignore[arg-type]
    return with_meta(replace(brain, values=brain.map("v1"), manifold="line"), truth=truth)


def _crystals() -> Image:
    """Build the EBSD example by way of the text of a .ctf file, so that it can be exported as one."""
    truth, measured, contrast = phantom.polycrystal()
    text = ctf.text_for(measured, contrast, [("Austenite", 3.66, 225), ("Ferrite", 2.87, 229)], 0.5)
    return with_meta(from_map(array_of(ctf.FORMAT.name, ctf.parse(text), text), LoadOptions()), truth=truth)


_BUILDERS: dict[str, Callable[[], Image]] = {
    "phantom": lambda: _brain((54, 64, 9), 0.08),
    "retina": _retina,
    "structure": _structure,
    "slice": lambda: _brain((50, 60, 1), 0.04),
    "inpainting": _inpainting,
    "phase": lambda: _with_truth("circle", *phantoms.fringes()),
    "vectors": lambda: _with_truth("sphere", *phantoms.whirl()),
    "lines": _lines,
    "crystals": _crystals,
}


def build_example(name: str, sigma: float | None = None, rho: float | None = None) -> Image:
    """Generate the named example. `sigma` and `rho` apply to the structure tensors alone."""
    build = look_up("example", name, _BUILDERS)
    image = _structure(sigma, rho) if build is _structure else build()
    return with_notes(image, Note(Topic.ORDER, f"{PRESETS[name]['about']}. The data are synthetic."))
