"""Faults that programs with VTK in Qt are known for."""

import gc
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from driver import RIGHT, Modifier, pump
from PyQt6.QtCore import QPointF
from support import ROOT, random_spd, small_brain, write_fsl

from mdrgui.document.state.outcome import solve
from mdrgui.document.state.view import CHOICES
from mdrgui.render.overlay import overlaid, veiled
from mdrgui.window.view.tools import TOOLS

linux_with_x = pytest.mark.skipif(
    not (sys.platform == "linux" and os.environ.get("DISPLAY")), reason="needs an X display"
)
NO_OPENGL = {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOpenGLRenderWindow", "MESA_GL_VERSION_OVERRIDE": "1.4"}


def scenario(name, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, ROOT / "tests" / "scenarios.py", name, *map(str, arguments)],
        env=os.environ | environment, capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("scale", ["1", "1.5", "2"])
def test_painting_lands_under_the_cursor(scale):
    assert scenario("paint", QT_SCALE_FACTOR=scale).split() == [str(float(scale)), *CHOICES["plane"]]


@pytest.mark.parametrize("run", range(20))
def test_quitting_is_clean(run):
    """In mid-run, while opening, with a view that was never drawn, and from the welcome page."""
    assert scenario("quit", ("running", "opening", "unshown", "welcome")[run % 4], run) == "closed\n"


@linux_with_x
def test_a_wayland_desktop_falls_back_on_xcb():
    assert (
        scenario("launch", WAYLAND_DISPLAY="absent", XDG_SESSION_TYPE="wayland", QT_QPA_PLATFORM="wayland")
        == "xcb True\n"
    )


@linux_with_x
def test_without_opengl_the_glyphs_are_still_drawn():
    assert scenario("launch", **NO_OPENGL) == "xcb False\n"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize(
    ("display", "cause"), [(None, "no display"), ("not a display", "cannot open the display")]
)
def test_without_a_display_there_is_a_message(display, cause):
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    done = subprocess.run(
        [sys.executable, "-m", "mdrgui"],
        env=environment | ({"DISPLAY": display} if display else {}),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("\n"), cause in done.stderr) == (1, 1, True)


@pytest.mark.parametrize("extra", [{}, NO_OPENGL], ids=["plain", "no-opengl"])
def test_render_needs_no_display(extra):
    from PIL import Image

    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"} | extra
    done = subprocess.run(
        [sys.executable, "-m", "mdrgui", "render", "example:slice", "a.png", "--width", "800"],
        env=environment,
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    with Image.open("a.png") as picture:
        assert (np.ptp(np.asarray(picture)[..., :3], axis=-1) > 60).mean() > 0.1


@linux_with_x
def test_work_survives_a_kill(user, answers):
    with subprocess.Popen(
        [sys.executable, ROOT / "tests" / "scenarios.py", "crash"], stdout=subprocess.PIPE
    ) as doomed:
        assert doomed.stdout.readline() == b"kept\n"
        doomed.send_signal(signal.SIGKILL)
    answers.append("Open")
    assert user.window.opener.offer_recovery()
    user.finish_jobs()
    assert user.document.masks.inpaint.sum() == 9


@linux_with_x
@pytest.mark.skipif(
    not (shutil.which("xvfb-run") and shutil.which("xdotool")), reason="needs xvfb-run and xdotool"
)
def test_a_real_drag_may_end_outside_the_window():
    command = [
        "xvfb-run",
        "-n",
        "300",
        "-a",
        "-s",
        "-screen 0 1600x1000x24",
        sys.executable,
        ROOT / "tests" / "scenarios.py",
        "pointer",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "one stroke\n"), done.stderr


def test_thousands_of_random_actions(user, answers):
    rng, controls = np.random.default_rng(0), user.window.controls
    np.save("flat.npy", random_spd((9, 8), 2))
    np.save("stack.npy", rng.normal(size=(5, 8, 7)))
    files = [write_fsl(Path("scan.nii"), small_brain((8, 7, 3))), Path("flat.npy"), Path("stack.npy")]
    user.window.resize(900, 560)
    user.open(files[0])
    commands = [
        *TOOLS,
        *CHOICES["plane"],
        "undo",
        "redo",
        "next",
        "previous",
        "run",
        "step",
        "reset",
        "invert",
        "outliers",
        "copy",
        "clear",
    ]
    commands += ["flip", "both", "removed", "three_d", "zoom_in", "zoom_out", "fit"]
    choices = [
        controls.solver,
        controls.model,
        controls.scope,
        controls.fill,
        user.window.menus.kind,
        *user.window.display.choices.values(),
    ]

    def reopen():
        user.forget_edits()
        user.open(files[rng.integers(3)], settle=False)

    def pick():
        choice = choices[rng.integers(len(choices))]
        choice.setCurrentIndex(rng.integers(choice.count()))

    def drag():
        size = user.panes[0].size()
        points = [
            QPointF(*(rng.uniform(-0.1, 1.1, 2) * (size.width(), size.height())))
            for _ in range(rng.integers(1, 4))
        ]
        user.drag_through(
            points, **rng.choice([{}, {}, {"button": RIGHT}, {"modifiers": Modifier.ShiftModifier}])
        )

    actions = {
        reopen: 1,
        pick: 8,
        drag: 10,
        controls.auto.click: 1,
        lambda: user.do(rng.choice(commands)): 20,
        lambda: user.wheel(int(rng.integers(-2, 3))): 4,
        lambda: controls.sliders[rng.choice(list(controls.sliders))].slider.setValue(
            rng.integers(200, 800)
        ): 10,
    }
    shares, memory, checked = np.array(list(actions.values())) / sum(actions.values()), [], 0
    for count in range(1, 3001):
        list(actions)[rng.choice(len(actions), p=shares)]()
        pump()
        document = user.document
        if shown := document.shown:
            assert shown.task.image is document.image
            assert shown.task.only in (None, document.plane.slice)
        assert all(
            (pane.remark == "") == document.up_to_date for pane in user.panes if pane.role.which != "before"
        )
        if count % 100 == 0:  # the result must be the one that the controls ask for, whatever came before
            controls.model.setCurrentText("Quadratic")
            controls.solver.setCurrentText("Primal-dual")
            user.runner.set_running(True)
            user.settle()
            task = document.task
            fresh = solve(task)
            assert document.outcome.iterate.energy == pytest.approx(fresh.iterate.energy, rel=1e-4, abs=1e-6)
            assert np.array_equal(document.outcome.iterate.problem.states, fresh.iterate.problem.states)
            for pane in user.panes:
                sheet = user.window.desk.scene.sheet(pane.role, *pane.pixels.shape[1::-1])
                below = pane.canvas.draw(sheet)
                assert np.array_equal(
                    pane.pixels, overlaid(veiled(below, sheet) if sheet.lines else below, sheet)
                )
            checked += 1
            gc.collect()
            memory.append((psutil.Process().memory_info().rss, len(gc.get_objects())))
    assert checked == 30
    assert memory[-1][0] - max(rss for rss, _ in memory[:10]) < 4e7
    assert memory[-1][1] - max(objects for _, objects in memory[:10]) < 3000
