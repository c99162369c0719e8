"""A kind of data that is defined outside the package: wind velocities."""

from dataclasses import dataclass

import numpy as np
import pytest

from helpers import samples
from mdrgui.kinds import KINDS
from mdrgui.kinds.base import Kind
from mdrgui.kinds.parts import Display, Map
from mdrgui.legends import Legend


@dataclass(frozen=True, eq=False, kw_only=True)
class Wind(Kind):
    """Horizontal wind velocities, with the quality of each measurement."""

    quality: np.ndarray | None = None

    key, manifolds, name = "wind", ("euclidean",), "wind velocities"
    maps = {"speed": Map("Speed", lambda values: np.linalg.norm(values, axis=-1))}  # noqa: RUF012
    display = Display()

    def data_weights(self, limit):
        return self.quality

    def colours(self, values, how):
        return np.tile(np.uint8([255, 0, 255]), (len(values), 1)), Legend(
            "Wind", key=(("any", (255, 0, 255)),)
        )


@pytest.fixture
def wind(monkeypatch):
    monkeypatch.setitem(KINDS, "wind", Wind)
    truth = samples.smooth((20, 16), 2)
    np.save("wind.npy", truth + 0.4 * samples.noise(truth.shape))
    return truth
