"""What makes a large scan bearable, on small ones: stored types, blocks, memory, progress and cancelling."""

import gzip
import io
import sys
import threading
import tracemalloc
import weakref
from functools import cache
from itertools import count
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import samples
from scipy import ndimage

import mdrgui
from mdrgui.cli import main
from mdrgui.formats.common import files
from mdrgui.image import kind_of, meta_of
from mdrgui.reading import dwi as data_source
from mdrgui_engine import arrays, phantoms
from mdrgui_engine.estimators import diffusion, dropouts, least_squares, masking, scan
from mdrgui_engine.progress import Cancelled, cancellable, checkpoint, reached, report_progress, step

GRID = (14, 13, 8)
BVALS, BVECS = phantoms.gradient_scheme(45)
BVALS[3::3], BVALS[4::3] = 500, 2000


@cache
def signal(grid=GRID):
    """Whole numbers, with air at one side, a lost slice, a lost part of one and a spike."""
    tensors = samples.smooth_tensors(grid)
    clean = 900 * np.exp(-BVALS * np.einsum("gi,...ij,gj->...g", BVECS, tensors, BVECS, optimize=True))
    clean[:3] = 0
    clean[:, :, 3, 5] *= 0.4
    clean[6:12, :6, 5, 9] *= 0.3
    clean[8, 8, 1, 12] *= 3
    return np.rint(phantoms.rician(clean, 12, np.random.default_rng(0))).astype(np.int16)


def write(name, stored, slope=1.0, intercept=0.0, volumes=slice(None)):
    image = nib.Nifti1Image(stored[..., volumes], np.diag([-2.0, 2, 2, 1]))
    image.header.set_slope_inter(slope, intercept)
    image.to_filename(name)
    np.savetxt(name.split(".")[0] + ".bval", BVALS[None, volumes])
    np.savetxt(name.split(".")[0] + ".bvec", BVECS[volumes].T)
    return name


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (diffusion, dropouts, least_squares):
        monkeypatch.setattr(module, "VOXELS_A_BLOCK", 300)
    monkeypatch.setattr(scan, "_NUMBERS_A_SLAB", 20_000)
    monkeypatch.setattr(files, "_CHUNK", 1 << 14)


def assert_same_fit(first, second):
    np.testing.assert_allclose(first.values, second.values, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(meta_of(first).tissue, meta_of(second).tissue)
    first, second = kind_of(first), kind_of(second)
    np.testing.assert_allclose(first.unweighted, second.unweighted, rtol=1e-6)
    np.testing.assert_allclose(first.noise.level, second.noise.level, rtol=1e-4)


@pytest.mark.parametrize(("slope", "intercept"), [(0.375, 0), (-0.25, 1000.0625)])
def test_a_scaled_scan_and_its_lower_shells_fit_as_their_values_do(slope, intercept, small_blocks):
    stored = np.rint((signal() - intercept) / slope).astype(np.int16)
    values = stored * slope + intercept
    stored[0], values[0] = round(-intercept / slope), 0  # the nearest integer stands for the background
    options = {"robust": True, "mask": np.ones(GRID) if intercept else None}
    assert_same_fit(
        mdrgui.load(write("scaled.nii.gz", stored, slope, intercept), b_max=1000, **options),
        mdrgui.load(write("plain.nii", values, volumes=BVALS <= 1000), **options),
    )


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)])
def test_a_scan_may_lie_in_memory_in_any_order(order, small_blocks):
    stored = signal().astype(">i2").transpose(order).copy().transpose(np.argsort(order))[..., ::-1]
    volumes, slopes, mask = np.arange(2, 40), np.linspace(1, 2, len(BVALS)), stored[..., 0] > 300
    found, values = scan.Scan(stored, volumes, slopes), (stored * slopes)[..., volumes]
    np.testing.assert_array_equal(found.signals(mask).values(slice(None)), values[mask].T)
    np.testing.assert_allclose(found.mean(volumes % 2 == 0), values[..., ::2].mean(-1))


def test_neither_threads_nor_blocks_change_the_fit(request, monkeypatch):
    whole, found = mdrgui.load(write("dwi.nii", signal()), robust=True), []
    request.getfixturevalue("small_blocks")
    for threads in (1, 3):
        monkeypatch.setattr(arrays, "core_count", lambda threads=threads: threads)
        found.append(mdrgui.load("dwi.nii", robust=True))
    np.testing.assert_array_equal(found[0].values, found[1].values)
    np.testing.assert_array_equal(*(kind_of(image).noise.level for image in found))
    assert_same_fit(found[0], whole)


def test_the_rounds_keep_their_sums_true_and_find_each_kind_of_loss(small_blocks):
    mask = signal()[..., 0] > 300
    fitter = least_squares.LogFitter(
        diffusion.design_matrix(BVALS, BVECS), scan.Scan.of(signal()).signals(mask)
    )
    search, position = dropouts._Search(fitter, lambda voxels, fit: None), np.array(np.nonzero(mask))
    tiles = search.first_fit(position)
    while search.drop_worst(tiles):
        pass
    np.testing.assert_allclose(
        tiles.sums, dropouts._summed(search._refit(np.arange(fitter.size)), tiles.of_voxel)[1], atol=1e-4
    )
    lost = np.zeros(signal().shape, bool)
    lost[mask] = ~search.kept
    assert lost[3:, :, 3, 5].all() and lost[6:12, :6, 5, 9].all() and lost[8, 8, 1, 12]
    lost[:, :, 3, 5] = lost[:, :, 5, 9] = lost[8, 8, 1, 12] = False
    assert not lost.any()


def test_a_spike_in_one_unweighted_volume_does_not_cost_them_all():
    bvals, bvecs = phantoms.gradient_scheme(105)
    dwi = phantoms.rician(np.tile(900 * np.exp(-8e-4 * bvals), (6, 6, 6, 1)), 12, np.random.default_rng(0))
    dwi[2, 2, 2, 1] *= 6
    tensors = diffusion.fit_scan(dwi, bvals, bvecs, np.ones((6, 6, 6), bool), robust=True).tensors
    np.testing.assert_allclose(tensors[2, 2, 2], 8e-4 * np.eye(3), atol=5e-5)


def test_the_quick_filters_are_scipys():
    values = samples.noise((9, 1, 7)), samples.noise((6, 7, 8))
    for image in values:
        np.testing.assert_array_equal(
            masking._median_filtered(image, (0, 1)), ndimage.median_filter(image, 3)
        )
        np.testing.assert_array_equal(masking._dilated(image > 1), ndimage.binary_dilation(image > 1))


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_an_empty_mask_and_voxels_without_numbers_are_no_trouble(dtype):
    values = signal().astype(dtype)
    values[5, 5, 5] = 0
    if dtype is np.float32:
        values[6, 6, 1:4, 7] = np.nan, np.inf, -np.inf
    fit = diffusion.fit_scan(values, BVALS, BVECS, np.ones(GRID, bool), robust=True)
    np.testing.assert_array_equal(np.isnan(fit.tensors[..., 0, 0]), ~np.isfinite(values).all(-1))
    assert not fit.tensors[5, 5, 5].any() and np.isfinite(fit.noise.level).all()
    assert not diffusion.fit_scan(values, BVALS, BVECS, np.zeros(GRID, bool), robust=True).tensors.any()


def test_a_fit_takes_little_more_than_the_stored_scan_and_frees_it(small_blocks, monkeypatch):
    stored, scans, fit = np.tile(signal(), (3, 3, 3, 1)), [], data_source.fit_signals
    mask = np.zeros(stored.shape[:3], bool)
    mask[:, :, :10] = stored[:, :, :10, 0] > 300
    write("dwi.nii.gz", stored, 0.5, 3)

    def take(*arguments, take=data_source._take_scan):
        found = take(*arguments)
        scans.append(weakref.ref(found.stored.base))
        return found

    def fit_alone(*arguments):
        assert scans[0]() is None
        return fit(*arguments)

    monkeypatch.setattr(data_source, "_take_scan", take)
    monkeypatch.setattr(data_source, "fit_signals", fit_alone)
    monkeypatch.setattr(data_source.axes, "checked", lambda image, *_: image)  # its sample has a fixed size
    monkeypatch.setattr(arrays, "core_count", lambda: 1)
    tracemalloc.start()
    try:
        mdrgui.load("dwi.nii.gz", mask=mask, robust=True, b_max=1000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * stored.nbytes  # its values in double precision alone would be 4


def test_a_scan_is_refused_by_its_stored_size(monkeypatch, cli):
    header = nib.Nifti1Image(signal(), np.eye(4)).header
    header.set_data_shape((200, 200, 100, 48))
    Path("dwi.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    monkeypatch.setattr(files, "available_memory", lambda: 3e8)
    assert "needs about 0.4 GB" in cli.refused("fit", "dwi.nii.gz", "out.nii")
    monkeypatch.setattr(files, "available_memory", lambda: 5e8)
    assert "truncated" in cli.refused("fit", "dwi.nii.gz", "out.nii")


def test_a_listener_of_shares_alone_needs_no_steps():
    shares = []
    with cancellable(lambda: None, shares.append), step("Any"):
        report_progress(0.1)
        arrays.in_blocks(lambda block: None, 40, 10, shares=(0.5, 1))
    assert shares == [0.1, 0.625, 0.75, 0.875, 1]


def test_every_step_reports_rising_shares(small_blocks):
    steps = []
    with cancellable(None, lambda share: steps[-1][1].append(share), lambda name: steps.append((name, []))):
        mdrgui.save(mdrgui.load(write("dwi.nii.gz", signal()), robust=True), "out.nii.gz")
    assert all(shares == sorted(shares) and all(0 <= share <= 1 for share in shares) for _, shares in steps)
    assert {name for name, shares in steps if len(shares) > 1} >= {
        "Reading dwi.nii.gz", "Finding the tissue", "Taking the tissue's signal", "Measuring the signal",
        "Fitting, and looking for dropouts", "Measuring the noise", "Checking the axes",
        "Taking the checksum of dwi.nii.gz", "Writing out.nii.gz",
    }  # fmt: skip
    assert any(shares for name, shares in steps if name == "Leaving out dropouts, round 1")
    assert steps[-1] == ("", [])


@pytest.mark.parametrize("at", ["Reading", "Finding", "Fitting", "Leaving", "Measuring the n", "Writing"])
def test_ctrl_c_within_a_step_ends_it_and_leaves_no_file(at, small_blocks, cli):
    write("dwi.nii.gz", signal())
    before, names, calls = set(Path().iterdir()), [], count()

    def interrupt():
        if names and names[-1].startswith(at) and next(calls) >= 2:
            raise KeyboardInterrupt

    with cancellable(interrupt, None, names.append):
        assert cli("fit", "dwi.nii.gz", "out.nii.gz", "--robust") == (1, "", "mdrgui: interrupted\n")
    assert names[-2].startswith(at) and set(Path().iterdir()) == before


def test_a_terminal_sees_the_steps_and_the_solvers_share(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("tqdm.std.time", count().__next__)  # so that every update is due
    assert not main(["restore", write("dwi.nii", signal()), "out.nii", "--model", "nlmmse"])
    shown = sys.stderr.getvalue()
    assert "fitting the tensors: 100%|" in shown and "second pass: 100%|" in shown and "\n" not in shown


def test_the_window_shows_a_jobs_step_and_cancels_opening_and_writing(user):
    from driver import wait

    controller, status, ended = user.window.controller, user.window.status, threading.Event()

    def slow():
        try:
            with step("A step"), files.writing(Path("out.nii")):
                reached(0.4)
                for _ in range(5000):
                    ended.wait(0.002)
                    checkpoint()
        except Cancelled:
            ended.set()
            raise

    def cancel():
        wait(lambda: status.progress.bar.value() == 40)
        assert status.progress.step.text() == "A step" and status.progress.cancel.isVisible()
        user.do("cancel")
        wait(lambda: ended.is_set() and not controller.job_label)
        assert not status.progress.step.isVisible() and not list(Path().glob("*out.nii")) + list(
            Path().glob(".*")
        )
        ended.clear()

    controller.load("Opening", slow, pytest.fail)
    cancel()
    user.open("example:phantom", settle=False)
    controller.open.jobs.start("Writing out.nii", slow, pytest.fail)
    cancel()
    assert status.message.text() == "Writing out.nii was cancelled."
