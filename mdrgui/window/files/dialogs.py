"""Asking for a file to read or to write."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QWidget

from mdrgui.document.storing import project
from mdrgui.formats.common.base import ExportFormat
from mdrgui.formats.registry import SUFFIXES
from mdrgui.window.common.messages import Button, Messages
from mdrgui.window.files.recent import last_folder
from mdrgui.writing.export_formats import export_path
from mdrgui.writing.outputs import Output, is_taken, orphan_of

_PATTERNS = " ".join(
    f"*{spelling}" for suffix in (*SUFFIXES, project.SUFFIX) for spelling in (suffix, suffix.upper())
)
IMAGES = f"Images and projects ({_PATTERNS} *.Bdouble *.Bfloat);;All files (*)"


def choose_input(parent: QWidget, title: str, kinds: str = IMAGES) -> Path | None:
    name = QFileDialog.getOpenFileName(parent, title, str(last_folder()), kinds)[0]
    return Path(name) if name else None


def choose_output(
    parent: QWidget,
    title: str,
    stem: Path,
    export_formats: Sequence[ExportFormat],
    endings: Collection[str],
    check: Callable[[Path], Output],
) -> tuple[Path, ExportFormat] | None:
    """Ask for a file to write, and its format. `check` gives a name's files, or raises `InputError`.

    While the first offer is picked, a typed name may have any of `endings`. Any other offer is binding.
    """
    filters = {
        f"{export_format.title} (*{export_format.ending})": export_format for export_format in export_formats
    }
    name, picked = QFileDialog.getSaveFileName(
        parent, title, f"{stem}{export_formats[0].ending}", ";;".join(filters)
    )
    if not name:
        return None
    export_format = filters.get(picked, export_formats[0])
    path = export_path(Path(name), export_format, endings if export_format is export_formats[0] else ())
    orphan = orphan_of(check(path))
    unasked = path != Path(name) and is_taken(path)  # the dialog has asked about the typed name only
    questions = [f"{path.name} exists. Replace it?"] * unasked
    questions += [f"Writing {path.name} also replaces {orphan.name}. Replace it?"] if orphan else []
    for question in questions:
        if Messages(parent).ask(question, Button.Yes | Button.No) != Button.Yes:
            return None
    return path, export_format
