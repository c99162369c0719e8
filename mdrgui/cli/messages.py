"""What a command says on stderr."""

import errno
import re
import sys

from mdrgui.cli import progress
from mdrgui.notes import Note, Severity

# What the loader of shared libraries, the threads, C++, Pillow and Matplotlib say when an allocation fails.
_FAILED_ALLOCATION = re.compile(
    "failed to map segment|cannot map zero-fill|can't start new thread"
    "|bad_alloc|out of memory|allocate memory|could not be made C-contiguous",
    re.IGNORECASE,
)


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


def is_lack_of_memory(error: BaseException) -> bool:
    """Whether memory ran out, which libraries also report as errors of other types."""
    if isinstance(error, OSError) and error.errno:
        return error.errno == errno.ENOMEM
    cause = error.__cause__ or error.__context__
    is_own = isinstance(error, MemoryError) or bool(_FAILED_ALLOCATION.search(str(error)))
    return is_own or (cause is not None and is_lack_of_memory(cause))
