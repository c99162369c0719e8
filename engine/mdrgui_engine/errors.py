"""The one error that users are meant to see."""

from collections.abc import Mapping
from typing import TypeVar, cast

T = TypeVar("T")


class InputError(ValueError):
    """A file, array or parameter that cannot be used. The message names the cause and the cure."""


def normalised_name(name: T) -> T:
    """A name as people type it, in the form that the tables have."""
    return cast(T, name.strip().lower()) if isinstance(name, str) else name


def look_up(kind: str, name: object, table: Mapping[str, T]) -> T:
    if not isinstance(name, str) or name not in table:
        raise InputError(f"unknown {kind} {name!r}; choose one of {', '.join(table)}")
    return table[name]


def shape_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape)) or "a single number"
