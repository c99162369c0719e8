"""Identities that hold on every manifold."""

import numpy as np
import pytest
from helpers.points import random_points
from hypothesis import given
from hypothesis import strategies as st

from mdrgui_engine.arrays import norm
from mdrgui_engine.manifolds import SPD, SPD2, SPD3, Euclidean, Gaussian, Hyperbolic, UnitSPD2
from mdrgui_engine.manifolds.karcher import karcher_mean

SPACES = [SPD3(), SPD2(), SPD(1), SPD(4), Gaussian(), UnitSPD2(), Hyperbolic(1), Hyperbolic(3), Euclidean(2)]
spaces, seeds = st.sampled_from(SPACES), st.integers(0, 10**6)


@given(spaces, seeds, st.floats(0, 1))
def test_geodesics_logs_and_reflections_fit_together(space, seed, t):
    rng = np.random.default_rng(seed)
    x, y = random_points(space, rng), random_points(space, rng)
    segment = space.segment(x, y)
    point, length = segment.point(t), segment.length
    assert space.distance(y, x) == pytest.approx(length, abs=1e-10)
    assert space.distance(x, point) == pytest.approx(t * length, abs=1e-10)
    assert space.distance(point, y) == pytest.approx((1 - t) * length, abs=1e-10)
    assert space.distance(space.exp(x, t * segment.log()), point).max() < 1e-10
    assert space.distance(space.geodesic(y, space.reflect(x, y), 0.5), x).max() < 1e-9
    assert space.distance(space.pack(space.unpack(x)), x).max() < 1e-10


@given(spaces, seeds)
def test_transport_is_the_differential_of_the_reflection_in_the_midpoint(space, seed):
    rng = np.random.default_rng(seed)
    x, y, v = random_points(space, rng), random_points(space, rng), rng.normal(size=(space.dim, 8))
    segment = space.segment(x, y)
    expected = space.log(y, space.reflect(segment.point(0.5), space.exp(x, -v)))
    np.testing.assert_allclose(space.transport(segment.turn(), v), expected, atol=1e-8)
    np.testing.assert_allclose(space.transport(segment.turn(), expected, back=True), v, atol=1e-8)


@given(spaces, seeds, st.sampled_from([0.01, 0.5, 1.5]))
def test_the_logs_to_the_points_cancel_at_their_karcher_mean(space, seed, spread):
    rng = np.random.default_rng(seed)
    stack = np.stack([random_points(space, rng, spread=spread) for _ in range(5)], axis=1)
    mean = karcher_mean(space, stack, stack[:, 0])
    assert norm(sum(space.log(mean, stack[:, k]) for k in range(5))).max() < 1e-9
