"""A large result comes about in sight first, is mended around a stroke, and is exported whole."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import samples
from driver import wait
from hypothesis import given
from hypothesis import strategies as st
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QProgressDialog
from support import shared
from test_same_answer import live_run, moved
from test_window_edits import hold

import mdrgui
from mdrgui.document.state import progressive
from mdrgui.document.state.preview_buffer import PreviewBuffer
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Task
from mdrgui.document.storing.project import load_project, save_project
from mdrgui.image import grid_of, image_from_array
from mdrgui.render.colours import PENDING
from mdrgui.render.readout import describe_voxel
from mdrgui.window.files import finishing
from mdrgui.window.files.export_dialog import ExportDialog
from mdrgui_engine.fill import tiled
from mdrgui_engine.grid import parts
from mdrgui_engine.grid.tiling import PreviewObserver, PreviewTile, outward, tiles_of
from mdrgui_engine.models import MODELS, nonlocal_mmse
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings
from mdrgui_engine.solvers import tiles
from mdrgui_engine.solvers.primal_dual import Descent

pytestmark = pytest.mark.filterwarnings("ignore:.*(axes look wrong|seems to be air)")
GRID = (26, 24, 28)


def task_of(image, settings):
    return Task(image, settings, np.ones(grid_of(image), bool), np.zeros(grid_of(image), bool))


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(8, 3000))
def test_tiles_cover_a_box_once(shape, cells):
    count = np.zeros([length + 2 for length in shape], int)
    for tile in tiles_of(box := tuple(slice(2, 2 + length) for length in shape), cells):
        count[tile] += 1
        assert 0 < count[tile].size <= 4 * cells
    assert (count[box] == 1).all()
    assert count.sum() == count[box].size


def test_the_order_follows_the_sight_as_it_moves():
    observer = PreviewObserver(print, (np.s_[42:43,],))
    order = outward(tiles_of(np.s_[0:100,], 10), observer)
    assert [next(order)[0][0].start for _ in range(3)] == [40, 30, 50]
    observer.visible_region = (np.s_[99:100,],)
    assert [batch[0][0].start for batch in order] == [90, 80, 70, 60, 20, 10, 0]


@pytest.mark.parametrize("model", ["tv", "nlmmse"])
def test_a_look_at_a_real_brain_is_within_three_per_cent(model):
    task = task_of(mdrgui.load(shared("repeats/canon/dwi.nii.gz")), Settings(0.05, model, tol=1e-2))
    whole, pieces = live_run(task, visible_region=(np.s_[0:80, 0:80, 22:23],))
    assert moved(whole, pieces[0].points, whole.finished() & (np.arange(40) == 22)) < 0.03


@pytest.mark.parametrize(("model", "alpha"), [("tv", 0.1), ("tv", 0.5), ("isotropic", 0.2)])
def test_the_energy_and_gap_of_a_mended_stroke_are_those_of_the_whole(model, alpha, monkeypatch):
    """The stroke cuts a corner of the region, and paints beyond it."""
    monkeypatch.setattr(parts, "_LARGE", 20_000)
    task = task_of(
        image_from_array(samples.smooth_tensors((90, 70), 2, 0.05), "spd"),
        Settings(alpha, model, fill="guided"),
    )
    task.region[:, :3] = False
    before, stroke = live_run(task)[0], replace(task, inpaint=task.inpaint.copy(), region=task.region.copy())
    stroke.inpaint[40:43, 1:12], stroke.region[44:46, 3:5] = True, False
    found = live_run(stroke, before)[0]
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


def test_a_stroke_whose_influence_reaches_everywhere_is_solved_everywhere(monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 10_000)
    values = samples.noise((60, 40, 1))
    values[30:32, 20:22] = 80
    task = task_of(image_from_array(values, "euclidean"), Settings(30))
    stroke = replace(task, inpaint=values[..., 0] == 80)
    found = live_run(stroke, live_run(task)[0])[0]
    assert found.converged
    np.testing.assert_allclose(found.values(), values[values != 80].mean(), atol=2e-3)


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
        monkeypatch.setattr(module, "_CELLS", 450)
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


@pytest.fixture
def volume(user, monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 50_000)
    user.open(samples.diffusion(GRID).path)
    user.document.set_settings(alpha=0.05)
    user.document.set_whole_volume(True)
    user.settle()
    return user.document


def test_the_slice_in_sight_comes_first_and_scrolling_moves_the_sight(user, volume, monkeypatch):
    go, earlier = hold(monkeypatch, progressive, "Run"), volume.result
    volume.set_settings(alpha=0.1)
    wait(lambda: volume.preview)
    user.drawn()
    assert np.flatnonzero(volume.preview.revisions.any((0, 1))).tolist() == [14]
    assert ([pane.remark for pane in user.panes], volume.result) == (["", "provisional"], earlier)
    assert describe_voxel(user.window.controller.scene, np.array([9, 9]))[2].endswith("provisional")
    volume.go_to_slice(3)
    wait(lambda: volume.preview.revisions[..., 3].any())
    previewed = volume.preview.revisions > 0
    points = volume.preview.points(volume.preview.rows[previewed])
    go.set()
    user.settle()
    assert (volume.preview, user.panes[1].remark) == (None, "")
    assert moved(volume.result, points, previewed) < 0.03


def test_a_new_alpha_takes_over_the_groups_in_sight_and_a_stroke_does_not(monkeypatch):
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


def test_a_draft_has_each_voxels_newest_point():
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


def test_what_a_paused_run_has_not_come_to_is_striped_and_is_not_exported(user, volume, monkeypatch):
    scene, offered = user.window.controller.scene, []
    go = hold(monkeypatch, progressive, "Run")
    volume.set_settings(alpha=0.1)
    wait(lambda: volume.preview)
    user.do("cancel")
    assert scene.draw_list(user.panes[1].role, 400, 400).striped is None
    volume.go_to_slice(3)
    user.drawn()
    assert 0.1 < (user.panes[1].pixels == PENDING).all(-1).mean() < 0.25
    assert describe_voxel(scene, np.array([9, 9]))[2].endswith("out of date")
    assert user.window.controls.status.text() == "Paused"
    monkeypatch.setattr(ExportDialog, "exec", lambda dialog: offered.append(not dialog.as_shown.isHidden()))
    assert not finishing.ready_to_export(user.window, user.window.controller.open, "a.npz")
    assert offered == [False]
    go.set()
    volume.set_settings(alpha=0.05)
    assert (volume.is_final, volume.preview) == (True, None)


@pytest.mark.parametrize("model", ["tv", "nlmmse"])
def test_after_strokes_an_export_and_a_project_give_what_a_command_does(user, volume, answers, model):
    volume.set_settings(model=model)
    user.settle()
    before = volume.result.values()
    user.do("brush")
    for row in (3, 4, 5):
        user.drag((3, row), (6, row))
        user.settle()
    for _ in range(2):  # the second is no longer among the kept results
        user.do("undo")
        user.settle()
    assert volume.result.solved_locally
    assert np.array_equal(volume.result.values()[:, 20:], before[:, 20:])
    expected = mdrgui.restore(
        volume.image, 0.05, model=model, fill="guided", tol=1e-4, inpaint=volume.masks.inpaint
    )
    save_project(volume.state, Path("a.mdrgui"))
    assert load_project(Path("a.mdrgui")).result.solved_locally
    assert np.array_equal(mdrgui.load("a.mdrgui").values, expected.values)
    volume.mark_saved(volume.state, Path("a.mdrgui"))
    answers.append("a.npz")
    user.do("export")
    user.finish_jobs()
    assert np.array_equal(mdrgui.load("a.npz").values, expected.values)
    assert (volume.is_final, volume.result.solved_locally, volume.unsaved) == (True, False, False)


def test_cancelling_an_export_keeps_the_mended_result(user, volume, answers, monkeypatch):
    user.do("brush")
    user.drag((3, 3))
    user.settle()
    solved_locally = volume.result
    hold(monkeypatch, finishing, "solve")
    QTimer.singleShot(20, lambda: user.window.findChild(QProgressDialog).reject())
    answers.append("a.npz")
    user.do("export")
    user.finish_jobs()
    assert (volume.result, volume.is_final, Path("a.npz").exists()) == (solved_locally, True, False)


def test_the_papers_solvers_show_only_their_own_iterates(monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 1000)
    task = task_of(
        image_from_array(samples.smooth_tensors((60, 40), 2, 0.05), "spd"),
        Settings(0.1, solver="pdra", tol=1e-2),
    )
    before, pieces = live_run(task, visible_region=(np.s_[0:9, 0:9],))
    stroke = replace(task, inpaint=np.eye(60, 40, 38, bool))
    assert pieces == []
    assert np.array_equal(live_run(stroke, before)[0].values(), solve(stroke).values())


@pytest.mark.parametrize("painted", [np.s_[0, 0], (np.arange(20, 120),) * 2], ids=["background", "diagonal"])
def test_a_stroke_is_mended_wherever_it_lies(painted, monkeypatch):
    monkeypatch.setattr(parts, "_LARGE", 50_000)
    task = task_of(image_from_array(samples.noise((140, 130, 2)), "euclidean"), Settings(0.1, fill="guided"))
    task.region[:12, :12] = False
    stroke = replace(task, inpaint=task.inpaint.copy())
    stroke.inpaint[painted] = True
    found = live_run(stroke, live_run(task)[0])[0]
    assert (found.solved_locally, found.converged, found.iterations) == (True, True, 1)


def test_a_run_that_was_cut_short_is_exported_as_a_command_gives_it(user, volume, answers):
    volume.set_settings(alpha=0.2, max_iter=2)
    user.settle()
    answers.append("a.npz")
    user.do("export")
    user.finish_jobs()
    assert np.array_equal(mdrgui.load("a.npz").values, solve(volume.task).values())
