"""Small images of phases and directions."""

from pathlib import Path

import numpy as np

from helpers import samples
from helpers.formulas import unit
from helpers.tensors import write_nifti

GRID = (30, 12, 6)
PHASE = np.angle(np.exp(1j * (0.4 * np.indices(GRID)[0] + 0.15 * samples.noise(GRID))))
SCALES = {  # the numbers, and what is said of them
    "radians": (PHASE.astype("f4"), "radians"),
    "from zero": ((PHASE % (2 * np.pi)).astype("f4"), "radians"),
    "siemens": (np.floor(PHASE * 4096 / np.pi).astype("i2"), "±4096"),
    "unsigned": (np.floor(2048 + PHASE * 2048 / np.pi).astype("u2"), "from 0 for −π to 4096"),
    "philips": (np.rint(1000 * PHASE).astype("i2"), "milliradians"),
    "degrees": (np.degrees(PHASE).astype("f4"), "degrees"),
    "tiny": ((0.00367 * PHASE / np.pi).astype("f4"), "wraps between these values"),
    "complex": ((90 * np.exp(1j * PHASE)).astype("c8"), "complex"),
}


def write_numbers(name, numbers):
    return write_nifti(Path(name), numbers, dtype=numbers.dtype)


def angle_field(name, grid, noise=0.2):
    """The truth, and with noise. Both go all the way round."""
    turn = 2.5 + 0.12 * np.indices(grid)[0] + 0.1 * samples.smooth(grid, 1)[..., 0]
    if name == "circle":
        return turn, np.angle(np.exp(1j * (turn + noise * samples.noise(grid))))
    truth = unit(np.stack([np.cos(turn), 0.3 + 0 * turn, np.sin(turn)], -1))
    return truth, unit(truth + noise * samples.noise(truth.shape))
