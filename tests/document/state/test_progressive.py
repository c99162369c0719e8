"""The progressive solver previews the visible region first."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import samples
from helpers.progressive import progressive_run, task_of

import mdrgui
from mdrgui.document.state import progressive
from mdrgui.document.state.preview_buffer import PreviewBuffer
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Task
from mdrgui.image import image_from_array
from mdrgui_engine.fill import tiled
from mdrgui_engine.grid import parts
from mdrgui_engine.grid.tiling import PreviewObserver, PreviewTile
from mdrgui_engine.models import nonlocal_mmse
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import tiles

pytestmark = pytest.mark.filterwarnings("ignore:.*(axes look wrong|seems to be air)")


def test_a_large_pictures_holes_are_predicted_as_their_tiles_come_up(monkeypatch):
    image, holes = (
        mdrgui.load(samples.vectors((120, 30)).path, manifold="euclidean"),
        np.zeros((120, 30), bool),
    )
    holes[3::9, 4:7] = holes[20:50, 20] = True
    task = Task(image, Settings(0.1, fill="guided"), inpaint=holes)
    plain = task.problem()
    monkeypatch.setattr(parts, "_LARGE", 1000)
    for module in (tiles, tiled):
        monkeypatch.setattr(module, "TILE_CELLS", 450)
    problem, predicted = task.problem(), []
    observer = PreviewObserver(
        lambda piece: predicted.append(problem.uncertainty.any(1)), (np.s_[119:120, 0:30],)
    )
    list(Run(problem, task.settings, observer=observer))
    assert (predicted[0][111], predicted[0][3]) == (True, False)
    assert np.array_equal(problem.uncertainty > 0, holes)
    error, difference = (
        np.abs(plain.data.T - other)[~plain.measured].mean()
        for other in (image.values.reshape(-1, 4), problem.data.T)
    )
    assert difference < 0.1 * error


def test_a_new_alpha_takes_over_the_visible_groups_and_a_stroke_does_not(monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 20_000)
    made, plain = [], nonlocal_mmse.LocalFilter
    monkeypatch.setattr(nonlocal_mmse, "LocalFilter", lambda *given: made.append(given) or plain(*given))
    task = task_of(
        image_from_array(samples.smooth_tensors((12, 12, 40), 3, 0.05), "spd"), Settings(0.05, "nlmmse")
    )

    def preview_visible(task, problem, earlier=None):
        pieces = []
        own = progressive.ProgressiveSolver(task, None, problem, pieces.append)
        own.observer.visible_region = (np.s_[0:12, 0:12, 20:21],)
        if earlier:
            own.take_over(earlier)
        own.begin(None, False, lambda: True)
        return own, pieces[0].points

    stronger, problem = replace(task, settings=Settings(0.1, "nlmmse")), task.problem()
    first, weak = preview_visible(task, problem)
    second, strong = preview_visible(stronger, problem, first)
    assert len(made) == 1
    assert np.array_equal(strong, preview_visible(stronger, problem)[1])
    assert not np.allclose(strong, weak)
    stroke = replace(stronger, inpaint=np.broadcast_to(np.eye(12, dtype=bool)[..., None], (12, 12, 40)))
    assert np.array_equal(
        preview_visible(stroke, stroke.problem(), second)[1], preview_visible(stroke, stroke.problem())[1]
    )


def test_the_preview_buffer_has_each_voxels_newest_point():
    rng, preview, expected = np.random.default_rng(0), PreviewBuffer((5, 6), 2), np.full((5, 6, 2), np.nan)
    for revision in range(1, 40):
        box = tuple(slice(start, start + 3) for start in rng.integers(3, size=2))
        where = rng.random((3, 3)) < 0.5
        expected[box][where] = points = rng.random((where.sum(), 2))
        preview.add(revision, PreviewTile(box, where, points.T))
        if revision % 10 == 0:
            preview.keep_only(revision)
            expected[:] = np.nan
            expected[box][where] = points
        found = [
            np.full(2, np.nan) if (one := preview.at(voxel)) is None else one for voxel in np.ndindex(5, 6)
        ]
        np.testing.assert_array_equal(found, expected.reshape(-1, 2))


def test_the_papers_solvers_show_only_their_own_iterates(monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 1000)
    task = task_of(
        image_from_array(samples.smooth_tensors((60, 40), 2, 0.05), "spd"),
        Settings(0.1, solver="pdra", tol=1e-2),
    )
    before, pieces = progressive_run(task, visible_region=(np.s_[0:9, 0:9],))
    stroke = replace(task, inpaint=np.eye(60, 40, 38, bool))
    assert pieces == []
    assert np.array_equal(progressive_run(stroke, before)[0].values(), solve(stroke).values())
