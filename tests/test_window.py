"""The main job, in the real window."""

import csv
import shlex
import threading
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from driver import RIGHT, Driver, Modifier, pixels_of, pump, ticking, wait
from PIL import Image
from PyQt6.QtCore import QEvent, QMimeData, QPointF, Qt, QTimer, QUrl
from PyQt6.QtGui import QDropEvent
from PyQt6.QtWidgets import QApplication
from support import LOWER, components, random_spd, shared, small_brain, write_fsl, write_nifti

import mdrgui
from mdrgui.document.state.solver_result import solve
from mdrgui.document.state.task import Slice, Task
from mdrgui.document.storing.examples import PRESETS
from mdrgui.window.controls.compare_dialog import CompareDialog
from mdrgui.window.files.convention_dialog import ConventionDialog
from mdrgui_engine.arrays import in_blocks
from mdrgui_engine.run import Run
from mdrgui_engine.settings import Settings

RAS = np.diag([2.0, 2, 2, 1])


def colourful(pixels):
    return (np.ptp(pixels, axis=-1) > 60).mean()


@pytest.fixture
def scan(user):
    user.open(path := write_fsl(Path("scan.nii.gz"), small_brain((12, 11, 4)), RAS), settle=False)
    user.window.controls.solver.setCurrentText("Primal-dual")
    user.window.controls.sliders["alpha"].field.setValue(0.1)
    user.settle()
    return path


def test_open_run_tune_paint_and_export(user, qtbot, answers):
    qtbot.mouseClick(user.window.welcome.buttons["phantom"], Qt.MouseButton.LeftButton)
    user.finish_jobs()
    user.settle()
    controls, (before, after) = user.window.controls, map(pixels_of, user.panes)
    assert controls.solver.itemText(0) == controls.solver.currentText() == "PDRA"
    assert min(colourful(before), colourful(after)) > 0.1
    assert "Error to the truth" in controls.status.text()
    wait(
        lambda: (
            user.window.plots.energy.getData()[0] is not None
            and len(user.window.plots.change.getData()[0]) == user.document.result.iterations
        )
    )

    qtbot.keyClick(controls.sliders["alpha"].slider, Qt.Key.Key_PageUp)
    user.settle()
    assert user.document.result.settings.alpha == controls.sliders["alpha"].field.value() > 0.1
    assert np.array_equal(pixels_of(user.panes[0]), before)
    assert np.abs(pixels_of(user.panes[1]) - after).mean() > 0.5

    controls.solver.setCurrentText("Primal-dual")
    user.do("brush")
    user.drag((20, 30), (30, 34))
    user.settle()
    painted = user.document.masks.inpaint
    assert f"{painted.sum()} missing" in user.window.status.counts.text()
    x, y = (
        round(c) for c in (user.panes[0].to_position((25, 32)).x(), user.panes[0].to_position((25, 32)).y())
    )
    assert np.ptp(pixels_of(user.panes[0])[y - 4 : y + 5, x - 4 : x + 5], axis=(0, 1)).max() == 0
    assert colourful(pixels_of(user.panes[1])[y - 4 : y + 5, x - 4 : x + 5]) > 0.2

    answers += [("out", "NIfTI for MRtrix (*.nii.gz)"), ticking("one_slice")]
    user.do("export")
    user.finish_jobs()
    assert "Only slice z=4" in user.window.status.message.text()
    original, exported = mdrgui.load("example:phantom").values, mdrgui.load("out.nii.gz")
    predicted = solve(
        Task(user.document.image, Settings(0, fill="guided"), None, painted, Slice(2, 4))
    ).values()
    expected = mdrgui.restore(predicted[:, :, 4], user.document.settings.alpha)
    assert exported.convention == "mrtrix"
    np.testing.assert_allclose(exported.values[:, :, 4], expected.values, atol=3e-6)
    assert np.array_equal(exported.values[:, :, 3], original[:, :, 3])


@pytest.mark.parametrize(
    ("name", "minimum"),
    [("camino/CaminoSlice28.mat", 188.769658), ("brain/fsl_ortho_tensor.nii.gz", 97.979859)],
)
def test_real_scans_reach_their_minimum(user, name, minimum):
    user.open(shared(name), settle=False)
    wait(lambda: user.document.result)
    user.window.controls.sliders["alpha"].field.setValue(0.05)
    user.window.controls.fill.setCurrentText("By the model")
    user.window.controls.solver.setCurrentText("Primal-dual")
    user.settle()
    assert user.document.result.iterate.energy == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("name", PRESETS)
def test_every_example_runs_and_is_drawn(user, name):
    user.do(f"example:{name}")
    user.finish_jobs()
    wait(lambda: user.document.result and user.document.result.iterations > 2)
    user.runner.set_running(False)
    user.drawn()
    assert len(user.panes) == (4 if name == "retina" else 2)
    assert all(pixels_of(pane).std() > 15 for pane in user.panes)


def test_pause_step_reset_and_warm_start(user, scan):
    user.window.controls.solver.setCurrentText("PDRA")
    user.do("reset")
    user.drawn()
    assert user.panes[1].remark == "press Run"
    assert np.array_equal(user.panes[0].pixels, user.panes[1].pixels)
    for count in (1, 2):
        user.do("step")
        wait(lambda: user.document.result and user.document.result.iterations == count)  # noqa: B023
    cold = user.document.result.convergence[0][1]
    user.do("run")
    user.settle()
    assert user.document.result.converged
    best = user.document.result.iterate.energy
    user.window.controls.sliders["eta"].field.setValue(0.6)
    wait(lambda: user.document.is_final)
    assert user.document.result.convergence[0][1] - best < 0.01 * (cold - best)
    user.runner.set_running(False)
    user.window.controls.sliders["alpha"].field.setValue(0.3)
    assert user.panes[1].remark == "out of date"


def test_the_solver_is_not_on_the_windows_thread(user, monkeypatch):
    threads, advance = set(), Run.__next__
    monkeypatch.setattr(Run, "__next__", lambda run: threads.add(threading.get_ident()) or advance(run))
    user.open("example:inpainting")
    assert len(threads) == 1
    assert threading.get_ident() not in threads


def test_the_whole_volume_with_auto_alpha_and_another_model(user, scan):
    controls = user.window.controls
    controls.scope.setCurrentText("Whole volume")
    controls.auto.click()
    controls.model.setCurrentText("Nonlocal MMSE")
    user.settle()
    expected = mdrgui.restore(mdrgui.load(scan), model="nlmmse")
    assert controls.sliders["alpha"].field.value() == pytest.approx(expected.alpha)
    assert np.array_equal(user.document.result.values(), expected.values)
    result = user.document.result
    user.wheel(-1)
    user.do("coronal")
    user.settle()
    assert user.document.shown.iterate is result.iterate


def test_mask_tools_are_one_undo_step_each(user, scan):
    def here():
        return user.document.mask_here("inpaint").copy()

    history, earlier = [here()], user.document.undo_title

    def step(count):
        history.append(here())
        assert history[-1].sum() == count

    user.window.menus.brush_width.setValue(1)
    user.do("brush")
    user.drag((2, 2), (8, 2), (8, 8), (2, 8), (2, 2))
    step(24)
    user.do("fill")
    user.drag((5, 5))
    step(49)
    user.do("eraser")
    user.drag((5, 5), (500, 5))
    step(45)
    user.do("rectangle")
    user.drag((2, 2), (3, 3), modifiers=Modifier.ShiftModifier)
    step(41)
    user.do("lasso")
    user.drag((9.5, -3), (11.5, -3), (11.5, 1.5), (9.5, 1.5), pane=1)
    step(45)
    user.do("invert")
    step(121 - 45)
    for name, states in (("undo", history[-2::-1]), ("redo", history[1:])):
        for state in states:
            user.do(name)
            assert np.array_equal(here(), state)
        assert getattr(user.document, f"{name}_title") == {"undo": earlier, "redo": ""}[name]
    assert not user.window.menus.actions["redo"].isEnabled()


def test_copying_to_the_next_slice_adds(user, scan):
    user.window.menus.brush_width.setValue(1)
    user.do("brush")
    user.drag((3, 3))
    user.do("previous")
    user.drag((6, 6))
    user.do("copy")
    assert np.argwhere(user.document.masks.inpaint).tolist() == [[3, 3, 2], [6, 6, 1], [6, 6, 2]]


def test_outliers_are_found(user):
    values = random_spd((12, 12), spread=0.03)
    values[4, 7] *= 9
    np.save("a.npy", values)
    user.open("a.npy")
    user.do("outliers")
    assert np.argwhere(user.document.masks.inpaint).tolist() == [[4, 7]]


def test_a_region_limits_the_restoration_and_is_exported(user, scan, answers):
    user.window.menus.kind.setCurrentText("Region")
    user.do("rectangle")
    user.drag((2, 2), (5, 4))
    user.settle()
    assert (user.document.result.values() != user.document.image.values).any((3, 4)).sum() == 12
    answers += ["region.nii.gz"] * 2
    user.do("export_mask")
    user.window.menus.kind.setCurrentText("Inpaint")
    user.do("import_mask")
    user.finish_jobs()
    written = nib.load("region.nii.gz")
    assert (written.get_data_dtype(), written.affine.tolist(), written.get_fdata().sum()) == (
        np.uint8,
        RAS.tolist(),
        12,
    )
    assert np.array_equal(user.document.masks.inpaint, written.get_fdata())


def test_hovering_reads_out_the_voxel(user, scan):
    user.mouse(QEvent.Type.MouseMove, user.panes[1], user.panes[1].to_position((3, 4)))
    place, before, after = (line.text() for line in user.window.viewer.readout)
    assert place == "Voxel 3, 4, 2 at 6.0, 8.0, 4.0 mm: known"
    for text, values in ((before, user.document.image.values), (after, user.document.result.values())):
        assert f"MD {np.trace(values[3, 4, 2]) / 3:.3g} mm²/s" in text


def test_the_cameras_are_linked(user, scan):
    user.do("reset")
    user.wheel(3, Modifier.ControlModifier, QPointF(60, 80))
    user.drag((3, 3), (4, 5), button=RIGHT, pane=1)
    user.drawn()
    assert user.document.view.zoom > 1.5
    assert np.array_equal(user.panes[0].pixels, user.panes[1].pixels)


def test_a_dropped_file_opens_and_a_bad_one_leaves_the_work(user, scan):
    Path("<b>bad.nii").write_text("nonsense")
    document = user.document
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(Path("<b>bad.nii").absolute()))])
    user.window.dropEvent(
        QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, Modifier.NoModifier)
    )
    user.finish_jobs()
    (message,) = user.messages()
    assert "<b>bad.nii: truncated or not NIfTI" in message
    assert user.document is document


def test_a_failed_export_and_a_failed_run_are_dialogs(user, scan, answers, monkeypatch):
    answers.append("nowhere/out.nii")
    user.do("export")
    user.finish_jobs()
    assert "folder does not exist" in user.messages()[0]
    with monkeypatch.context() as patch:
        patch.setattr(Run, "__next__", lambda run: np.empty(1 << 50))
        user.window.controls.sliders["alpha"].field.setValue(0.2)
        wait(lambda: not user.runner.running)
    assert "Out of memory" in user.messages()[0]
    user.do("run")
    user.settle()
    assert user.document.result.converged


def test_the_window_asks_for_a_variable_or_a_grid(user, answers):
    np.savez("two.npz", a=small_brain(), b=2 * small_brain())
    mdrgui.save(small_brain(), "dt.Bdouble")
    Path("dt.Bdouble.json").unlink()
    answers += ["b", "7x6x5"]
    for name, factor in (("two.npz", 2), ("dt.Bdouble", 1)):
        user.open(name)
        assert np.array_equal(user.document.image.values, factor * small_brain())


def test_the_reading_can_be_changed_with_a_preview(user):
    write_nifti(Path("a.nii"), components(small_brain(), LOWER), RAS)
    user.open("a.nii")
    user.do("orthogonal")  # the preview has one plane all the same
    assert "Read as dipy" in user.window.viewer.data_source.notes.text()
    pictures = []

    def choose():
        dialog = user.window.findChild(ConventionDialog)
        for change in (
            lambda: None,
            lambda: dialog.tool.setCurrentText("ants"),
            dialog.flips["flip-z"].click,
        ):
            change()
            wait(lambda: dialog.ok.isEnabled() and not dialog.preview.outdated)
            pictures.append(dialog.preview.pixels.tobytes())
        dialog.ok.click()

    QTimer.singleShot(0, choose)
    user.window.viewer.data_source.change.click()
    user.finish_jobs()
    assert len(set(pictures)) == 3
    assert user.document.image.convention == "ants,flip-z"


def test_sigma_and_rho_are_live(user):
    user.open("example:structure", settle=False)
    user.window.controls.blurs["rho"].field.setValue(1.2)
    user.finish_jobs()
    assert np.array_equal(user.document.image.values, mdrgui.load("example:structure", rho=1.2).values)
    wait(lambda: user.document.shown)


def test_comparing_solvers(user, scan, answers):
    user.do("compare")
    dialog = user.window.findChild(CompareDialog)
    wait(lambda: not dialog.jobs.busy)
    assert all(len(curves[3].getData()[0]) > 2 for curves in dialog.curves.values())
    answers.append("table.csv")
    dialog.save.click()
    dialog.close()
    with Path("table.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["solver"] for row in rows] == ["PDRA", "CPPA", "HQMA", "Primal-dual"]
    assert [float(row["energy"]) for row in rows] == pytest.approx(
        [user.document.result.iterate.energy] * 4, rel=1e-3
    )


def test_copy_as_command_repeats_the_run(user, scan, cli):
    user.do("brush")
    user.drag((4, 4))
    user.settle()
    user.do("slice_command")
    user.finish_jobs()
    cli.ok(*shlex.split(QApplication.clipboard().text())[1:])
    np.testing.assert_allclose(
        mdrgui.load("scan_restored.nii.gz").values, user.document.result.values(), atol=2e-5
    )


def test_maps_figures_and_histograms(user, scan, answers):
    answers += ["fa.nii", "view.png", "view.svg"]
    user.window.menus.menus["maps"].aboutToShow.emit()
    user.window.menus.menus["maps"].actions()[0].trigger()
    user.do("figure")
    user.do("figure")
    user.finish_jobs()
    assert nib.load("fa.nii").shape == (12, 11, 4)
    with Image.open("view.png") as picture:
        assert picture.width == 3200
        assert '"alpha": 0.1' in picture.info["Description"]
    assert Path("view.svg").read_text().count("<path") > 2 * 121
    user.window.plots.setCurrentIndex(1)
    wait(lambda: "FA, mean" in user.window.plots.histograms[0].plotItem.titleLabel.text)
    known = user.document.result.finished()
    before, after = (
        one.map("fa")[known].mean() for one in (user.document.image, user.document.result.restored())
    )
    assert user.window.plots.histograms[0].plotItem.titleLabel.text.endswith(
        f"{before:.3g} before, {after:.3g} after ({after / before - 1:+.1%})"
    )


def test_a_project_reopens_whole(user, scan, answers):
    user.do("brush")
    user.drag((4, 4), (7, 5))
    user.do("zoom_in")
    user.settle()
    document, pictures = user.document, [pixels_of(pane) for pane in user.panes]
    answers += ["Cancel", "Save", "work"]
    user.do("close")
    assert user.document is document
    user.do("close")
    assert user.window.pages.currentWidget() is user.window.welcome
    scan.unlink()
    user.window.menus.menus["recent"].aboutToShow.emit()
    user.window.menus.menus["recent"].actions()[0].trigger()
    user.finish_jobs()
    user.settle()
    user.do("brush")  # its outline is in the pictures
    assert (user.document.is_final, user.document.unsaved, user.runner.report) == (True, False, None)
    assert (user.document.settings, user.document.view) == (document.settings, document.view)
    assert all(
        np.abs(pixels_of(pane) - picture).max() <= 1
        for pane, picture in zip(user.panes, pictures, strict=True)
    )


def test_work_is_recovered_and_the_layout_remembered(user, scan, answers):
    user.do("brush")
    user.drag((4, 4))
    user.do("light")
    user.window.plots.parent().close()
    user.window.recovery.save()
    wait(lambda: not user.window.recovery.jobs.busy)
    other = Driver(show=False)
    assert not other.window.recovery.abandoned()  # its window is alive
    other.close()
    painted = user.document.masks.inpaint
    user.window._keep_work = True
    user.window.close()

    later = Driver()
    answers.append("Open")
    assert later.window.opener.offer_recovery()
    later.finish_jobs()
    pump()
    assert np.array_equal(later.document.masks.inpaint, painted)
    assert (later.document.unsaved, later.document.view.theme) == (True, "light")
    assert (later.window.tabs.isVisible(), later.window.plots.isVisible()) == (True, False)
    later.close()
    assert not later.window.recovery.abandoned()


def test_reset_cancels_a_long_iteration(user, monkeypatch):
    """The solver is held inside an iteration, where only a checkpoint can get it out."""
    inside, left = threading.Event(), threading.Event()

    def endless(run):
        inside.set()
        try:
            while True:
                in_blocks(lambda block: time.sleep(0.001), 1)
        finally:
            left.set()

    monkeypatch.setattr(Run, "__next__", endless)
    user.open("example:phantom", settle=False)
    wait(inside.is_set)
    user.do("reset")
    wait(left.is_set)
    assert (user.document.result, user.runner.busy) == (None, False)


def test_an_empty_slice_leaves_the_choice_of_alpha_open(user):
    tensors = small_brain((12, 11, 4))
    tensors[:, :, 2] = 0
    user.open(write_fsl(Path("a.nii"), tensors, RAS))
    assert (user.document.settings.alpha, user.document.is_final) == ("auto", True)
    user.do("next")
    user.settle()
    assert (
        user.document.settings.alpha
        == solve(Task(user.document.image, Settings(), only=Slice(2, 3))).settings.alpha
    )
