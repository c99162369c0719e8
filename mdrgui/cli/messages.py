"""What a command says on stderr."""

import sys


def complain(message: object) -> None:
    """On one line, whatever a file's name or contents put into it."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(message))
    print(f"mdrgui: {text}", file=sys.stderr)
