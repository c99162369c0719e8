"""Which values of α the error curve measures, and when it can be kept."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import samples

import mdrgui
from mdrgui.document.analysis.error_curve import PLAIN_HARM, ErrorCurve
from mdrgui.document.state.check import HARM
from mdrgui.document.state.task import Slice, Task
from mdrgui_engine.gain.trials import Measurement
from mdrgui_engine.settings import Settings


@pytest.fixture
def task():
    return Task(mdrgui.load(samples.dwi((24, 24, 4)).path), Settings(0.1), only=Slice(2, 1))


def completed(task, error_at, automatic=0.05):
    trial = SimpleNamespace(measure=lambda settings: Measurement(error_at(settings.alpha)))
    curve = ErrorCurve(task, task.problem(), automatic, trial=trial)
    while not curve.is_complete:
        curve = curve.extended()
    return curve


def test_a_few_points_locate_the_harm_and_end_where_it_is_plain(task):
    def error_at(alpha):
        return float(np.hypot(1 / (1 + 20 * alpha), 4 * alpha))

    curve, alphas = completed(task, error_at), np.geomspace(1e-3, 5, 500)
    assert 7 <= len(curve.points) <= 9
    assert curve.points[-1][0] == next(alpha for alpha, left in curve.errors.items() if left > PLAIN_HARM)
    harmful = alphas[curve.at(alphas) > HARM]
    assert (harmful[0], harmful[-1]) == (pytest.approx(0.25, rel=0.05), 5)


@pytest.mark.parametrize("automatic", [0, 0.05, 100])
@pytest.mark.parametrize("error_left", [0.5, 3.0])
def test_the_curve_covers_the_slider_whatever_the_automatic_alpha(task, automatic, error_left):
    curve = completed(task, lambda alpha: error_left, automatic)
    assert curve.at(np.array([1.3e-3, 0.1, 4])) == pytest.approx(error_left)


def test_data_that_cannot_tell_are_tried_once(task):
    curve = completed(task, lambda alpha: None)
    assert (curve.cannot_tell, len(curve.errors), np.isnan(curve.at(np.ones(1))).all()) == (True, 1, True)


def test_a_curve_holds_for_another_alpha_or_solver_and_with_halves_for_a_parallel_slice(task):
    curve = ErrorCurve(task, task.problem(), 0.05).extended()
    assert curve.trial.method == "halves"
    for settings, holds in (
        (Settings(2, solver="pdra", eta=3), True),
        (Settings(0.1, "huber"), False),
        (Settings(0.1, fill="guided"), False),
    ):
        assert curve.holds_for(replace(task, settings=settings)) == holds
    slices = (Slice(2, 2), Slice(0, 5), None)
    assert [curve.holds_for(replace(task, only=only)) for only in slices] == [True, False, False]
    assert not curve.holds_for(replace(task, inpaint=np.ones((24, 24, 4), bool)))
    other = replace(task, only=Slice(2, 2))
    assert ErrorCurve(other, other.problem(), 0.05).extended().errors == curve.errors
