"""What a command is, and what it may use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from PyQt6.QtWidgets import QWidget

from mdrgui.document.document import Document
from mdrgui.window.common.theme import Appearance
from mdrgui.window.execution.controller import DocumentController
from mdrgui.window.files.importer import Importer
from mdrgui.window.files.opener import Opener
from mdrgui.window.files.saver import Saver
from mdrgui.window.view.tools import Tool
from mdrgui.window.view.viewer import Viewer


@dataclass(frozen=True)
class Context:
    window: QWidget
    controller: DocumentController
    opener: Opener
    importer: Importer
    saver: Saver
    viewer: Viewer
    tool: Tool
    appearance: Appearance

    @property
    def document(self) -> Document:
        return self.controller.document


class Command(NamedTuple):
    name: str
    text: str
    run: Callable[[Context], object]
    keys: str = ""  # shortcuts, with spaces between them
    icon: str = ""
    tip: str = ""
    when: Callable[[Context], bool] | None = lambda context: True  # with a document open; None: even without
    checked: Callable[[Context], bool] | None = None
    looks: Callable[[Context], tuple[str, str]] | None = None  # a text and an icon that depend on the state

    def enabled(self, context: Context) -> bool:
        return self.when is None or (context.controller.open is not None and self.when(context))


class Submenu(NamedTuple):
    """Its commands are listed anew each time that it opens."""

    name: str
    text: str
    commands: Callable[[Context], list[Command]]
    needs_document: bool = True


SEPARATOR = None
Row = Command | Submenu | None
