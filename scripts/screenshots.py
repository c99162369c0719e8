"""Retakes the pictures in docs/images from the real window. Run under Xvfb.

The arguments name the pictures to retake, such as `phase`. The default is all.
"""

import sys
from pathlib import Path

from PyQt6.QtCore import QEvent
from PyQt6.QtWidgets import QApplication

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
from helpers.driver import Driver, private_application, pump, wait  # noqa: E402

from mdrgui.window.files.export_dialog import ExportDialog  # noqa: E402


def main() -> None:
    with private_application():
        user = Driver()
        user.window.resize(1366, 768)

        def take(name: str) -> None:
            user.settle()
            if sys.argv[1:] and name not in sys.argv:
                return
            wait(lambda: not user.window.controller.checker.busy, 900)
            user.window.plots.refresh()
            pump()
            user.window.grab().save(str(ROOT / "docs" / "images" / f"{name}.png"))

        user.open("example:phantom")
        take("denoise")

        user.document.set_settings(solver="primal-dual")
        user.document.set_view(zoom=2.4, pan=(0, -30), glyph="superquadric")
        user.do("brush")
        user.drag((22, 24), (27, 20), (31, 15))
        user.mouse(QEvent.Type.MouseMove, user.panes[0], user.panes[0].to_position((31, 15)))
        take("inpaint")

        dialog = ExportDialog(
            user.window, user.document, user.window.controller.checker, "phantom_restored.nii.gz"
        )
        dialog.show()
        pump()
        dialog.grab().save(str(ROOT / "docs" / "images" / "export.png"))
        dialog.reject()

        QApplication.sendEvent(user.panes[0], QEvent(QEvent.Type.Leave))
        for command in ("undo", "fit", "seed"):
            user.do(command)
        user.document.set_view(glyph="ellipsoid")
        user.document.set_whole_volume(True)
        user.drag((29, 18))
        user.do("ball")
        user.window.tool.choose(width=6)
        user.drag((22, 19), (22, 15))
        QApplication.sendEvent(user.panes[0], QEvent(QEvent.Type.Leave))
        take("tracts")

        for command in ("undo", "clear_seeds", "light", "pan"):
            user.do(command)
        user.document.set_settings(model="nlmmse", alpha="auto")
        user.document.set_view(glyph="line", colour="direction", background="fa")
        user.window.plots.setCurrentIndex(1)
        take("volume")

        user.do("light")
        user.forget_edits()
        user.open("example:phase")
        user.do("brush")
        user.drag((45, 30), (60, 60))
        QApplication.sendEvent(user.panes[0], QEvent(QEvent.Type.Leave))
        take("phase")

        user.forget_edits()
        user.open("example:crystals")
        user.do("kam")
        take("crystals")
        user.close()


if __name__ == "__main__":
    main()
