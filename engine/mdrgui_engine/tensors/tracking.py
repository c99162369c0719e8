"""Deterministic tensor tractography, after Basser, Pajevic, Pierpaoli, Duda and Aldroubi (2000).

All streamlines advance together, from each seed in both directions:

1. Look half a step ahead along the last direction. This gives a midpoint rule of second order that needs only
   one interpolated tensor for each step.
2. Interpolate the tensors there trilinearly. Each is divided by its trace first, so that fluid does not
   outweigh the tissue beside it.
3. Step along the principal eigenvector. It is the adjugate of D − λ₁I applied to the last direction, which
   also gives it the right sign.
4. Stop where under half of the interpolation's weight is on tissue, FA is too low, or the turn is too sharp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from mdrgui_engine.arrays import Array, dot, in_blocks
from mdrgui_engine.errors import InputError
from mdrgui_engine.grid.parts import VOXELS_A_BLOCK
from mdrgui_engine.manifolds import sym3
from mdrgui_engine.settings import checked_number

_MOST_STEPS = 100_000  # of a streamline, which bounds the time and the memory. Chosen by hand.
# Each entry of a symmetric matrix's adjugate is a·b − c·d, for these components.
_MINORS = np.array([[1, 0, 0, 4, 3, 3], [2, 2, 1, 5, 5, 4], [5, 4, 3, 2, 1, 0], [5, 4, 3, 3, 4, 5]])


@dataclass(frozen=True)
class Limits:
    """The step length of streamlines, and the rules that end or discard them. Lengths are in mm.

    min_fa: the FA below which a streamline ends.
    max_angle: the largest angle between successive steps, in degrees.
    step: by default half of the smallest voxel spacing.
    min_length: shorter streamlines are discarded. By default it is three times the smallest voxel spacing.
    max_length: longer streamlines are cut around their seed. By default it is 1.5 times the grid's diagonal.
    """

    min_fa: float = 0.15
    max_angle: float = 45.0
    step: float | None = None
    min_length: float | None = None
    max_length: float | None = None

    def __post_init__(self) -> None:
        checked_number("min_fa", self.min_fa, 0, 1)
        checked_number("max_angle", self.max_angle, 0, 90, above=True)
        for name in ("step", "min_length", "max_length"):
            if (length := getattr(self, name)) is not None:
                checked_number(name, length, 0, above=name != "min_length")
        if self.max_length is not None and self.max_length < (self.min_length or 0):
            raise InputError("max_length is less than min_length; raise max_length or lower min_length")


class Streamlines(NamedTuple):
    """Streamlines, stored one after the other.

    points: `(m, 3)`, in voxel indices.
    counts: the number of points of each streamline.
    """

    points: Array
    counts: Array


class Field(NamedTuple):
    """Tensors on a grid, as a table of rows. A field made by `with_tensors` extends the earlier one's table.

    number: each voxel's row, on the grid padded by one voxel. It is 0 where there is no tensor.
    rows: `(n + 1, 8)`: the six components over the trace, a 1 that marks tissue, and padding. Row 0 is zeros.
    """

    number: Array
    rows: Array

    @classmethod
    def empty(cls, grid: tuple[int, ...]) -> "Field":
        return cls(np.zeros(np.add(grid, 2), np.int32), np.zeros((1, 8), np.float32))

    def with_tensors(self, where: Array, tensors: Array, part: tuple[slice, ...] = ()) -> "Field":
        """Return a copy with tensors `(n, 3, 3)` at the true voxels of `where`, a mask of the box `part`."""
        rows, parts = np.ones((len(tensors), 8), np.float32), sym3.from_matrices(tensors)
        rows[:, :6], number = (parts / parts[:3].sum(0)).T, self.number.copy()
        number[1:-1, 1:-1, 1:-1][part][where] = len(self.rows) + np.arange(len(rows))
        return Field(number, np.vstack([self.rows, rows]))

    def without(self, where: Array) -> "Field":
        """Return the field with no tensors in the mask `where`."""
        return self._replace(number=self.number * np.pad(~where, 1)) if where.any() else self


class _Tracker:
    def __init__(self, fields: Sequence[Field], to_voxels: Array, limits: Limits) -> None:
        field, self._layers = fields[-1], len(fields)  # each field is a layer of `_number`
        spacing, shape = np.linalg.norm(np.linalg.inv(to_voxels), axis=0), np.array(field.number.shape)
        step = limits.step or spacing.min() / 2
        shortest = 3 * spacing.min() if limits.min_length is None else limits.min_length
        longest = limits.max_length or max(1.5 * float(np.linalg.norm(spacing * (shape - 2))), shortest)
        self.least, self.most = max(int(np.ceil(shortest / step - 1e-9)), 1), int(longest / step + 1e-9)
        if self.most > _MOST_STEPS:
            raise InputError(f"a streamline could take {self.most:,} steps; give a longer step")
        self._number, self._rows = np.concatenate([one.number.ravel() for one in fields]), field.rows
        self._stride = (step * to_voxels).astype(np.float32)
        self._strides = np.array([shape[1] * shape[2], shape[2], 1])
        self._corners = (np.array(list(product((0, 1), repeat=3))) @ self._strides)[:, None]
        self._top = (shape[:, None] - 1.001).astype(np.float32)
        self._cosine = np.float32(np.cos(np.radians(limits.max_angle)))
        # FA² = 3/2 · s / (s + 1/3) for a trace of 1, where s is the squared norm of the trace-free part.
        self._least_square = max(limits.min_fa**2 / (4.5 - 3 * limits.min_fa**2), 1e-10)

    def _sample(self, places: Array, offsets: Array) -> tuple[Array, Array, Array]:
        """Interpolate at `places`, `(3, n)` on the padded grid. `offsets` select each place's field.

        Return the trace-free tensors, their squared norms, and a mask of where a streamline may continue.
        """
        places = np.minimum(np.maximum(places, 0), self._top)
        share, low = np.modf(places)
        low, (x, y, z) = low.astype(np.intp), np.array([1 - share, share]).swapaxes(0, 1)
        weights = ((x[:, None] * y)[:, :, None] * z).reshape(8, -1)
        rows = self._rows.take(self._number.take(self._corners + (self._strides @ low + offsets)), axis=0)
        mixed = np.ascontiguousarray((weights.T[:, None] @ rows.swapaxes(0, 1))[:, 0].T)
        parts = mixed[:6] / np.maximum(mixed[6], 0.1)
        parts[:3] -= 1 / 3
        squares = dot(parts, parts) + dot(parts[3:], parts[3:])
        return parts, squares, (mixed[6] >= 0.5) & (squares >= self._least_square)

    def _next_heading(self, parts: Array, squares: Array, heading: Array) -> Array:
        """Return the trace-free tensors' principal eigenvectors, signed like `heading` (step 3).

        `parts` is overwritten.
        """
        xx, yy, zz, xy, xz, yz = parts
        radius = np.sqrt(np.maximum(squares, 1e-12) / 6)
        determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - 2 * xz * yz) - yy * xz * xz
        cosine = np.minimum(np.maximum(determinant / (2 * radius**3), -1), 1)
        parts[:3] -= 2 * radius * np.cos(np.arccos(cosine) / 3)
        a, b, c, d = parts.take(_MINORS, axis=0)
        way = np.einsum("ijn,jn->in", (a * b - c * d).take(sym3.ENTRY, axis=0), heading)
        return way / np.maximum(np.sqrt(dot(way, way)), 1e-20)

    def follow(self, seeds: Array) -> list[Streamlines]:
        """Return the streamlines from these seeds, for each field."""
        start = np.tile(seeds.T.astype(np.float32) + 1, self._layers)
        layer, size = np.repeat(np.arange(self._layers), len(seeds)), len(self._number) // self._layers
        parts, _, going = self._sample(start, layer * size)
        start, layer, count = start[:, going], layer[going], int(going.sum())
        first = sym3.eigensystem(parts[:, going] + 1.0 * (np.arange(6) < 3)[:, None])[1][2].astype(np.float32)
        places, heading, alive = np.hstack([start, start]), np.hstack([first, -first]), np.arange(2 * count)
        offsets, move, trail = np.tile(layer * size, 2), self._stride @ heading, list[tuple[Array, Array]]()
        while len(alive) and len(trail) < self.most:
            parts, squares, going = self._sample(places + 0.5 * move, offsets)
            heading, last = self._next_heading(parts, squares, heading), heading
            going &= dot(heading, last) >= self._cosine
            if not going.all():
                state = places, heading, alive, offsets
                places, heading, alive, offsets = (array.compress(going, -1) for array in state)
            move = self._stride @ heading
            places = places + move
            trail.append((alive, places))
        steps = np.bincount(np.concatenate([alive[:0], *(alive for alive, _ in trail)]), minlength=2 * count)
        points, counts = self._joined(start, steps.reshape(2, count), trail)
        each = [counts[(layer == k) & (counts > 0)] for k in range(self._layers)]
        return list(map(Streamlines, np.split(points, np.cumsum([some.sum() for some in each])), each))

    def _joined(self, start: Array, steps: Array, trail: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Join each seed's backward half, the seed and its forward half. Return the points and their counts.

        `steps`, `(2, seeds)`, counts each half's steps. `trail` has, for each step, the halves that took it
        and their places. A streamline that is too long is cut around its seed.
        """
        steps[0] = np.minimum(steps[0], np.maximum(self.most - steps[1], self.most // 2))
        steps[1] = np.minimum(steps[1], self.most - steps[0])
        kept = steps.sum(0) >= self.least
        steps *= kept
        counts = steps.sum(0) + kept
        at_seed, points = counts.cumsum() - counts + steps[1], np.empty((counts.sum(), 3), np.float32)
        points[at_seed[kept]] = start.T[kept]
        if trail and kept.any():
            owner, places = (np.hstack(column) for column in zip(*trail, strict=True))
            taken = np.repeat(np.arange(1, len(trail) + 1), [len(alive) for alive, _ in trail])
            used = taken <= steps.ravel()[owner]
            index = np.tile(at_seed, 2)[owner] + np.where(owner < len(kept), taken, -taken)
            points[index[used]] = places.T[used]
        return points - 1, counts


def track(fields: Sequence[Field], to_voxels: Array, seeds: Array, limits: Limits) -> list[Streamlines]:
    """Return for each field the streamlines from `seeds`, `(n, 3)` in voxel indices.

    The last field must have been made from the others by `with_tensors`, because all are read from its table.
    For a few seeds, two fields take hardly longer than one. `to_voxels` is the matrix that converts mm along
    the tensors' axes to voxel indices.
    """
    tracker = _Tracker(fields, to_voxels, limits)
    found = in_blocks(lambda block: tracker.follow(seeds[block]), len(seeds), VOXELS_A_BLOCK)
    by_field = zip(*found, strict=True)
    return [Streamlines(*map(np.concatenate, zip(*blocks, strict=True))) for blocks in by_field]


def seeds_in(mask: Array, per_voxel: int = 1) -> Array:
    """Return `per_voxel` seeds in each voxel of the mask: its centre, then reproducible random places."""
    voxels = np.argwhere(mask)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(voxels), per_voxel, 3))
    offsets[:, 0] = 0
    return (voxels[:, None] + offsets).reshape(-1, 3)
