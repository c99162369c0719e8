"""Background jobs show their progress and can be cancelled."""

import threading
from pathlib import Path

import pytest

from mdrgui.formats.common import files
from mdrgui_engine.progress import Cancelled, checkpoint, reached, step


@pytest.mark.threads
def test_the_window_shows_a_jobs_step_and_cancels_opening_and_writing(user):
    from helpers.driver import wait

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
