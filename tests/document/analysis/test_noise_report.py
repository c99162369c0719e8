"""The noise of an image in words."""

import numpy as np
import pytest

import mdrgui
from mdrgui.document.analysis.noise_report import noise_facts, noise_text


@pytest.mark.parametrize(
    ("manifold", "centre", "unit"),
    [("circle", 1.0, " rad"), ("sphere", (0, 0, 1), " rad"), ("euclidean", (3, 4), "")],
)
def test_the_level_has_the_unit_of_the_values(manifold, centre, unit):
    values = np.random.default_rng(0).normal(centre, 0.1, (64, 64, *np.shape(centre)))
    if manifold == "sphere":
        values /= np.linalg.norm(values, axis=-1, keepdims=True)
    image = mdrgui.Image(values, manifold)
    level, _, rest = noise_text(noise_facts(image), image).partition(f"{unit} (")
    assert float(level) == pytest.approx(0.1, rel=0.1)
    assert rest == "no correlation between neighbours; based on the image's values)"
