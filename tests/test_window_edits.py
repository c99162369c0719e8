"""Where two of the window's features meet: readings, results, tables and what is lost on closing."""

import csv
import json
import shlex
import threading
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
from driver import pump, ticking, wait
from PyQt6.QtWidgets import QApplication
from support import ROOT, small_brain, write_fsl
from test_axes import LAS, bundles
from test_window import RAS

import mdrgui
from mdrgui.document.state.solver_result import solve
from mdrgui.document.storing import project
from mdrgui.document.storing.project import load_project
from mdrgui.formats.numpy_files import write_members
from mdrgui.image import data_source_of, meta_of
from mdrgui.render import figure
from mdrgui.render.context import PaneRole
from mdrgui.window.controls.regions_dialog import RegionsDialog
from mdrgui.window.execution import open_document
from mdrgui_engine.progress import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:.*(axes look wrong|seems to be air|out of date)")
GRID = (12, 11, 5)


def hold(monkeypatch, owner, name):
    """Calls of this function wait until the event that is returned is set, or they are cancelled."""
    go, function = threading.Event(), getattr(owner, name)

    def held(*given, **named):
        while not go.wait(0.002):
            checkpoint()
        return function(*given, **named)

    monkeypatch.setattr(owner, name, held)
    return go


@pytest.fixture
def slow_reading(monkeypatch):
    return hold(monkeypatch, open_document, "try_reload")


@pytest.fixture
def scan(user):
    user.open(path := samples.dwi(GRID).path)
    return path


def at_rest(user):
    user.finish_jobs()
    user.settle()


def copied(user, cli, output="out.npz"):
    """What the copied command for the result that is shown writes, as an image."""
    user.do("slice_command" if user.document.task.only else "command")
    wait(lambda: not user.window.controller.open.jobs.busy)
    words = shlex.split(QApplication.clipboard().text())[1:]
    assert cli(*words[:2], output, *words[3:], "--force")[0] == 0
    return mdrgui.load(output)


def flipped_scan():
    return samples.write_scan(samples.scan_signal(bundles()), bvecs=samples.BVECS * [1, 1, -1], affine=LAS)


def test_a_mend_and_the_best_restoration_compose_and_are_undone_in_turn(user, slow_reading, cli):
    user.open(flipped_scan(), settle=False)
    first = user.document.image
    user.window.viewer.data_source.fixes["convention"].click()
    user.window.controls.best.click()
    by_command = copied(user, cli, "out.nii")
    slow_reading.set()
    at_rest(user)
    expected = mdrgui.restore(mdrgui.load("dwi.nii", convention="fsl,flip-z", robust=True), model="nlmmse")
    assert np.array_equal(user.document.result.restored().world_values(), expected.image.world_values())
    np.testing.assert_allclose(by_command.world_values(), expected.image.world_values(), atol=1e-9)

    user.do("undo")
    user.finish_jobs()
    options = data_source_of(user.document.image).options
    assert (options.given(), user.document.settings.model) == ({"convention": "fsl,flip-z"}, "tv")
    user.do("undo")
    assert (user.document.image, user.document.unsaved) == (first, False)
    user.do("redo")
    user.do("redo")
    assert user.document.is_final
    assert np.array_equal(user.document.result.values(), expected.values)


def test_a_mended_fit_leaves_its_project_in_the_tools_own_axes(user, answers, cli):
    user.open(flipped_scan(), settle=False, convention="fsl,flip-z")
    user.do("reset")
    answers.append("a.mdrgui")
    user.do("save")
    user.finish_jobs()
    assert "as fsl." in cli.ok("convert", "a.mdrgui", "a.nii")


def test_cancelling_a_refit_leaves_the_work_as_it_was(user, scan, slow_reading):
    before = user.document.state
    user.do("best")
    assert (user.document.is_final, user.panes[1].remark) == (False, "updating")
    user.do("cancel")
    after = user.document.state
    assert all(
        getattr(after, name) == getattr(before, name)
        for name in ("image", "data_source", "settings", "result")
    )
    assert (user.document.is_final, user.document.unsaved, user.document.can_undo) == (True, False, False)


@pytest.mark.parametrize("stored", ["digests", "no digests"])
@pytest.mark.parametrize("answer", ["Yes", "No"])
def test_changed_dwi_never_replaces_a_projects_input_unasked(user, scan, answers, answer, stored):
    answers.append("a.mdrgui")
    user.do("save")
    user.finish_jobs()
    if stored == "no digests":
        with np.load("a.mdrgui") as archive:
            arrays = dict(archive)
        manifest = json.loads(arrays["manifest"].tobytes())
        del manifest["image"]["digests"]
        write_members(
            "a.mdrgui", arrays | {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)}
        )
    signal = nib.load(scan, mmap=False).get_fdata()
    signal[5, 5, 2, 3:] *= 1.3
    samples.write_scan(signal)
    user.open("a.mdrgui")
    before = user.document.image
    answers.append(answer)  # Keep the Input, or Replace It
    user.do("best")
    at_rest(user)
    expected = before if answer == "Yes" else mdrgui.load(scan, robust=True)
    assert np.array_equal(user.document.image.values, expected.values)
    assert (user.document.settings.model, user.document.is_final) == ("nlmmse", True)


def test_without_its_dwi_the_best_restoration_says_so_and_goes_on(user, scan):
    scan.unlink()
    user.do("best")
    at_rest(user)
    assert "dwi.nii is gone" in user.messages()[0]
    assert (user.document.settings.model, user.document.is_final) == ("nlmmse", True)


def test_a_project_that_is_saved_during_a_refit_finishes_it(user, scan, slow_reading, answers):
    user.do("best")
    answers.append("a.mdrgui")
    user.do("save")
    user.do("close")
    assert not user.window.controller.open  # although the refit never ended
    slow_reading.set()
    user.open("a.mdrgui")
    expected = mdrgui.restore(mdrgui.load(scan, robust=True), model="nlmmse")
    assert np.array_equal(user.document.result.values(), expected.values)


def test_closing_does_not_wait_for_a_reading_that_cannot_stop(user, scan, answers, monkeypatch):
    begun, go = threading.Event(), threading.Event()
    monkeypatch.setattr(
        open_document, "try_reload", lambda image, asked: (begun.set(), go.wait(60), image)[-1]
    )
    user.do("best")
    wait(begun.is_set)
    answers.append("Discard")
    started = time.monotonic()
    user.do("close")
    waited = time.monotonic() - started
    go.set()
    assert (user.window.controller.open, waited < 59) == (None, True)


def test_masking_the_air_is_opening_with_the_mask(user, answers, cli):
    path = samples.with_air((24, 16, 6)).path
    user.open(path)
    user.window.menus.kind.setCurrentText("Region")
    user.do("rectangle")
    user.drag((2, 2), (20, 9))
    region, airy = user.document.masks.region, user.document.image
    path.rename("elsewhere.nii")  # it needs no file
    user.window.viewer.data_source.fixes["mask"].click()
    at_rest(user)
    Path("elsewhere.nii").rename(path)
    masked, document = mdrgui.load(path, mask="auto"), user.document
    assert document.masks.region is region
    assert sorted(document.image.notes) == sorted(masked.notes)
    user.window.controls.scope.setCurrentText("Whole volume")
    at_rest(user)
    expected = mdrgui.restore(masked, mask=region)
    assert document.settings.alpha == expected.alpha
    np.testing.assert_allclose(copied(user, cli).values, document.result.values(), atol=1e-7)
    tracked = user.window.controller.scene.tracts().tissue
    assert tracked.any() and not (tracked & ~meta_of(masked).tissue).any()
    user.do("undo")
    assert document.undo_title == "Mask the Air"
    user.do("undo")
    assert document.image is airy


def test_the_command_survives_an_export_over_its_input(user, answers, cli):
    user.open(path := samples.diffusion(GRID).path)
    answers.append(str(path))
    user.do("export")
    found = copied(user, cli)
    assert "reads a copy" in user.window.status.message.text()
    np.testing.assert_allclose(found.values, user.document.result.values(), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "solver"),
    [("Total variation", "Primal-dual"), ("TV with L1 data", "Primal-dual"), ("Quadratic", "CPPA")],
)
def test_where_the_start_matters_the_window_finds_what_the_command_does(user, cli, model, solver):
    user.open(samples.diffusion(GRID).path)
    controls = user.window.controls
    controls.solver.setCurrentText(solver)
    controls.model.setCurrentText(model)
    user.do("rectangle")
    user.drag((3, 3), (8, 7))
    for change in (
        lambda: controls.fill.setCurrentText("By the model"),
        *[controls.sliders["alpha"].field.stepUp] * 2,
    ):
        user.settle()
        change()
    user.settle()
    np.testing.assert_allclose(copied(user, cli).values, user.document.result.values(), atol=1e-12)


@pytest.mark.parametrize("answer", ["volume", "one_slice"])
def test_painted_voxels_in_other_slices_are_not_exported_unfilled_unasked(user, scan, answers, answer, cli):
    user.do("ball")
    user.window.menus.brush_width.setValue(5)
    user.drag((5, 5))
    user.settle()
    painted = user.document.masks.inpaint
    elsewhere = int(painted.sum() - painted[:, :, 2].sum())
    answers += ["a.nii", ticking(answer)]
    user.do("export")
    user.finish_jobs()
    exported = mdrgui.load("a.nii")
    unfilled = np.isclose(exported.values, user.document.image.values, 1e-6, 0).all((3, 4))[painted].sum()
    assert (
        unfilled == meta_of(exported).record.get("unfilled", 0) == (elsewhere if answer == "one_slice" else 0)
    )
    np.save("painted.npy", painted)
    said = cli("restore", scan, "b.nii", "--slice", "z=2", "--inpaint", "painted.npy")[2]
    assert elsewhere > 0 and f"{elsewhere} painted voxels lie outside slice z=2" in said


def regions_of(user):
    user.do("regions")
    dialog = user.window.findChild(RegionsDialog)
    wait(lambda: dialog.rows)
    return dialog


def test_the_table_of_regions_is_saved_for_the_present_controls(user, scan, answers):
    dialog = regions_of(user)
    user.runner.set_running(False)
    user.window.controls.sliders["alpha"].field.setValue(2)
    answers += ["a.csv", ticking("one_slice")]
    dialog.save.click()
    user.finish_jobs()
    (row,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    tissue, fresh = user.document.image.values.any((3, 4)), solve(user.document.task).restored()
    assert float(row["fa_mean_after"]) == pytest.approx(fresh.map("fa")[tissue].mean(), rel=1e-3)
    assert float(row["restored"]) == tissue[:, :, 2].sum() / tissue.sum()
    user.runner.set_running(False)
    user.window.controls.sliders["alpha"].field.setValue(1)
    answers += ["a.csv", ticking("one_slice", "as_shown")]
    dialog.save.click()
    user.finish_jobs()
    assert [row["restored"] for row in csv.DictReader(Path("a.csv").read_text().splitlines())] == ["0.0"]


def test_a_cancelled_table_shows_no_old_rows_and_the_next_file_gets_its_own(user, scan, monkeypatch):
    from mdrgui.document.analysis import regions

    dialog = regions_of(user)
    go = hold(monkeypatch, regions, "rows_in")
    user.window.controls.sliders["alpha"].field.setValue(2)
    user.settle()
    wait(lambda: dialog.jobs.busy)
    dialog.progress.cancel.click()
    assert (dialog.rows, dialog.table.rowCount()) == ([], 0)
    go.set()
    user.forget_edits()
    user.open(write_fsl(Path("other.nii")))
    wait(lambda: dialog.rows)
    assert (dialog.isVisible(), dialog.rows[0]["voxels"]) == (True, 6 * 6 * 5)
    user.open(samples.gaussians(GRID).path)
    wait(lambda: "not gaussian values" in dialog.caveats.text())


def test_seeds_are_not_dropped_unasked(user, scan, answers):
    user.do("seed")
    user.drag((5, 5))
    answers.append("Cancel")
    user.do("close")
    assert user.document.state.seeds is not None


def test_a_finished_volume_outlives_a_look_at_one_slice_and_a_project(user, scan, answers):
    scope = user.window.controls.scope
    scope.setCurrentText("Whole volume")
    user.settle()
    volume = user.document.result
    for position in (1, 2, 3):
        scope.setCurrentText("This slice")
        user.document.go_to_slice(position)
        user.settle()
    user.do("reset")
    answers.append("a.mdrgui")
    user.do("save")
    scope.setCurrentText("Whole volume")
    assert (user.document.is_final, user.document.result) == (True, volume)
    user.finish_jobs()
    user.open("a.mdrgui")
    user.do("save")
    user.finish_jobs()
    with pytest.warns(UserWarning, match="also keeps a finished volume"):
        mdrgui.load("a.mdrgui")
    scope.setCurrentText("Whole volume")
    assert (user.document.is_final, user.document.unsaved) == (True, False)
    np.testing.assert_allclose(user.document.result.values(), volume.values(), rtol=1e-10, atol=1e-18)


@pytest.mark.parametrize("wait_for_it", [False, True])
def test_a_click_and_its_undo_leave_the_result_current(user, scan, wait_for_it):
    result = user.document.result
    user.do("brush")
    user.drag((5, 5))
    if wait_for_it:
        user.settle()
    user.do("undo")
    assert (user.document.is_final, user.document.result, user.document.unsaved) == (True, result, False)


def test_the_recovery_copy_follows_the_work_and_goes_when_that_is_saved(user, scan, answers, private_folders):
    def copy():
        found = [] if user.window.recovery.jobs.busy else list(private_folders.rglob("*.mdrgui"))
        return load_project(found[0]) if found else None

    user.do("brush")
    user.drag((5, 5))
    wait(copy)
    user.do("seed")
    user.drag((6, 6))
    user.window.controls.scope.setCurrentText("Whole volume")
    wait(lambda: (state := copy()) and state.seeds is not None and state.volume)
    answers.append("a.mdrgui")
    user.do("save")
    user.finish_jobs()
    wait(lambda: not user.window.recovery.jobs.busy)
    assert copy() is None


def test_discarded_work_does_not_wait_for_its_copy(user, scan, private_folders, monkeypatch):
    recovery, never = user.window.recovery, hold(monkeypatch, project, "save_project")
    user.do("brush")
    user.drag((5, 5))
    recovery.save()
    assert recovery.jobs.busy
    user.forget_edits()
    try:
        wait(lambda: not recovery.jobs.busy, 20)
    finally:
        never.set()
    assert not list(private_folders.rglob("*.mdrgui"))


def test_the_blur_sliders_show_what_is_in_force(user, slow_reading):
    user.open("example:structure", settle=False)
    field = user.window.controls.blurs["sigma"].field
    field.setValue(2)
    user.do("cancel")
    assert field.value() == 0.8
    slow_reading.set()
    slider = user.window.controls.blurs["sigma"].slider
    slider.setSliderDown(True)
    for tick in (500, 1000):
        slider.setValue(tick)
        user.finish_jobs()
    slider.setSliderDown(False)
    assert np.array_equal(user.document.image.values, mdrgui.load("example:structure", sigma=8).values)
    user.do("undo")
    assert (field.value(), user.document.can_undo) == (0.8, False)


def texts_of(user):
    drawn = figure.compose(user.window.controller.scene, user.window.canvas, 600, Path("a.svg"))
    return {text.get_text() for holder in (drawn, *drawn.axes) for text in holder.texts}


def test_a_figure_says_what_it_shows(user):
    user.open(write_fsl(Path("a.nii"), small_brain(GRID), RAS))
    user.do("seed")
    user.drag((5, 5))
    user.drawn()
    assert {"Input", "Result", "Anisotropy index", "Streamlines"} <= texts_of(user)
    assert [legend.title for legend in user.window.viewer.legend.legends] == [
        "Anisotropy index",
        "Streamlines",
    ]
    user.do("three_d")
    assert "Result · slice z=2 only" in texts_of(user)
    user.runner.set_running(False)
    user.window.controls.sliders["alpha"].field.setValue(2)
    assert "Result · out of date" in texts_of(user)
    user.do("reset")
    assert {text for text in texts_of(user) if "esult" in text} == {"No result"}


def test_a_solver_that_ends_by_itself_has_no_plot_of_convergence(user, scan):
    plots, model = user.window.plots, user.window.controls.model
    model.setCurrentText("Nonlocal MMSE")
    pump()
    assert (plots.isTabVisible(0), plots.tabText(plots.currentIndex())) == (False, "Histograms")
    model.setCurrentText("Total variation")
    assert plots.tabText(plots.currentIndex()) == "Convergence"


def test_a_project_of_release_1_1_is_repeated_by_its_command(user, cli):
    user.open(ROOT / "tests" / "data" / "version1-optional-fields.mdrgui")
    np.testing.assert_allclose(copied(user, cli).values, user.document.result.values(), atol=2e-5)


def test_a_failed_edit_takes_no_other_with_it(user, scan, slow_reading):
    user.document.edit_load_options(convention="fsl,flip-z")
    user.document.edit_load_options(b_max=100)
    user.do("best")
    slow_reading.set()
    at_rest(user)
    assert "fewer than six" in user.messages()[0]
    assert data_source_of(user.document.image).options.given() == {"convention": "fsl,flip-z", "robust": True}
    user.do("undo")
    user.do("undo")
    assert (user.document.state.data_source.options.given(), user.document.can_undo) == ({}, False)


@pytest.mark.parametrize("how", ["cancelled", "failed"])
def test_an_undo_whose_refit_does_not_come_about_is_taken_back(user, scan, slow_reading, how):
    user.document.edit_load_options(convention="fsl,flip-z")
    user.do("best")
    slow_reading.set()
    at_rest(user)
    before = user.document.state
    slow_reading.clear()
    user.do("undo")
    if how == "failed":
        scan.unlink()
        slow_reading.set()
        user.finish_jobs()
        assert user.messages()
    user.do("cancel")
    assert (user.document.image, user.document.result, user.document.can_undo) == (
        before.image,
        before.result,
        True,
    )


def test_esc_leaves_what_was_tuned_during_the_refit(user, scan, slow_reading):
    user.do("best")
    user.window.controls.sliders["alpha"].field.setValue(0.3)
    user.do("cancel")
    assert (user.document.settings.alpha, user.document.state.reloading) == (0.3, False)


def test_the_command_does_not_take_gradients_that_have_appeared_since(user, scan, cli):
    np.savetxt("dwi.b", np.column_stack([samples.BVECS[:, ::-1], samples.BVALS]))
    np.testing.assert_allclose(copied(user, cli).values, user.document.result.values(), atol=1e-9)


def test_running_on_beyond_max_iter_is_part_of_the_command(user, scan, cli):
    user.do("reset")
    user.document.set_settings(solver="cppa", max_iter=3)
    for _ in range(2):
        user.do("run")
        user.settle()
    assert (user.document.result.iterations, "Result · not converged" in texts_of(user)) == (6, True)
    np.testing.assert_allclose(copied(user, cli).values, user.document.result.values(), atol=1e-9)


@pytest.mark.parametrize("kind", [samples.dwi, samples.diffusion], ids=["dwi", "tensors"])
def test_painted_tissue_is_a_reading_like_any_other(user, cli, answers, kind):
    user.open(path := kind(GRID).path)
    first, before = user.document.image, user.document.state.tissue
    user.window.menus.kind.setCurrentIndex(2)
    user.window.tool.choose("eraser", width=1)
    user.drag((4, 3), (4, 5), (4, 7))
    at_rest(user)
    painted = user.document.state.tissue
    assert (before & ~painted).sum() == (before != painted).sum() == 5
    assert np.array_equal(meta_of(user.document.image).tissue, painted)
    assert user.document.result.iterate.problem.counts["known"] == user.document.mask_here("tissue").sum()
    assert np.array_equal(user.document.image.values, mdrgui.load(path, mask=painted).values)
    np.testing.assert_allclose(copied(user, cli).values, user.document.result.values(), atol=2e-6)
    answers.append("painted.mdrgui")
    user.do("save")
    at_rest(user)
    assert load_project(Path("painted.mdrgui")).data_source == user.document.state.data_source
    user.do("undo")
    assert (user.document.image, user.document.can_undo) == (first, False)
    user.do("redo")
    user.do("clear")
    at_rest(user)
    assert np.array_equal(user.document.state.tissue, before)


def test_tissue_that_is_painted_in_is_fitted_and_survives_best(user):
    given = np.indices(GRID)[0] > 5
    np.save("mask.npy", given)
    user.open(path := samples.dwi(GRID).path, mask="mask.npy")
    user.window.tool.choose("ball", "tissue", 3)
    framing = user.window.controller.scene.camera.viewport(400, 400).origin
    user.drag((3, 5), (8, 5))
    user.do("best")
    at_rest(user)
    assert np.array_equal(user.window.controller.scene.camera.viewport(400, 400).origin, framing)
    painted = meta_of(user.document.image).tissue
    assert painted[given].all()
    assert (painted & ~given).any((0, 1)).sum() > 1
    assert np.array_equal(user.document.image.values, mdrgui.load(path, mask=painted, robust=True).values)


def test_the_outline_runs_along_the_mask_and_can_be_hidden(user, scan):
    def outline(which="before"):
        return user.window.controller.scene.draw_list(PaneRole(which), 400, 400).outline

    assert outline().starts.shape[1] == 2 * (11 + 11)  # the first column is air
    assert outline("after") is None
    user.do("outline")
    assert outline() is None


def test_only_diffusion_tensors_have_tissue_to_paint(user, scan):
    user.window.tool.choose("brush", "tissue")
    user.open(samples.vectors(GRID).path)
    assert user.window.tool.kind == "inpaint"
