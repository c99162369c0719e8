"""Frame rate and latency of the real window, while it is solving. Run it under Xvfb, with software OpenGL."""

import sys
import time
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import ROOT, data, table
from PyQt6.QtCore import QEvent, QEventLoop, QObject, QTimer

import mdrgui
from mdrgui_engine import phantoms

sys.path.insert(0, str(ROOT / "tests"))
from driver import Driver, private_application, wait


class Watch(QObject):
    """Notes when a new picture reaches the screen, and each turn of the event loop."""

    def __init__(self, pane) -> None:
        super().__init__()
        self.pane, self.pixels, self.frames, self.turns = pane, None, [], []
        self.until = lambda: False
        self.loop, self.timer = QEventLoop(), QTimer()
        self.answers_controls = self.shows_slice = False
        self._redraw, pane.redraw = pane.redraw, self.redraw
        pane.installEventFilter(self)
        self.timer.timeout.connect(lambda: self.turns.append(time.perf_counter()))
        self.timer.start(2)

    def redraw(self) -> None:
        self.answers_controls, self.shows_slice = self.pane.scene.document.up_to_date, True
        self._redraw()

    def eventFilter(self, watched, event) -> bool:
        if event.type() == QEvent.Type.Paint and self.pane.pixels is not self.pixels:
            self.pixels = self.pane.pixels
            self.frames.append(time.perf_counter())
            if self.until():
                self.loop.quit()
        return False

    def run(self, seconds: float, until=lambda: False) -> float:
        self.until, started, limit = until, time.perf_counter(), QTimer()
        limit.timeout.connect(self.loop.quit)
        limit.start(round(1000 * seconds))
        self.loop.exec()
        return time.perf_counter() - started


def measure(title: str, source: Path | str, size: tuple[int, int], **view) -> list[object]:
    user = Driver()
    user.window.resize(*size)
    user.open(source, settle=False)
    user.document.set_settings(alpha=0.3, solver="pdra", tol=0, max_iter=10**6)  # it never ends
    user.document.set_view(**view)
    wait(lambda: user.document.up_to_date)
    user.drawn()
    pane, watch = user.panes[1], Watch(user.panes[1])
    sheet = user.window.desk.scene.sheet(pane.role, pane.width(), pane.height())
    rate = 1 / watch.run(4) * len(watch.frames)

    first, pan = len(watch.frames), QTimer()
    pan.timeout.connect(lambda: user.document.set_view(pan=(time.perf_counter() % 1, 0)))
    pan.start(10)
    panning = 1 / watch.run(3) * (len(watch.frames) - first)
    pan.stop()

    def delay(act, done) -> float:
        started = time.perf_counter()
        act()
        watch.answers_controls = watch.shows_slice = False
        watch.run(5, done)
        elapsed = time.perf_counter() - started
        watch.run(0.25)
        return elapsed

    slider = user.window.controls.sliders["alpha"].slider
    moves = [delay(partial(slider.setValue, 500 + 20 * k), lambda: watch.answers_controls) for k in range(10)]
    slices = [
        delay(partial(user.wheel, 1 - 2 * (k % 2)), lambda: watch.shows_slice and not user.panes[0].outdated)
        for k in range(10 * (user.document.plane.slices > 1))
    ]
    stall = max(later - earlier for earlier, later in pairwise(watch.turns))
    user.close()

    def spread(times: list[float]) -> str:
        return f"{1000 * np.median(times):.0f} / {1000 * max(times):.0f}" if times else ""

    glyphs = f"{len(sheet.glyphs.colours):,}" if sheet.glyphs else "maps"
    return [
        title,
        "{}×{}".format(*size),
        glyphs,
        f"{rate:.0f}",
        f"{panning:.0f}",
        spread(moves),
        spread(slices),
        f"{1000 * stall:.0f}",
    ]


def settling(title: str, source: Path) -> list[object]:
    """At the defaults: the time to "Converged" from opening, from a stroke, and from moving nlmmse's α."""
    user = Driver()
    user.window.resize(1366, 768)

    def until_settled(act) -> float:
        started = time.perf_counter()
        act()
        user.settle()
        assert user.window.controls.status.text().startswith("Converged")
        return time.perf_counter() - started

    opening = until_settled(lambda: user.open(source, settle=False))
    column, row = np.array(user.document.plane.shape) // 2
    user.do("brush")
    stroke = until_settled(lambda: user.drag((column - 10, row), (column + 10, row + 3)))
    until_settled(lambda: user.window.controls.model.setCurrentText("Nonlocal MMSE"))
    slider = user.window.controls.sliders["alpha"].slider
    moves = [until_settled(partial(slider.setValue, 450 + 20 * k)) for k in range(5)]
    user.close()
    return [title, f"{opening:.2f}", f"{stroke:.2f}", f"{1000 * np.median(moves):.0f}"]


def main() -> None:
    with private_application() as folder:
        large, camino = folder / "large.nii", data("camino/CaminoSlice28.mat")
        mdrgui.save(phantoms.scanned(phantoms.brain((145, 174, 5)), 0.05), large)
        table(
            [
                "At the defaults",
                "Opening to converged, s",
                "Stroke to converged, s",
                "`nlmmse`, slider to picture, ms",
            ],
            [
                settling("Camino slice", camino),
                settling("Siemens tensors", data("brain/fsl_ortho_tensor.nii.gz")),
                settling("Canon DWI", data("repeats/canon/dwi.nii.gz")),
            ],
        )
        rows = [
            measure("Camino slice", camino, (1366, 768)),
            measure("Camino slice", camino, (1920, 1080)),
            measure("145×174 slice", large, (1366, 768)),
            measure("145×174 slice, zoomed", large, (1366, 768), zoom=1.5),
            measure("145×174 slice", large, (1920, 1080)),
            measure("384×384 Gaussians", "example:retina", (1366, 768)),
        ]
    table(
        [
            "While solving",
            "Window",
            "Glyphs a pane",
            "Frames a second",
            "While panning",
            "Slider to picture, ms",
            "Slice change, ms",
            "Longest stall, ms",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
