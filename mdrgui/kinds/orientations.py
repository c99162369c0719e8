"""Rotations, and crystals' orientations."""

from functools import partial

import numpy as np

from mdrgui.crystals import Crystals
from mdrgui.kinds.base import Map, ValueKind
from mdrgui.kinds.pole_figures import colours_along
from mdrgui_engine.arrays import Array, gather
from mdrgui_engine.fill.charts import EmbeddedChart
from mdrgui_engine.manifolds.quaternions import to_euler


def _in_words(value: Array, unit: str) -> str:
    return "φ1 {:.2f}°   Φ {:.2f}°   φ2 {:.2f}°".format(*np.degrees(to_euler(value[:4])))


def _points(values: Array, crystals: Crystals) -> Array:
    return crystals.grains.space.pack(crystals.labelled(values).reshape(-1, 5))


def _kam(values: Array, crystals: Crystals) -> Array:
    points, grains = _points(values, crystals), crystals.grains
    found = grains.kernel_average(
        partial(gather, points), np.arange(points.shape[1]), grains.lattice.around(1)
    )
    return np.degrees(found).reshape(values.shape[:-1])


def _colours(axis: int, values: Array, crystals: Crystals) -> Array:
    return (
        colours_along(axis, _points(values, crystals), crystals.phases).reshape(*values.shape[:-1], 3) / 255
    )


def _grains(values: Array, crystals: Crystals) -> Array:
    points = _points(values, crystals)
    present = np.isfinite(points[4])
    found = np.zeros(len(present))
    found[present] = (
        1 + crystals.grains.linked(present.reshape(values.shape[:-1]), points.compress(present, 1)).components
    )
    return found.reshape(values.shape[:-1])


ORIENTATIONS = ValueKind(
    "orientations",
    _in_words,
    {
        "kam": Map("Kernel average misorientation (°)", _kam, of_crystals=True),
        **{
            f"ipf-{name}": Map(
                f"Inverse pole figure {name}", partial(_colours, axis), is_vector=True, of_crystals=True
            )
            for axis, name in enumerate("xyz")
        },
        "grains": Map("Grains", _grains, of_crystals=True),
        "phases": Map(
            "Phases",
            lambda values, crystals: np.nan_to_num(crystals.labelled(values)[..., 4]),
            of_crystals=True,
        ),
    },
    (Map("Between neighbours (°)", np.degrees),),  # of distances, since an orientation has no size
    is_rotation=True,
    chart=EmbeddedChart,
)
