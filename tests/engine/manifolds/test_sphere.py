"""Geodesics and transport on the circle, the sphere and lines."""

import numpy as np
import pytest
from helpers.formulas import apart, unit
from hypothesis import given
from hypothesis import strategies as st

from mdrgui_engine.manifolds.circle import Circle
from mdrgui_engine.manifolds.sphere import Line, Sphere

pytestmark = pytest.mark.filterwarnings("ignore:.*was filled in")
NAMES = ("circle", "sphere", "line")
SPACES = {"circle": Circle(), "sphere": Sphere(), "line": Line()}


def scattered(name, rng, count=8):
    return rng.uniform(-9, 9, count) if name == "circle" else unit(rng.normal(size=(count, 3)))


@given(st.sampled_from(NAMES), st.integers(0, 10**6), st.floats(0, 1))
def test_geodesics_are_shortest_and_transport_keeps_angles(name, seed, t):
    rng, space = np.random.default_rng(seed), SPACES[name]
    a, b = scattered(name, rng), scattered(name, rng)
    x, y = space.pack(a), space.pack(b)
    way = space.segment(x, y)
    np.testing.assert_allclose(way.length, apart(name, a, b), atol=1e-12)
    point = space.unpack(way.point(t))
    np.testing.assert_allclose(apart(name, a, point), t * way.length, atol=1e-12)
    np.testing.assert_allclose(apart(name, point, b), (1 - t) * way.length, atol=1e-12)
    assert apart(name, space.unpack(space.exp(x, way.log())), b).max() < 1e-12
    np.testing.assert_allclose(space.transport(way.turn(), way.log()), -space.log(y, x), atol=1e-9)
    np.testing.assert_allclose(space.log(x, space.reflect(x, y)), -way.log(), atol=1e-9)
    assert apart(name, space.unpack(space.nearest(3 * space.embedded(x))), a).max() < 1e-7
