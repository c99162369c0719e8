"""Closed-form algebra of 3×3 matrices held as six component arrays.

Arrays are `(6, n)`. The order is xx yy zz xy xz yz if symmetric, and 00 11 22 10 20 21 if lower triangular.
"""

import numpy as np

from mdrgui_engine.arrays import Array, dot, norm

ENTRY = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # the component at each row and column
_GAP_FLOOR = 1e-100  # keeps gaps between eigenvalues positive. Derived: its cube still fits in float64.


def from_matrices(matrices: Array) -> Array:
    return matrices.reshape(-1, 9).T[[0, 4, 8, 3, 6, 7]]


def to_matrices(s: Array) -> Array:
    return s.T[:, ENTRY]


def cholesky(s: Array) -> Array:
    out = np.empty_like(s)
    a, b, c, d, e, f = out
    np.sqrt(s[0], out=a)
    np.divide(s[3:5], a, out=out[3:5])
    np.sqrt(s[1] - d * d, out=b)
    np.divide(s[5] - d * e, b, out=f)
    np.sqrt(s[2] - e * e - f * f, out=c)
    return out


def lower_product(x: Array, y: Array) -> Array:
    """Return x y for lower triangular x and y."""
    out = np.empty_like(y)
    np.multiply(x[:3], y[:3], out=out[:3])
    np.multiply(x[3:5], y[0], out=out[3:5])
    out[3] += x[1] * y[3]
    out[4] += x[5] * y[3]
    out[4] += x[2] * y[4]
    np.add(x[5] * y[1], x[2] * y[5], out=out[5])
    return out


def lower_solve(x: Array, y: Array) -> Array:
    """Return x⁻¹ y for lower triangular x and y."""
    out = np.empty(y.shape)
    np.divide(y[:3], x[:3], out=out[:3])
    np.divide(y[3] - x[3] * out[0], x[1], out=out[3])
    np.divide(y[4] - x[4] * out[0] - x[5] * out[3], x[2], out=out[4])
    np.divide(y[5] - x[5] * out[1], x[2], out=out[5])
    return out


def gram(x: Array) -> Array:
    """Return the symmetric x xᵀ for lower triangular x."""
    out = x * x
    out[1] += out[3]
    out[2] += out[4]
    out[2] += out[5]
    np.multiply(x[3:5], x[0], out=out[3:5])
    np.add(x[3] * x[4], x[1] * x[5], out=out[5])
    return out


def transposed_gram_factor(x: Array) -> Array:
    """Return the Cholesky factor of xᵀ x, computed from minors so that no digits cancel."""
    a, b, c, d, e, f = x
    minor, aa = d * f - e * b, a * a
    first = np.sqrt(aa + d * d + e * e)
    area = np.sqrt(minor * minor + aa * (b * b + f * f))
    out = np.empty_like(x)
    out[0] = first
    np.divide(area, first, out=out[1])
    np.divide(a * b * c, area, out=out[2])
    np.divide(d * b + e * f, first, out=out[3])
    np.divide(e * c, first, out=out[4])
    np.divide(c * (aa * f + d * minor), first * area, out=out[5])
    return out


class Spectrum:
    """Eigenvalues by the trigonometric formula, and matrix functions as quadratics in the matrix.

    Near a repeated eigenvalue the formula gives a gap only half its digits. That is harmless: the
    eigenvalues are the exact roots of a nearby polynomial, and interpolation depends on that alone.
    The argument is overwritten.
    """

    def __init__(self, s: Array) -> None:
        self.mean = (s[0] + s[1] + s[2]) * (1 / 3)
        s[:3] -= self.mean
        a, b, c, d, e, f = self.centred = s
        square = self._square = s * s
        dd, ee, ff = square[3:]
        square[0] += dd + ee
        square[1] += dd + ff
        square[2] += ee + ff
        determinant = a * (b * c - ff) - b * ee - c * dd
        ef = e * f
        determinant += 2 * d * ef
        np.subtract(ef, c * d, out=square[3])
        np.subtract(d * f, b * e, out=square[4])
        np.subtract(d * e, a * f, out=square[5])
        spread_squared = (square[0] + square[1] + square[2]) * (1 / 6) + _GAP_FLOOR
        spread = np.sqrt(spread_squared)
        determinant /= 2 * spread * spread_squared
        tangent = np.tan(np.arccos(determinant.clip(-1, 1, out=determinant)) * (1 / 3))
        cosine = spread / np.sqrt(1 + tangent * tangent)
        sine = np.sqrt(3) * tangent * cosine
        self._low, self._middle = -cosine - sine, sine - cosine
        self.lower_gap = 2 * sine + _GAP_FLOOR
        self.upper_gap = np.abs(3 * cosine - sine) + _GAP_FLOOR
        self.smallest = self.mean + self._low

    def function(self, at_smallest: Array, lower_rise: Array, upper_rise: Array) -> Array:
        """Return f(S), given f at the smallest eigenvalue and how much f rises over each gap."""
        slope = lower_rise / self.lower_gap
        curve = (upper_rise / self.upper_gap - slope) / (self.lower_gap + self.upper_gap)
        slope -= curve * self._middle
        out = self._square * curve
        out += self.centred * (slope - curve * self._low)
        out[:3] += at_smallest - slope * self._low
        return out

    def exponential(self, at_smallest: Array, lower_rise: Array, upper_rise: Array) -> Array:
        """Return exp(f(S)), with f given as for `function`."""
        base = np.exp(at_smallest)
        rise = base * np.expm1(lower_rise)
        return self.function(base, rise, (base + rise) * np.expm1(upper_rise))


def eigenvalues(s: Array) -> Array:
    """Return ascending eigenvalues `(3, n)` of matrices whose entries are of order 1.

    Repeated eigenvalues are accurate to 1e-8 of the largest.
    """
    spectrum = Spectrum(s.copy())
    middle = spectrum.smallest + spectrum.lower_gap
    return np.array([spectrum.smallest, middle, middle + spectrum.upper_gap])


def eigensystem(s: Array) -> tuple[Array, Array]:
    """Return ascending eigenvalues `(3, n)` and eigenvectors `(3, entry, n)`, to full precision.

    The most isolated eigenvector is a column of an adjugate; one plane rotation gives the other two.
    """
    mean = s[:3].mean(0)
    centred = s.copy()
    centred[:3] -= mean
    centred[:3] -= centred[:3].mean(0)  # or the mean's rounding error is left as a multiple of the identity
    size = np.abs(centred).max(0)
    centred /= np.where(size > 0, size, 1)
    centred[0, size == 0] = 1  # any axes will do for a multiple of the identity
    low, middle, high = eigenvalues(centred)
    top_isolated = high - middle >= middle - low
    a, b, c = centred[:3] - np.where(top_isolated, high, low)
    d, e, f = centred[3:]
    adjugate = np.array(
        [b * c - f * f, a * c - e * e, a * b - d * d, e * f - c * d, d * f - b * e, d * e - a * f]
    )
    isolated = np.take_along_axis(adjugate, ENTRY[:, adjugate[:3].argmax(0)], axis=0)
    x, y, z = isolated = isolated / norm(isolated)
    sign = np.copysign(1, z)
    k = -1 / (sign + z)
    u = np.array([1 + sign * x * x * k, sign * x * y * k, -sign * x])
    v = np.array([x * y * k, sign + y * y * k, -y])
    matrix = centred[ENTRY]
    mu, mv = np.einsum("ijn,jn->in", matrix, u), np.einsum("ijn,jn->in", matrix, v)
    angle = 0.5 * np.arctan2(2 * dot(u, mv), dot(u, mu) - dot(v, mv))
    cosine, sine = np.cos(angle), np.sin(angle)
    larger, smaller = cosine * u + sine * v, cosine * v - sine * u
    vectors = np.where(top_isolated, [smaller, larger, isolated], [isolated, smaller, larger])
    quotients = np.einsum("kin,kin->kn", np.einsum("ijn,kjn->kin", matrix, vectors), vectors)
    return mean + size * quotients, vectors
