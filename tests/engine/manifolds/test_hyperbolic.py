"""Hyperbolic space, and the Gaussians and matrices that are isometric to it."""

import mpmath as mp
import numpy as np
import pytest
from helpers.formulas import spd_distance
from helpers.points import random_points
from helpers.tensors import random_spd
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from mdrgui_engine.arrays import dot
from mdrgui_engine.manifolds import SPD, SPD2, SPD3, Euclidean, Gaussian, Hyperbolic, UnitSPD2, isometries

mp.mp.dps = 60
SPACES = [SPD3(), SPD2(), SPD(1), SPD(4), Gaussian(), UnitSPD2(), Hyperbolic(1), Hyperbolic(3), Euclidean(2)]
spaces, seeds = st.sampled_from(SPACES), st.integers(0, 10**6)


@pytest.mark.parametrize("gap", [1e-14, 1e-7, 1, 40, 200])
@pytest.mark.parametrize("mean", [0, 1e6])
@pytest.mark.parametrize("heading", [(1, 0), (0, 1), (0.6, -0.8)])
def test_near_and_far_gaussians_against_the_hyperboloid_in_high_precision(gap, mean, heading):
    space = Gaussian()
    x = np.array([[mean], [1.0]])
    y = x + np.expm1(gap) * np.array([[heading[0]], [0]])
    y[1] = np.exp(gap * heading[1])
    with mp.workdps(500):
        a, b = (
            [p / h, (p * p + h * h - 1) / (2 * h), (p * p + h * h + 1) / (2 * h)]
            for p, h in (map(mp.mpf, z[:, 0]) for z in (x, y))
        )
        angle = mp.acosh(a[2] * b[2] - a[0] * b[0] - a[1] * b[1])
        middle = [(p + q) / (2 * mp.cosh(angle / 2)) for p, q in zip(a, b, strict=True)]
        height = 1 / (middle[2] - middle[1])
        expected = [float(middle[0] * height), float(height)]
    assert space.distance(x, y)[0] == pytest.approx(float(mp.sqrt(2) * angle), rel=1e-13, abs=1e-200)
    assert space.geodesic(x, y, 0.5)[:, 0] == pytest.approx(expected, rel=1e-12, abs=1e-200)


def test_the_gaussian_metric_is_fishers():
    space, (mu, sigma), step = Gaussian(), (3.0, 0.7), np.array([1e-4, 2e-4])
    p, q = stats.norm(mu, sigma), stats.norm(mu + step[0], sigma + step[1])
    divergence = integrate.quad(
        lambda x: (p.pdf(x) - q.pdf(x)) * (p.logpdf(x) - q.logpdf(x)), -9, 15, epsabs=1e-16
    )[0]
    x, y = space.pack(np.array([[mu, sigma]])), space.pack(np.array([[mu, sigma]]) + step)
    assert space.distance(x, y)[0] ** 2 == pytest.approx(divergence, rel=1e-6)


def test_unit_determinant_matrices_keep_the_distances_of_p2():
    x, y = (
        m / np.sqrt(np.linalg.det(m))[:, None, None]
        for m in (random_spd((9,), 2, 0.6, seed) for seed in (0, 1))
    )
    space = UnitSPD2()
    assert space.distance(space.pack(x), space.pack(y)) == pytest.approx(spd_distance(x, y))


@given(seeds, st.integers(2, 4))
def test_the_models_of_hyperbolic_space_are_isometric(seed, dim):
    space, rng = Hyperbolic(dim), np.random.default_rng(seed)
    x, y = (space.unpack(random_points(space, rng)).T for _ in range(2))
    expected = np.arccosh(x[-1] * y[-1] - dot(x[:-1], y[:-1]))
    a, b = map(isometries.hyperboloid_to_ball, (x, y))
    assert np.arccosh(1 + 2 * dot(a - b, a - b) / (1 - dot(a, a)) / (1 - dot(b, b))) == pytest.approx(
        expected
    )
    p, q = map(isometries.ball_to_half_space, (a, b))
    assert np.arccosh(1 + dot(p - q, p - q) / (2 * p[-1] * q[-1])) == pytest.approx(expected)
    assert space.distance(space.pack(x.T), space.pack(y.T)) == pytest.approx(expected)
    assert isometries.hyperboloid_to_half_space(x) == pytest.approx(p)
    assert isometries.ball_to_hyperboloid(isometries.half_space_to_ball(p)) == pytest.approx(x)
