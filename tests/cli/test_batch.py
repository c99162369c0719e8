"""`mdrgui batch`: its inputs, masks, maps and failures."""

import os
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers.batches import cohort, summary, write_like

import mdrgui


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
