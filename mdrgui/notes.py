"""What was assumed in reading an image. Code goes by a note's fields, and its words are for people."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum, auto
from typing import NamedTuple


class Topic(StrEnum):
    """Projects store these names."""

    ORDER = auto()  # the convention that tensors were read in
    AXES = auto()  # the fibres' verdict on it
    FRAME = auto()  # a doubt about the axes that the fibres leave open
    FILE = auto()  # its header, its format, or what its array is taken for
    TISSUE = auto()  # the mask, the background and air
    GRADIENTS = auto()
    SHELLS = auto()
    FIT = auto()
    BLUR = auto()  # of structure tensors


class Severity(StrEnum):
    NOTE = auto()
    WARNING = auto()  # it must not be missed


class Cure(NamedTuple):
    """An edit of the reading."""

    option: str
    value: str


class Note(NamedTuple):
    topic: Topic
    text: str
    severity: Severity = Severity.NOTE
    cure: Cure | None = None
    advice: str = ""  # the cure in a command's flags. The window has a button in its place.

    def __str__(self) -> str:
        return f"{self.text.removesuffix('.')}; {self.advice}." if self.advice else self.text


def warning(topic: Topic, text: str, cure: Cure | None = None, advice: str = "") -> Note:
    return Note(topic, text, Severity.WARNING, cure, advice)


_listener: ContextVar[Callable[[Note], object] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[Note], object]) -> Iterator[None]:
    """It gets what this thread has to say meanwhile of files that are not the image, such as masks."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def say(note: Note) -> None:
    if listener := _listener.get():
        listener(note)
