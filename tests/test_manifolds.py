import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import random_spd, spd_distance

from mdrgui_engine.arrays import dot, norm
from mdrgui_engine.manifolds import (
    SPD,
    SPD2,
    SPD3,
    Euclidean,
    Gaussian,
    Hyperbolic,
    UnitSPD2,
    isometries,
    sym3,
)
from mdrgui_engine.manifolds.karcher import karcher_mean

mp.mp.dps = 60
SPACES = [SPD3(), SPD2(), SPD(1), SPD(4), Gaussian(), UnitSPD2(), Hyperbolic(1), Hyperbolic(3), Euclidean(2)]
spaces, seeds = st.sampled_from(SPACES), st.integers(0, 10**6)


def random_points(space, rng, count=8, spread=0.7):
    shape = space.value_shape
    origin = np.eye(shape[0]) if len(shape) == 2 else np.eye(shape[0])[-1]
    start = np.repeat(space.pack(origin[None]), count, axis=1)
    return space.exp(start, spread * rng.normal(size=(space.dim, count)))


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


def precise(matrix, function):
    values, vectors = mp.eigsy(matrix)
    return vectors * mp.diag([function(value) for value in values]) * vectors.T


def with_spectrum(values, seed):
    n = len(values)
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
    matrix = axes * values @ axes.T
    return (matrix + matrix.T) / 2


SPECTRA = [
    (1, 1, 1),
    (2, 2, 2),
    (1, 1, 5),
    (1, 5, 5),
    (1, 1 + 1e-8, 3),
    (1, 1 + 1e-15, 1 + 2e-15),
    (1, 1 + 1e-9, 1 - 1e-9),
    (1, 1, 990),
    (1, 490, 490),
    (1, 1, 1e4),
    (1, 1e4, 1e8),
    (1, 1, 1e8),
    (1, 1e8, 1e8),
]


@pytest.mark.parametrize("space", [SPD3(), SPD2(), SPD(3)], ids=["closed3", "closed2", "plain"])
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("start", [(1, 1, 1), (0.5, 1, 4), (1, 30, 1e8)])
def test_spd_against_sixty_digits(space, spectrum, start):
    n = space.value_shape[0]
    x = 1e-9 * with_spectrum(start[-n:], 1)
    root = np.linalg.cholesky(x)
    y = (
        1e-9 * with_spectrum(spectrum[-n:], 2)
        if max(start) > 10
        else root @ with_spectrum(spectrum[-n:], 2) @ root.T
    )
    y = (y + y.T) / 2
    half, inverse = precise(mp.matrix(x), mp.sqrt), precise(mp.matrix(x), lambda value: value**-0.5)
    whitened = inverse * mp.matrix(y) * inverse
    distance = float(mp.mnorm(precise(whitened, mp.log), "f"))
    point = np.array((half * precise(whitened, lambda value: value**0.3) * half).tolist(), float)
    # Rounding the input to doubles already moves it by its condition number times 1e-16.
    tolerance = 2e-11 + 4e-16 * max(np.linalg.cond(x), np.linalg.cond(y))
    segment = space.segment(space.pack(x[None]), space.pack(y[None]))
    assert segment.length[0] == pytest.approx(distance, abs=tolerance)
    assert norm(segment.log())[0] == pytest.approx(distance, abs=tolerance)
    assert np.abs(space.unpack(segment.point(0.3))[0] - point).max() < tolerance * np.abs(point).max()
    assert (
        np.abs(space.unpack(space.exp(space.pack(x[None]), 0.3 * segment.log()))[0] - point).max()
        < tolerance * np.abs(point).max()
    )


@pytest.mark.parametrize("spectrum", [*SPECTRA, (0, 0, 0), (-1, 0, 1), (-2, -2, 1)])
def test_closed_form_eigenvectors(spectrum):
    matrices = np.array([np.diag(spectrum), *(with_spectrum(spectrum, seed) for seed in range(20))], float)
    values, vectors = sym3.eigensystem(sym3.from_matrices(matrices))
    size = max(np.abs(spectrum)) or 1
    np.testing.assert_allclose(values.T, np.linalg.eigvalsh(matrices), atol=1e-14 * size)
    np.testing.assert_allclose(
        np.einsum("kn,kin,kjn->nij", values, vectors, vectors), matrices, atol=1e-14 * size
    )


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


@given(spaces, seeds, st.sampled_from([0.01, 0.5, 1.5]))
def test_the_logs_to_the_points_cancel_at_their_karcher_mean(space, seed, spread):
    rng = np.random.default_rng(seed)
    stack = np.stack([random_points(space, rng, spread=spread) for _ in range(5)], axis=1)
    mean = karcher_mean(space, stack, stack[:, 0])
    assert norm(sum(space.log(mean, stack[:, k]) for k in range(5))).max() < 1e-9


def test_the_papers_example_of_an_expansive_reflection_on_p2():
    def matrices(rows):
        return np.array([[[a, b], [b, c]] for a, b, c in rows])

    space = SPD2()
    x = space.pack(
        matrices([(20.9943, 3.3101, 6.8906), (17.2428, 4.3111, 9.9950), (19.4800, 19.8697, 21.2513)])
    )
    y = space.pack(
        matrices([(7.5521, 6.0509, 19.8961), (6.4261, 5.7573, 15.2775), (12.4792, 12.9202, 13.8620)])
    )
    means = [karcher_mean(space, z[..., None], z[:, :1]) for z in (x, y)]
    assert space.unpack(means[0]) == pytest.approx(matrices([(13.8254, 8.7522, 10.8436)]), abs=2e-4)
    reflected = [space.reflect(np.tile(mean, 3), z) for mean, z in zip(means, (x, y), strict=True)]
    assert np.linalg.norm(space.distance(x, y)) == pytest.approx(2.2856, abs=1e-4)
    assert np.linalg.norm(space.distance(*reflected)) == pytest.approx(2.7707, abs=1e-4)


def test_a_multiple_of_the_identity_has_axes_whatever_its_mean_rounds_to():
    sizes = np.random.default_rng(0).random(200)
    values, vectors = sym3.eigensystem(np.outer([1, 1, 1, 0, 0, 0], sizes))
    np.testing.assert_allclose(values, np.tile(sizes, (3, 1)))
    np.testing.assert_allclose(
        np.einsum("kin,lin->nkl", vectors, vectors), np.tile(np.eye(3), (200, 1, 1)), atol=1e-12
    )
