"""The exception for bad input, and helpers for its messages."""

from collections.abc import Mapping
from typing import TypeVar, cast

T = TypeVar("T")


class InputError(ValueError):
    """A file, an array or an argument that mdrgui cannot use.

    The message names the cause and, where there is one, a way to fix it. `InputError` is a subclass of
    `ValueError`. Input that is usable but doubtful gives a `UserWarning` instead.

    Examples
    --------
    >>> import mdrgui
    >>> try:
    ...     mdrgui.restore(mdrgui.load("example:slice"), fill="nearest")
    ... except mdrgui.InputError as error:
    ...     print(error)
    unknown fill 'nearest'; choose one of auto, guided, model
    """


def normalised_name(name: T) -> T:
    """Return a name in lower case without surrounding spaces. Values of other types pass unchanged."""
    return cast(T, name.strip().lower()) if isinstance(name, str) else name


def look_up(kind: str, name: object, table: Mapping[str, T]) -> T:
    """Return `table[name]`, or raise an `InputError` that lists the choices for this `kind` of name."""
    if not isinstance(name, str) or name not in table:
        raise InputError(f"unknown {kind} {name!r}; choose one of {', '.join(table)}")
    return table[name]


def shape_text(shape: tuple[int, ...]) -> str:
    """Return a shape as messages show it, such as "64×64×3"."""
    return "×".join(map(str, shape)) or "a single number"
