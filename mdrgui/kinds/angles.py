"""Phases and other angles, in radians."""

import numpy as np

from mdrgui.kinds.base import Holds, Map, ValueKind, plain_moments
from mdrgui_engine.arrays import Array
from mdrgui_engine.fill.charts import EmbeddedChart
from mdrgui_engine.manifolds.circle import wrapped


def _in_words(value: Array, unit: str) -> str:
    return f"{wrapped(value):.3f} rad   {np.degrees(wrapped(value)):.1f}°"


def _moments(angles: Array, region: Array, count: int) -> tuple[Array, Array]:
    """The circular mean, and the circular deviation √(−2 ln R), as in SciPy's circstd."""
    (cosine, sine), spread = plain_moments(np.column_stack([np.cos(angles), np.sin(angles)]), region, count)
    deviation = np.sqrt(-2 * np.log(np.hypot(cosine, sine).clip(1e-300, 1)) + 0.0)
    return np.arctan2(sine, cosine)[None], np.where(np.isnan(spread[:1]), np.nan, deviation)


_PHASE = Map(
    "Phase (rad)", lambda angles: wrapped(np.nan_to_num(angles, posinf=0, neginf=0)), period=2 * np.pi
)
ANGLES = ValueKind(
    "angles",
    _in_words,
    {"phase": _PHASE},
    (_PHASE,),
    ("phase",),
    _moments,
    stored_as=Holds.ANGLES,
    best_unlocated="tgv",
    chart=EmbeddedChart,
    cyclic=True,
)
