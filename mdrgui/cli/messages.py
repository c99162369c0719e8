"""What a command says on stderr."""

import sys

from mdrgui.cli import progress
from mdrgui.notes import Note, Severity


def complain(message: object) -> None:
    """On one line, whatever a file's name or contents put into it."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(message))
    progress.clear()
    print(f"mdrgui: {text}", file=sys.stderr)


def pass_on(note: Note) -> None:
    if note.severity == Severity.WARNING:
        complain(f"warning: {note}")
    else:
        progress.clear()
        print(note)
