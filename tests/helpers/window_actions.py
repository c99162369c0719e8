"""Steps that several tests take in the window."""

import shlex
import threading
from pathlib import Path

import numpy as np
from PyQt6.QtWidgets import QApplication

import mdrgui
from helpers.driver import wait
from mdrgui.render import figure
from mdrgui_engine.progress import checkpoint


def open_bundle(user):
    np.save("a.npy", np.tile(np.diag([1.7e-3, 3e-4, 3e-4]), (30, 14, 9, 1, 1)))
    user.open("a.npy")


def hold(monkeypatch, owner, name):
    """Calls of this function wait until the event that is returned is set, or they are cancelled."""
    go, function = threading.Event(), getattr(owner, name)

    def held(*given, **named):
        while not go.wait(0.002):
            checkpoint()
        return function(*given, **named)

    monkeypatch.setattr(owner, name, held)
    return go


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


def texts_of(user):
    drawn = figure.compose(user.window.controller.scene, user.window.canvas, 600, Path("a.svg"))
    return {text.get_text() for holder in (drawn, *drawn.axes) for text in holder.texts}
