"""Ranges and units that stay fixed for an image, so that before and after can be compared."""

from functools import cached_property

import numpy as np

from mdrgui.document.document import Document
from mdrgui.document.state.planes import volume_shape
from mdrgui.image import crystals_of, geometry_of, kind_of, limit_of, noise_map, survey_of, values_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.grid.parts import intersection, thinned
from mdrgui_engine.grid.states import VANISHING, State
from mdrgui_engine.tensors.measures import Measures

# Tissue has a mean diffusivity of about 0.0008 mm²/s. Files state no unit, so it is told from the size.
_UNITS = {"m²/s": 8e-10, "mm²/s": 8e-4, "µm²/ms": 0.8, "µm²/s": 800.0}


def robust_range(values: Array, from_zero: bool = False) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 1.0)
    low = 0.0 if from_zero and high > 0 else low
    return float(low), float(high if high > low else low + (abs(low) or 1))


def _tissue_box(document: Document) -> Array:
    """The lowest and highest index, along each of three axes, at which there is anything to see."""
    image, shape = document.image, volume_shape(document.image)
    first = image.values.reshape(*shape, -1)[..., 0]
    limit = limit_of(image)
    tissue = intersection(
        np.abs(first) > VANISHING * document.typical, limit if limit is None else limit.reshape(shape)
    )
    if not geometry_of(image).is_hadamard:
        tissue = survey_of(image).states().reshape(shape) > 0
    elif not kind_of(image).is_matrix:
        tissue = np.zeros(shape, bool)
    if not tissue.any():
        return np.array([(0, 0, 0), np.array(shape) - 1])
    return np.array([np.flatnonzero(tissue.any(others))[[0, -1]] for others in ((1, 2), (0, 2), (0, 1))]).T


class Scales:
    def __init__(self, document: Document) -> None:
        image = self._image = document.image
        limit, values = limit_of(image), values_of(image).reshape(-1, *geometry_of(image).value_shape)
        values = values[limit.ravel()] if limit is not None and limit.any() else values
        sample = (
            values[np.random.default_rng(0).integers(len(values), size=50_000)]
            if len(values) > 50_000
            else values
        )
        self.unit, self.box = "", _tissue_box(document)
        if not kind_of(image).is_matrix:
            self.entries = [robust_range(column) for column in sample.reshape(len(sample), -1).T]
            return
        md = Measures(sample).md()
        md = md[md > VANISHING * document.typical]
        self.typical_md = float(np.median(md)) if md.size else 1.0
        self.md = robust_range(md, from_zero=True)
        if kind_of(image).is_diffusion:
            self.unit = next(
                (unit for unit, usual in _UNITS.items() if 0.2 < self.typical_md / usual < 5), ""
            )

    @cached_property
    def noise(self) -> Array:
        return noise_map(self._image)

    @cached_property
    def noise_high(self) -> float:
        return float(f"{3 * np.median(self.noise[self.noise > 0]):.2g}") if self.noise.any() else 1.0

    @cached_property
    def phases(self) -> list[int]:
        """Those that occur, counted from 0."""
        return np.flatnonzero(
            np.bincount(crystals_of(self._image).of_points.ravel().clip(min=0))[1:]
        ).tolist()

    @cached_property
    def kam_high(self) -> float:
        """In degrees. Most of the input lies below, so that its noise shows."""
        grains, values = crystals_of(self._image).grains, self._image.values.reshape(-1, 4)
        phases, cells = (
            crystals_of(self._image).of_points.ravel(),
            thinned(np.flatnonzero(survey_of(self._image).states() == State.KNOWN)),
        )

        def points(cells: Array) -> Array:
            with np.errstate(invalid="ignore"):
                return grains.space.pack(np.column_stack([values[cells], phases[cells]]))

        kam = np.degrees(grains.kernel_average(points, cells, grains.lattice.around(1)))
        return float(f"{robust_range(kam, from_zero=True)[1]:.1g}")

    def titled(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name
