"""The local update of a result after a brush stroke."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import samples
from helpers.progressive import progressive_run, task_of

from mdrgui.image import image_from_array
from mdrgui_engine.grid import parts
from mdrgui_engine.models import MODELS
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers.primal_dual import Descent

pytestmark = pytest.mark.filterwarnings("ignore:.*(axes look wrong|seems to be air)")


@pytest.mark.parametrize(("model", "alpha"), [("tv", 0.1), ("tv", 0.5), ("isotropic", 0.2)])
def test_the_energy_and_gap_of_a_local_update_are_those_of_the_whole(model, alpha, monkeypatch):
    """The stroke cuts a corner of the region, and paints beyond it."""
    monkeypatch.setattr(parts, "_LARGE", 20_000)
    task = task_of(
        image_from_array(samples.smooth_tensors((90, 70), 2, 0.05), "spd"),
        Settings(alpha, model, fill="guided"),
    )
    task.region[:, :3] = False
    before, stroke = (
        progressive_run(task)[0],
        replace(task, inpaint=task.inpaint.copy(), region=task.region.copy()),
    )
    stroke.inpaint[40:43, 1:12], stroke.region[44:46, 3:5] = True, False
    found = progressive_run(stroke, before)[0]
    iterate = found.iterate
    assert (found.iterations, found.converged, found.solved_locally) == (1, True, True)
    energy, gap = Descent(
        iterate.problem, MODELS[found.settings.model].parameters(found.settings), iterate
    ).totals()
    assert iterate.energy == pytest.approx(energy, rel=1e-9)
    assert gap / energy < 1.2e-6
    assert np.array_equal(found.values()[:, 55:], before.values()[:, 55:])
    from_the_data = list(Run(iterate.problem, task.settings))[-1]
    assert iterate.energy == pytest.approx(from_the_data.energy, rel=1e-5)


@pytest.mark.thorough
def test_a_stroke_whose_influence_reaches_everywhere_is_solved_everywhere(monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 10_000)
    values = samples.noise((60, 40, 1))
    values[30:32, 20:22] = 80
    task = task_of(image_from_array(values, "euclidean"), Settings(30))
    stroke = replace(task, inpaint=values[..., 0] == 80)
    found = progressive_run(stroke, progressive_run(task)[0])[0]
    assert found.converged
    np.testing.assert_allclose(found.values(), values[values != 80].mean(), atol=2e-3)


@pytest.mark.parametrize("painted", [np.s_[0, 0], (np.arange(20, 120),) * 2], ids=["background", "diagonal"])
def test_a_stroke_is_solved_locally_wherever_it_lies(painted, monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 50_000)
    task = task_of(image_from_array(samples.noise((140, 130, 2)), "euclidean"), Settings(0.1, fill="guided"))
    task.region[:12, :12] = False
    stroke = replace(task, inpaint=task.inpaint.copy())
    stroke.inpaint[painted] = True
    found = progressive_run(stroke, progressive_run(task)[0])[0]
    assert (found.solved_locally, found.converged, found.iterations) == (True, True, 1)
