"""Long steps report their progress."""

import pytest
from helpers.flawed_scan import flawed_signal, write_stored_scan

import mdrgui
from mdrgui_engine import arrays
from mdrgui_engine.progress import cancellable, report_progress, step


@pytest.mark.threads
def test_a_listener_of_shares_alone_needs_no_steps():
    shares = []
    with cancellable(lambda: None, shares.append), step("Any"):
        report_progress(0.1)
        arrays.in_blocks(lambda block: None, 40, 10, shares=(0.5, 1))
    assert shares == [0.1, 0.625, 0.75, 0.875, 1]


@pytest.mark.threads
def test_every_step_reports_rising_shares(small_blocks):
    steps = []
    with cancellable(None, lambda share: steps[-1][1].append(share), lambda name: steps.append((name, []))):
        mdrgui.save(mdrgui.load(write_stored_scan("dwi.nii.gz", flawed_signal()), robust=True), "out.nii.gz")
    assert all(shares == sorted(shares) and all(0 <= share <= 1 for share in shares) for _, shares in steps)
    assert {name for name, shares in steps if len(shares) > 1} >= {
        "Reading dwi.nii.gz", "Finding the tissue", "Extracting the tissue's signal", "Measuring the signal",
        "Fitting, and looking for dropouts", "Measuring the noise", "Checking the axes",
        "Taking the checksum of dwi.nii.gz", "Writing out.nii.gz",
    }  # fmt: skip
    assert any(shares for name, shares in steps if name == "Leaving out dropouts, round 1")
    assert steps[-1] == ("", [])
