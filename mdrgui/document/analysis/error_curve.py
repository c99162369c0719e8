"""The share of the error that is left, as a function of α, which is measured one value of α at a time.

1. Measure the automatic α.
2. Raise α in growing steps, until the harm is plain or the slider ends.
3. Narrow down where the harm begins.
4. Lower α from the automatic value to the start of the slider.

A value is skipped if one near it is known already, for example from the check of a result.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from mdrgui.document.state.check import HARM, trial_settings
from mdrgui.document.state.task import Task
from mdrgui.image import kind_of
from mdrgui_engine.arrays import Array
from mdrgui_engine.blas import single_threaded_blas
from mdrgui_engine.energies.problem import Problem
from mdrgui_engine.gain.trials import HalvesTrial, SteinTrial, trial_for
from mdrgui_engine.run import choose_alpha
from mdrgui_engine.settings import Settings

# Chosen by hand:
PLAIN_HARM = 1.3  # a share of the error left, beyond which no larger α is measured
_HIGHER, _LOWER = (
    (2, 4, 12, math.inf),
    (1 / 2, 1 / 5, 0),
)  # factors on the automatic α, up to the slider's ends
_NEAR = 1.2  # two values of α within this factor count as one
_NARROW = 1.6  # the factor on α within which the start of the harm is located


def _trial_settings(task: Task, alpha: float) -> Settings:
    return replace(trial_settings(task.settings, 0, converged=True), alpha=alpha)


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """What is known so far of the error that a task's model leaves at each α, when it is run to the end.

    automatic: the automatic α, or None until it is known.
    errors: the share of the error that is left at each measured α; None where the data cannot tell.
    """

    task: Task
    problem: Problem
    automatic: float | None = None
    errors: Mapping[float, float | None] = field(default_factory=dict)
    trial: HalvesTrial | SteinTrial | None = None  # kept, because it takes a while to prepare

    def holds_for(self, task: Task) -> bool:
        """Return whether `task` differs from the curve's own only in α, or in how it is solved.

        Halves are a sample of the whole scan, so their curve also holds for all parallel slices.
        """
        mine, its = self.task.only, task.only
        if isinstance(self.trial, HalvesTrial) and mine and its and mine.axis == its.axis:
            task = replace(task, only=mine)
        own, other = _trial_settings(self.task, 0), _trial_settings(task, 0)
        names = ("model", *own.in_use)
        return self.task.same_problem(task) and all(getattr(own, n) == getattr(other, n) for n in names)

    @property
    def points(self) -> list[tuple[float, float]]:
        """The measured (α, error left), by rising α. α = 0 has no place on a logarithmic scale."""
        return sorted((alpha, left) for alpha, left in self.errors.items() if alpha and left is not None)

    @property
    def cannot_tell(self) -> bool:
        return not self.points and self.next_alpha() is None and self.automatic is not None

    @property
    def is_complete(self) -> bool:
        return self.automatic is not None and self.next_alpha() is None

    def at(self, alphas: Array) -> Array:
        """Return the error left at these α by interpolation, or NaN outside the measured range.

        If the largest measured α does harm, every larger α is given the same error.
        """
        if not self.points:
            return np.full(len(alphas), np.nan)
        known, errors = np.array(self.points).T
        alphas = np.minimum(alphas, known[-1]) if errors[-1] > HARM else alphas
        inside = (known[0] <= alphas) & (alphas <= known[-1])
        places, distinct = np.unique(np.log(known), return_index=True)
        if len(places) == 1:
            return np.where(inside, errors[0], np.nan)
        between = PchipInterpolator(places, errors[distinct])(np.log(alphas.clip(known[0], known[-1])))
        return np.where(inside, between, np.nan)

    def with_point(self, alpha: float, error_left: float | None) -> "ErrorCurve":
        return replace(self, errors={**self.errors, alpha: error_left})

    def _wanted(self, automatic: float) -> Iterator[float]:
        """Yield the values of α that the curve should have, in the order of the module's steps."""
        low, high = kind_of(self.task.image).display.alphas
        yield (start := min(max(automatic, low), high))
        if not (points := self.points):
            return
        plain = min(
            (alpha for alpha, left in points if left > PLAIN_HARM and alpha >= start), default=math.inf
        )
        yield from (alpha for factor in _HIGHER if (alpha := min(start * factor, high)) < plain)
        for (below, before), (above, after) in pairwise(points):
            if before <= HARM < after and above > _NARROW * below and below < high and above > low:
                yield math.sqrt(below * above)
        yield from (max(start * factor, low) for factor in _LOWER)

    def next_alpha(self) -> float | None:
        """Return the α to measure next; None if there is none, or if the automatic α is not known yet."""
        wanted = () if self.automatic is None else self._wanted(self.automatic)
        return next(
            (new for new in wanted if not any(1 / _NEAR < a / new < _NEAR for a in self.errors)), None
        )

    @single_threaded_blas()
    def extended(self) -> "ErrorCurve":
        """Return the curve with its automatic α, or else with one more point. It takes about a second."""
        task, problem = self.task, self.problem
        if self.automatic is None:
            has_data = problem.measured.any()
            return replace(self, automatic=choose_alpha(problem, task.settings).alpha if has_data else 0.0)
        if (alpha := self.next_alpha()) is None:
            return self
        trial = self.trial or trial_for(problem, task.region)
        error_left = trial.measure(_trial_settings(task, alpha)).error_left
        return replace(self, trial=trial).with_point(alpha, error_left)
