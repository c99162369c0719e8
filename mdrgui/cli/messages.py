"""The errors, warnings and notes that a command prints."""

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
    """Print an error or a warning on one line of stderr. Control characters are replaced by spaces."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(message))
    progress.clear()
    print(f"mdrgui: {text}", file=sys.stderr)


def print_note(note: Note) -> None:
    """Print a warning on stderr, and any other note on stdout."""
    if note.severity == Severity.WARNING:
        complain(f"warning: {note}")
    else:
        progress.clear()
        print(note)


def is_lack_of_memory(error: BaseException) -> bool:
    """Return whether an error or its cause means that memory ran out. Not all are `MemoryError`s."""
    if isinstance(error, OSError) and error.errno:
        return error.errno == errno.ENOMEM
    cause = error.__cause__ or error.__context__
    says_so = isinstance(error, MemoryError) or bool(_FAILED_ALLOCATION.search(str(error)))
    return says_so or (cause is not None and is_lack_of_memory(cause))
