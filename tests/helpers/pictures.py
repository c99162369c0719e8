"""Pictures, stacks and volumes with known structure, and writers of TIFF files."""

import numpy as np
import tifffile

import mdrgui

RNG = np.random.default_rng(0)
TC = (RNG.normal(0, 2, (10, 2, 12, 14)) + np.array([100, 1000])[:, None, None]).astype(np.float32)
GREY = RNG.integers(90, 110, (10, 12, 14), np.uint8)


def diagonal_edge():
    """Bright above the line from the lower left to the upper right."""
    row, column = np.mgrid[:24, :24]
    return (40 + 150 * (row + column < 23) + np.random.default_rng(0).integers(0, 9, (24, 24))).astype(
        np.uint8
    )


def write_imagej(data, axes, name="a.tif", resolution=None, colormap=None, **metadata):
    options = {"truncate": True} if metadata.pop("truncate", False) else {}
    tifffile.imwrite(
        name,
        data,
        imagej=True,
        metadata={"axes": axes, **metadata},
        resolution=resolution,
        colormap=colormap,
        **options,
    )
    return name


def stripes(shape, degrees, noise=0.0):
    rows, columns = np.indices(shape)
    angle = np.radians(degrees)
    waves = np.sin((columns * np.sin(angle) + rows * np.cos(angle)) / 2.5)
    return (100 + 50 * waves + np.random.default_rng(1).normal(0, noise, shape)).astype(np.float32)


def load_picture(data, **options):
    tifffile.imwrite("p.tif", data)
    return mdrgui.load("p.tif", **options)


def fibres(direction, shape=(28, 28, 28), spacing=(1, 1, 1), noise=0.0):
    """Constant along `direction`, which is in the axes of the array."""
    across = np.linalg.svd([direction])[2][1:]
    u, v = np.tensordot(across * spacing, np.indices(shape), 1)
    return (np.sin(u / 2) + np.sin(v / 2.3) + np.random.default_rng(2).normal(0, noise, shape)).astype(
        np.float32
    )


def degrees_off(found, direction):
    cosines = np.abs(found[(slice(5, -5),) * 3] @ direction) / np.linalg.norm(direction)
    return np.degrees(np.arccos(cosines.clip(max=1))).mean()


def random_bytes(*shape):
    return np.random.default_rng(0).integers(0, 250, shape).astype(np.uint8)
