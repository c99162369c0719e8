"""Steps and drift in a scan's gain, and volumes whose brightness contradicts their b-value.

Runs that were joined into one file may differ in gain, and a scanner's signal drifts as it warms up. A fit
would take either for diffusion. The unweighted volumes should all be equally bright, so they show the gain:

1. Measure each volume's *level*: the median, over bright voxels, of its log signal less that of the
   unweighted volumes. A gain is the same everywhere, so the differences between parts of the image give the
   level's error.
2. Model the log gain as a sum of terms: a linear drift, a quadratic drift, and steps between volumes. Add the
   best term for as long as it explains far more than chance would, both in all and in the unweighted volumes
   alone. The weighted volumes help to tell a step from a drift and to place it, once the differences between
   shells and between directions have been taken out of their levels.
3. Fit the terms' sizes to the unweighted volumes.

The scatter of the levels is unknown, so a model's cost is that of Student's t distribution: a few levels that
scatter widely prove little, unless the model explains them to within their errors.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.estimators.diffusion import b_unit, design_matrix, effective_b, shells, unweighted
from mdrgui_engine.estimators.scan import Scan

# All chosen by hand. Levels and gains are natural logarithms, so 0.01 is 1%.
_GRID_SAMPLE, _SAMPLE = (
    1 << 16,
    4000,
)  # the voxels that are searched for bright ones, and the most that are used
_PARTS, _LEAST_PART = 8, 8  # the parts of the image, and the fewest voxels in one
_SAME_B = 10  # in s/mm². Volumes this close to the lowest b differ from it by under 1% in tissue.
_LEAST_CHANGE = 0.01  # a smaller range of gains is not corrected
_LEAST_ERRORS = 0.003, 0.005  # of an unweighted and of a weighted volume's level
_ERROR_FREEDOM = 4  # the degrees of freedom with which those errors are known
_TERM_COST = 12.0  # −2 log likelihood that a term must save; the unweighted volumes alone must save half
_MID_RUN_COST = 6.0  # more for a step that does not coincide with an unweighted volume, as joins of runs do
_MOST_TERMS = 12
_AS_BRIGHT, _FAR_BRIGHTER = 0.05, 0.2  # differences of levels, in the search for a misplaced b = 0


class Levels(NamedTuple):
    """Each volume's level (step 1), which is NaN if it has no signal, and the error of an unweighted one."""

    of_volumes: Array
    error: float


class Gains(NamedTuple):
    """A scan's gains.

    factors: `(volumes,)`, relative to the first unweighted volume.
    steps: for each step, the first volume after it and the factor by which the gain changes there.
    drift: the range of the gain's drift, as a share.
    """

    factors: Array
    steps: tuple[tuple[int, float], ...] = ()
    drift: float = 0.0


def _references(bvals: Array, bvecs: Array) -> Array:
    """Return which volumes are unweighted, and so alike in b that they should be equally bright."""
    b = effective_b(bvals, bvecs)
    return unweighted(bvals) & (b <= b.min() + _SAME_B * b_unit(bvals))


def _medians(logs: Array) -> Array:
    """Return each row's median without its NaN entries, or NaN if most of them are NaN."""
    rising, counts = np.sort(logs, axis=1), np.count_nonzero(~np.isnan(logs), axis=1)
    middle = np.take_along_axis(rising, np.column_stack([(counts - 1) // 2, counts // 2]).clip(0), 1).mean(1)
    return np.where(2 * counts > logs.shape[1], middle, np.nan)


def levels_of(scan: Scan, bvals: Array, bvecs: Array) -> Levels | None:
    """Return the levels of the scan's volumes, or None if it has no unweighted volume or too few voxels."""
    references = _references(bvals, bvecs)
    if not references.any():
        return None
    stride = int(np.ceil(np.sqrt(scan.stored[..., 0].size / _GRID_SAMPLE)))
    part = (slice(None, None, stride),) * 2
    coarse = scan._replace(stored=scan.stored[part], blank=None if scan.blank is None else scan.blank[part])
    image = np.zeros(coarse.stored.shape[:-1])
    for volume in np.flatnonzero(
        references
    ):  # each over its mean, so that no gain changes the choice of voxels
        one = coarse.mean(np.arange(len(bvals)) == volume).clip(0)
        image += one / (one.mean() or 1)
    bright = (image > 0) & (image >= image.mean())
    bright.flat[np.flatnonzero(bright)] = np.arange(bright.sum()) % (bright.sum() // _SAMPLE + 1) == 0
    if bright.sum() < _PARTS * _LEAST_PART:
        return None
    values = coarse.signals(bright).values(slice(None))
    logs = np.log(np.where(np.isfinite(values) & (values > 0), values, np.nan))
    references &= ~np.isnan(_medians(logs))
    if not references.any():
        return None
    logs = (logs - logs[references].mean(0))[:, ~np.isnan(logs[references]).any(0)]
    if logs.shape[1] < _PARTS * _LEAST_PART:
        return None
    in_parts = [_medians(part) for part in np.array_split(logs[references], _PARTS, axis=1)]
    return Levels(_medians(logs), float(np.median(np.std(in_parts, axis=0, ddof=1))))


def _shell_numbers(b: Array) -> Array:
    counts = [count for _, count in shells(b)]
    return np.repeat(np.arange(len(counts)), counts)[np.argsort(np.argsort(b, kind="stable"))]


def misplaced_unweighted(levels: Levels, bvals: Array, bvecs: Array) -> tuple[Array, Array]:
    """Return the weighted volumes that look unweighted, and the unweighted volumes that then look weighted.

    A weighted volume looks unweighted if it is as bright as any unweighted one, and far brighter than its
    shell.
    """
    level, references = levels.of_volumes, _references(bvals, bvecs)
    shell, bright = _shell_numbers(effective_b(bvals, bvecs)), np.zeros(len(level), bool)
    weighted = ~unweighted(bvals) & ~np.isnan(level)
    for number in np.unique(shell[weighted]):
        members = weighted & (shell == number)
        above = level[members] - np.median(level[members])
        bright[members] = above > _FAR_BRIGHTER + 3 * np.median(np.abs(above))
    bright &= level > np.nanmax(level[references]) - _AS_BRIGHT
    dim = references & (level < level[bright].max(initial=-np.inf) - _FAR_BRIGHTER)
    return np.flatnonzero(bright), np.flatnonzero(dim)


def _without(columns: Array, others: Array) -> Array:
    """Return the columns less their least-squares fits by the `others`."""
    return columns - others @ np.linalg.lstsq(others, columns, rcond=1e-8)[0]


def _is_steady(series: Array) -> Array:
    """Return which entries are in line with their neighbours. A step is, and a dropout is not."""
    apart = np.abs(series - ndimage.median_filter(series, 5, mode="mirror"))
    return apart <= max(5 * np.median(np.abs(np.diff(series))), 10 * _LEAST_ERRORS[1])


class _Series(NamedTuple):
    """The levels of the unweighted or of the weighted volumes, and the terms that may explain them.

    products: the inner products of all columns. Column 0 has the levels, and each other column is a term.
    freedom: the levels' degrees of freedom.
    """

    products: Array
    freedom: int

    @classmethod
    def of(cls, columns: Array, usual: Array, error: float) -> "_Series":
        """Remove the `usual` columns, which model what differs between volumes at a constant gain."""
        scaled = _without(columns, usual) / error
        return cls(scaled.T @ scaled, len(columns) - int(np.linalg.matrix_rank(usual)))

    def costs(self, models: Array, sizes: Array) -> Array:
        """Return −2 log likelihood, but for a constant. A row of `models` lists its terms' columns."""
        explained = np.einsum("mij,mj->mi", self.products[models[:, :, None], models[:, None]], sizes)
        squares = self.products[0, 0] + np.einsum("mi,mi->m", explained - 2 * self.products[0, models], sizes)
        return (self.freedom + _ERROR_FREEDOM) * np.log1p(squares.clip(0) / _ERROR_FREEDOM)


def _sizes(first: _Series, second: _Series, models: Array) -> Array:
    """Fit each model's terms to the `first` series. The `second` decides only what the first leaves open."""
    pairs = models[:, :, None], models[:, None]
    normal = first.products[pairs] + 1e-6 * (second.products[pairs] + np.eye(models.shape[1]))
    sides = first.products[0, models] + 1e-6 * second.products[0, models]
    return np.linalg.solve(normal, sides[..., None])[..., 0]


def _chosen_terms(first: _Series, second: _Series, prices: Array, gaps: Array, most: int) -> list[int]:
    """Return the columns of the terms that stand clear of chance (step 2).

    prices: what each column costs.
    gaps: a number for each column. No two terms of a model may have the same.
    """

    def best_of(models: Array) -> tuple[list[int], float, float]:
        """Return the cheapest model, its cost, and the cost of the first series alone."""
        sizes = _sizes(first, second, models)
        own = first.costs(models, sizes)
        costs = own + second.costs(models, sizes) + prices[models].sum(1)
        return models[k := costs.argmin()].tolist(), costs[k], own[k]

    def extended(terms: list[int]) -> tuple[list[int], float, float]:
        free = np.flatnonzero(np.isfinite(prices) & ~np.isin(gaps, gaps[terms]))
        return best_of(np.array([[*terms, k] for k in free]))

    best, least, unexplained = best_of(np.zeros((1, 0), int))
    terms = best
    # One term may explain little until others join it, as with three runs. So the search looks three ahead.
    while len(terms) < min(most, len(best) + 3):
        terms, cost, own = extended(terms)
        for _ in terms[1:]:  # the earlier terms were chosen without the new one, so choose each again
            terms, cost, own = extended(terms[1:])
        if cost < least and own < unexplained - _TERM_COST / 2:
            best, least = terms, cost
    return best


@single_threaded_blas()
def estimate_gains(levels: Levels, bvals: Array, bvecs: Array, volumes: Array, count: int) -> Gains:
    """Return the gains of all `count` volumes of a file, from the levels and gradients of these `volumes`."""
    level, measured = levels.of_volumes, ~np.isnan(levels.of_volumes)
    references = _references(bvals, bvecs) & measured
    at, others = volumes[references], np.flatnonzero(measured & ~references)
    groups = int(np.count_nonzero(np.diff(np.flatnonzero(references)) > 1)) + 1
    if groups < 2 or len(others) < 2 or np.ptp(level[references]) < _LEAST_CHANGE:
        return Gains(np.ones(count))
    time, starts = np.linspace(0, 1, count), np.arange(at[0] + 1, at[-1] + 1)
    table = np.column_stack([np.zeros(count), time, time * (1 - time), np.arange(count)[:, None] >= starts])
    table[volumes, 0] = level
    # Runs begin with an unweighted volume, unless the file shows that they end with one.
    joins = at + (references[-1] and not references[0])
    prices = np.r_[np.inf, 0, 0, _MID_RUN_COST * ~np.isin(starts, joins)] + _TERM_COST
    design, shell = design_matrix(bvals, bvecs)[others, :6], _shell_numbers(effective_b(bvals, bvecs)[others])
    usual, rows = (
        np.column_stack([design / np.abs(design).max(), np.eye(shell.max() + 1)[shell]]),
        table[volumes[others]],
    )
    steady = _is_steady(_without(rows[:, 0], usual))
    first = _Series.of(table[at], np.ones((len(at), 1)), max(levels.error, _LEAST_ERRORS[0]))
    second = _Series.of(rows[steady], usual[steady], _LEAST_ERRORS[1])
    gaps = np.r_[-3, -2, -1, at.searchsorted(starts)]  # one step at most between two unweighted volumes
    terms = sorted(_chosen_terms(first, second, prices, gaps, min(groups - 1, _MOST_TERMS)))
    sizes = _sizes(first, second, np.array([terms], int))[0]
    logs = table[:, terms] @ sizes
    if np.ptp(logs) < _LEAST_CHANGE:
        return Gains(np.ones(count))
    steps = tuple(
        (int(starts[k - 3]), float(np.exp(size))) for k, size in zip(terms, sizes, strict=True) if k > 2
    )
    drift = table[:, terms] @ np.where(np.less(terms, 3), sizes, 0)
    return Gains(np.exp(logs - logs[at[0]]), steps, float(-np.expm1(-np.ptp(drift))))
