import codecs
import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import nibabel as nib
import numpy as np
import psutil
import pytest
from support import small_brain, thorough, write_fsl
from test_estimators import write_dwi

import mdrgui
from mdrgui.cli import batch
from mdrgui.cohort.job import run_job
from mdrgui.formats.tables import save_table
from mdrgui.signals import handling


def cohort(count, grid=(7, 6, 5)):
    paths = [Path(f"in/sub-{k}/tensor.nii") for k in range(count)]
    for k, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        write_fsl(path, small_brain(grid, seed=k))
    return paths


def summary(column, name="out/summary.csv"):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return [row[column] for row in csv.DictReader(file)]


def test_a_batch_goes_on_past_a_bad_file_and_skips_finished_ones(cli, in_process):
    paths = cohort(3)
    good = paths[1].read_bytes()
    paths[1].write_bytes(good[:500])
    words = ("batch", *paths, "--out-dir", "out", "--alpha", 0.1)
    assert "truncated" in cli.refused(*words)
    assert summary("status") == ["done", "refused", "done"]
    expected = mdrgui.restore(mdrgui.load(paths[2]), 0.1)
    assert np.array_equal(mdrgui.load("out/sub-2/tensor.nii").values, expected.values.astype(np.float32))

    paths[1].write_bytes(good)
    written = Path("out/sub-0/tensor.nii").stat().st_mtime_ns
    cli.ok(*words)
    assert summary("status") == ["skipped", "done", "skipped"]
    assert float(summary("energy")[2]) == expected.energy
    assert Path("out/sub-0/tensor.nii").stat().st_mtime_ns == written

    assert cli(*words[:-1], 0.2)[0] == 2
    assert all("other parameters" in message for message in summary("message"))
    cli.ok(*words[:-1], 0.2, "--force")
    assert summary("alpha") == ["0.2"] * 3


def test_a_batch_never_overwrites_its_inputs(cli):
    assert "would be overwritten" in cli.refused("batch", *cohort(2), "--out-dir", "in", "--force")


def test_text_stays_text_in_a_table():
    save_table(Path("t.csv"), ["name", "number"], [{"name": '=SUM(1,"2")\né', "number": -1.5}])
    with Path("t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1] == ['\'=SUM(1,"2")\né', "-1.5"]
    assert Path("t.csv").read_bytes().startswith(codecs.BOM_UTF8)  # by which Excel knows the encoding


def write_like(path, name, data):
    nib.Nifti1Image(np.asarray(data, "i2"), nib.load(path).affine).to_filename(path.with_name(name))


def test_each_subject_has_its_own_mask_labels_and_maps(cli, in_process):
    paths = cohort(2)
    for k, path in enumerate(paths):
        write_like(path, "mask.nii", np.indices((7, 6, 5))[0] < 3 + 2 * k)
        write_like(path, "tensor_labels.nii", 1 + np.indices((7, 6, 5))[2] // 3)
    words = ("batch", *paths, "--out-dir", "out", "--alpha", 0.1)
    assert "--mask '{dir}/mask.nii'" in cli.refused(*words, "--mask", *sorted(Path().glob("in/*/mask.nii")))
    cli.ok(*words, "--mask", "{dir}/mask.nii")
    wanted = [mdrgui.restore(mdrgui.load(path), 0.1, mask=path.with_name("mask.nii")) for path in paths]
    assert summary("known") == [str(result.counts["known"]) for result in wanted]
    more = (*words, "--mask", "{dir}/mask.nii", "--map", "fa", "--labels", "{dir}/{stem}_labels.nii")
    for status in ("done", "skipped"):
        cli.ok(*more)
        assert (summary("status"), summary("label", "out/regions.csv")) == ([status] * 2, ["1", "2"] * 2)
    fa = wanted[1].image.map("fa")
    np.testing.assert_allclose(nib.load("out/sub-1/tensor_fa.nii").get_fdata(), fa, atol=1e-6)
    assert float(summary("fa_mean_after", "out/regions.csv")[3]) == pytest.approx(
        fa[:5, :, 3:][fa[:5, :, 3:] > 0].mean()
    )


@pytest.mark.parametrize("change", ["bvecs", "given", "new table", "nothing but its place"])
def test_a_finished_file_is_stale_after_any_change(change, cli, in_process, monkeypatch):
    Path("study").mkdir()
    monkeypatch.chdir("study")
    write_dwi()
    Path("dwi.bvec").rename(table := "fixed.txt" if change == "given" else "bvecs")
    words = (
        "batch",
        "dwi.nii.gz",
        "--out-dir",
        "out",
        "--alpha",
        0.1,
        *["--bvec", table] * (change == "given"),
    )
    cli.ok(*words)
    if change == "new table":
        np.savetxt("dwi.b", np.vstack([np.loadtxt(table), np.loadtxt("dwi.bval")]).T)
    elif change == "nothing but its place":
        monkeypatch.chdir(shutil.move(Path.cwd(), Path.cwd().with_name("moved")))
    else:
        np.savetxt(table, np.loadtxt(table) * [[1], [-1], [1]])
    cli(*words)
    assert summary("status") == ["skipped" if change == "nothing but its place" else "refused"]


@pytest.mark.parametrize("has_memory", [True, False])
def test_one_subject_is_rerun_in_its_place(has_memory, cli, in_process):
    paths = cohort(3)
    cli.ok("batch", *paths, "--out-dir", "out", "--alpha", 0.1)
    if not has_memory:  # as release 1.0.0 left its folders
        shutil.rmtree("out/.mdrgui-batch")
    cli.ok("batch", paths[1], "--out-dir", "out", "--alpha", 0.2, "--force")
    assert (summary("alpha"), Path("out/tensor.nii").exists()) == (["0.1", "0.2", "0.1"], False)


def test_an_unconverged_run_warns_even_when_it_is_skipped(cli, in_process):
    words = ("batch", *cohort(1), "--out-dir", "out", "--alpha", 0.3, "--max-iter", 1)
    for _ in range(2):
        status, _, err = cli(*words)
        assert (status, "warning:" in err, "tensor.nii: The run reached max_iter" in err) == (0, True, True)


def test_a_full_disk_names_the_path(cli, in_process, monkeypatch):
    def full(descriptor):
        if os.fstat(descriptor).st_size > 5000 and not Path("out/report.html").exists():
            raise OSError(28, "No space left on device")

    paths = cohort(1)
    monkeypatch.setattr(os, "fsync", full)
    status, _, err = cli("batch", *paths, "--out-dir", "out", "--alpha", 0.1)
    assert (status, f"{Path('out/tensor.nii').absolute()}: No space left" in err) == (1, True)


@contextmanager
def command(*words):
    words = [sys.executable, "-m", "mdrgui", "batch", *map(str, words), "--out-dir", "out"]
    # A shell starts its background jobs with SIGINT ignored, and a child would inherit that.
    with handling(signal.default_int_handler, signal.SIGINT):
        process = subprocess.Popen(words, stderr=subprocess.PIPE, encoding="utf-8", start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


ENDLESS = ("--alpha", 0.1, "--solver", "cppa", "--tol", 0, "--max-iter", 10**8)


@pytest.mark.skipif(os.name == "nt", reason="sends signals")
@pytest.mark.parametrize("number", ["SIGTERM", "SIGINT", "SIGKILL", thorough("SIGHUP")])
def test_no_worker_outlives_the_command(number):
    with command(*cohort(2), *ENDLESS, "--jobs", 2) as process:
        parent = psutil.Process(process.pid)
        workers = wait_until(
            lambda: len(found := parent.children()) > 2 and found
        )  # with Python's own tracker
        time.sleep(0.2)
        (os.killpg if number == "SIGINT" else os.kill)(process.pid, getattr(signal, number))
        said = process.communicate(timeout=60)[1]
    assert said == ("" if number in ("SIGKILL", "SIGHUP") else "mdrgui: interrupted\n")
    wait_until(lambda: not any(one.is_running() and one.status() != "zombie" for one in workers))


def test_a_cluster_with_no_worker_says_so_and_a_lost_one_fails_in_a_line():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with ExitStack() as running:
        with distributed.LocalCluster(n_workers=0, **local) as cluster:
            process = running.enter_context(command(*cohort(1), "--scheduler", cluster.scheduler_address))
            assert "the cluster has no worker" in process.stderr.readline()
        said = process.communicate(timeout=120)[1]
    assert (process.returncode, said.count("\n"), "the scheduler was lost" in said) == (1, 1, True)


def test_workers_get_absolute_paths(cli, monkeypatch):
    (path,) = cohort(1)
    mdrgui.save(mdrgui.load(path), "a.Bdouble")
    Path("a.Bdouble.json").unlink()

    def elsewhere(jobs, *_):
        monkeypatch.chdir("in")
        yield from map(run_job, jobs)

    monkeypatch.setattr(batch.running, "run_locally", elsewhere)
    assert cli.ok("batch", "a.Bdouble", "--grid", path, "--out-dir", "out", "--alpha", 0).startswith("1 done")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.mark.skipif(os.name == "nt", reason="kills a process by signal")
def test_a_cluster_finishes_although_a_worker_dies():
    distributed = pytest.importorskip("distributed")
    paths = cohort(5, (20, 20, 16))
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes = client.run(os.getpid)
        words = [
            "batch",
            *paths,
            "--out-dir",
            "out",
            "--alpha",
            "0.2",
            "--scheduler",
            cluster.scheduler_address,
        ]
        with subprocess.Popen(
            [sys.executable, "-m", "mdrgui", *words], stderr=subprocess.PIPE, encoding="utf-8"
        ) as batch:
            victim = wait_until(
                lambda: next((worker for worker, tasks in client.processing().items() if tasks), None)
            )
            os.kill(processes[victim], signal.SIGKILL)
            assert (batch.communicate(timeout=200)[1], batch.returncode) == ("", 0)
        assert victim not in client.processing()
    assert summary("converged") == ["True"] * 5
    for k in (0, 4):
        expected = mdrgui.restore(mdrgui.load(paths[k]), 0.2).values
        np.testing.assert_allclose(mdrgui.load(f"out/sub-{k}/tensor.nii").values, expected, atol=1e-9)
