"""Unit vectors, and lines, which have no sign."""

from dataclasses import replace
from functools import partial

import numpy as np

from mdrgui.kinds.base import Map, ValueKind, numbers_text, plain_moments
from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import EmbeddedChart
from mdrgui_engine.tensors.components import rods


def unit(vectors: Array) -> Array:
    """Zeros where there is no direction."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True), posinf=0, neginf=0)


def _upwards(lines: Array) -> Array:
    """With the sign that makes the largest component positive."""
    return unit(lines) * np.sign(
        np.take_along_axis(unit(lines), np.abs(unit(lines)).argmax(-1)[..., None], -1)
    )


def _inclination(signed: bool, vectors: Array) -> Array:
    return np.degrees(
        np.arccos((unit(vectors)[..., 2] if signed else np.abs(unit(vectors)[..., 2])).clip(-1, 1))
    )


def _azimuth(signed: bool, vectors: Array) -> Array:
    x, y, _ = np.moveaxis(unit(vectors), -1, 0)
    return np.degrees(np.arctan2(y, x) if signed else np.arctan2(2 * x * y + 0.0, x * x - y * y) / 2)


def _moments(signed: bool, vectors: Array, region: Array, count: int) -> tuple[Array, Array]:
    """The components of the mean direction, and their deviations. A line's is the principal axis of v vᵀ."""
    present = vectors.any(1)
    vectors, region = unit(vectors[present]), region[present]
    if signed:
        means, deviations = plain_moments(vectors, region, count)
        return means / np.maximum(np.linalg.norm(means, axis=0), 1e-300), deviations
    scatter = plain_moments(rods(vectors).reshape(-1, 9), region, count)[0].T.reshape(-1, 3, 3)
    axes = _upwards(np.linalg.eigh(np.nan_to_num(scatter))[1][..., 2])
    facing = vectors * np.where((vectors * axes[region]).sum(1) < 0, -1, 1)[:, None]
    return np.where(np.isnan(scatter[:, 0, 0]), np.nan, axes.T), plain_moments(facing, region, count)[1]


def _kind(name: str, signed: bool) -> ValueKind:
    inclination = Map("Inclination from z (°)", lambda v: _inclination(signed, v) * unit(v).any(-1))
    azimuth = Map("Azimuth (°)", partial(_azimuth, signed), period=360 if signed else 180)
    return ValueKind(
        name,
        lambda value, _: numbers_text((unit(value) if signed else _upwards(value)).round(3) + 0.0),
        {"inclination": inclination, "azimuth": azimuth},
        (inclination, azimuth),
        ("x", "y", "z"),
        partial(_moments, signed),
        in_space=True,
        is_direction=True,
        chart=EmbeddedChart,
        glyphs=rods,
        pointer="arrow" if signed else "line",
    )


VECTORS = replace(_kind("unit vectors", signed=True), best_unlocated="tgv")
LINES = replace(_kind("lines", signed=False), follows="fibres", tracts=rods)
