"""The terms of the energy: proximal maps, gradients and Hessians."""

import numpy as np
import pytest
from helpers.points import random_points
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from mdrgui_engine.arrays import norm
from mdrgui_engine.energies.energy import Energy
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.energies.terms import Distance, Huber, Squared
from mdrgui_engine.grid.states import classify
from mdrgui_engine.manifolds import SPD, SPD2, SPD3, Euclidean, Gaussian, Hyperbolic, UnitSPD2
from mdrgui_engine.manifolds.karcher import karcher_mean
from mdrgui_engine.solvers.douglas_rachford import douglas_rachford
from mdrgui_engine.solvers.hqma import NewtonSystem

SPACES = [SPD3(), SPD2(), SPD(1), SPD(4), Gaussian(), UnitSPD2(), Hyperbolic(1), Hyperbolic(3), Euclidean(2)]
spaces, seeds = st.sampled_from(SPACES), st.integers(0, 10**6)
PENALTIES = [Distance(), Squared(0.5), Squared(1.0), Huber(0.8)]
penalties, steps = st.sampled_from(PENALTIES), st.floats(0.01, 5)


def data_prox(space, penalty, x, a, step, reach=1):
    segment = space.segment(x, a)
    return segment.point(reach * penalty.pull(segment.length, step))


def pair_prox(space, penalty, x, y, step, reach=1):
    segment = space.segment(x, y)
    t = reach * penalty.pull(segment.length, 2 * step) / 2
    return np.hstack([segment.point(t), segment.point(1 - t)])


@pytest.mark.parametrize("space", [SPD2(), Gaussian()], ids=["p2", "gaussian"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=["l1", "half-squared", "squared", "huber"])
@pytest.mark.parametrize("step", [0.2, 4.0])
@pytest.mark.parametrize("pair", [False, True], ids=["data", "pair"])
def test_a_prox_is_the_minimiser(space, penalty, step, pair):
    points = random_points(space, np.random.default_rng(3), 2)
    x, other = points[:, :1], points[:, 1:]
    start = points if pair else x

    def objective(u):
        apart = space.distance(u[:, :1], u[:, 1:] if pair else other)
        return 0.5 * (space.distance(u, start) ** 2).sum() + step * penalty.value(apart)[0]

    found = minimize(
        lambda v: objective(space.exp(start, v.reshape(space.dim, -1))), np.zeros(start.size), method="BFGS"
    )
    ours = (pair_prox if pair else data_prox)(space, penalty, x, other, step)
    # The objective is 1-strongly convex, so the excess bounds the distance.
    excess = found.fun - objective(ours)
    assert -1e-12 < excess < 1e-2
    assert (
        space.distance(ours, space.exp(start, found.x.reshape(space.dim, -1))).max()
        < np.sqrt(2 * max(excess, 0)) + 1e-5
    )


@given(spaces, penalties, steps, seeds)
def test_reflections_in_the_proxes_are_nonexpansive(space, penalty, step, seed):
    rng = np.random.default_rng(seed)
    a, x, y, x2, y2 = (random_points(space, rng) for _ in range(5))
    assert (
        space.distance(*(data_prox(space, penalty, z, a, step, 2) for z in (x, y)))
        <= space.distance(x, y) + 1e-9
    ).all()
    after = space.distance(
        pair_prox(space, penalty, x, x2, step, 2), pair_prox(space, penalty, y, y2, step, 2)
    )
    assert (norm(after.reshape(2, -1)) <= np.hypot(space.distance(x, y), space.distance(x2, y2)) + 1e-9).all()


@given(seeds)
def test_the_reflection_in_a_geodesic_is_nonexpansive_at_constant_curvature(seed):
    space, rng = Hyperbolic(3), np.random.default_rng(seed)
    x, y = random_points(space, rng), random_points(space, rng)
    feet = [np.vstack([0 * z[:2], norm(z)]) for z in (x, y)]  # the projections onto the vertical axis
    assert (
        space.distance(space.reflect(feet[0], x), space.reflect(feet[1], y)) <= space.distance(x, y) + 1e-10
    ).all()


def test_two_function_douglas_rachford_finds_the_midpoint():
    space, rng = SPD3(), np.random.default_rng(0)
    a, b, start = (random_points(space, rng) for _ in range(3))
    half = Squared(0.5)
    iterates = douglas_rachford(
        space,
        start,
        lambda r: data_prox(space, half, r, a, 0.7, 2),
        lambda t: data_prox(space, half, t, b, 0.7),
        0.9,
    )
    x = [next(iterates)[0] for _ in range(60)][-1]
    assert space.distance(x, karcher_mean(space, np.stack([a, b], 1), a)).max() < 1e-9


@given(spaces, seeds)
def test_hqma_has_the_exact_gradient_and_hessian(space, seed):
    rng = np.random.default_rng(seed)
    values = space.unpack(random_points(space, rng, 6, 0.5)).reshape(3, 2, *space.value_shape)
    problem = Problem(space, values, classify(space, values))
    energy, x, v, h = (
        Energy(0.4, edge=Squared(1.0)),
        random_points(space, rng, 6, 0.5),
        rng.normal(size=(space.dim, 6)),
        1e-3,
    )
    system = NewtonSystem(problem, energy, x, 0.01)
    below, at, above = (energy.value(problem, space.exp(x, t * v)) for t in (-h, 0, h))
    assert -(system.descent * v).sum() == pytest.approx((above - below) / (2 * h), rel=1e-4, abs=1e-4)
    assert (system.apply(v) * v).sum() == pytest.approx((above - 2 * at + below) / h**2, rel=1e-5)
