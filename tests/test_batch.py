import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import small_brain, write_fsl

import mdrgui
from mdrgui.document.tables import save_table


def cohort(count, grid=(7, 6, 5)):
    paths = [Path(f"in/sub-{k}/tensor.nii") for k in range(count)]
    for k, path in enumerate(paths):
        path.parent.mkdir(parents=True)
        write_fsl(path, small_brain(grid, seed=k))
    return paths


def summary(column):
    with Path("out/summary.csv").open(encoding="utf-8", newline="") as file:
        return [row[column] for row in csv.DictReader(file)]


def test_a_batch_goes_on_past_a_bad_file_and_skips_finished_ones(cli):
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
    with Path("t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file))[1] == ['\'=SUM(1,"2")\né', "-1.5"]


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
            [sys.executable, "-m", "mdrgui", *words], stderr=subprocess.PIPE, text=True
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
