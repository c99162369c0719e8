"""Positive definite matrices, against high-precision arithmetic."""

import mpmath as mp
import numpy as np
import pytest

from mdrgui_engine.arrays import norm
from mdrgui_engine.manifolds import SPD, SPD2, SPD3, sym3
from mdrgui_engine.manifolds.karcher import karcher_mean

mp.mp.dps = 60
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


def precise(matrix, function):
    values, vectors = mp.eigsy(matrix)
    return vectors * mp.diag([function(value) for value in values]) * vectors.T


def with_spectrum(values, seed):
    n = len(values)
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
    matrix = axes * values @ axes.T
    return (matrix + matrix.T) / 2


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
