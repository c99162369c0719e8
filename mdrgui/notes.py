"""What was assumed in reading an image. Code goes by a note's fields, and its words are for people."""

from enum import StrEnum, auto
from typing import NamedTuple

from mdrgui_engine.channels import Channel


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


class SuggestedFix(NamedTuple):
    """An edit of the reading."""

    option: str
    value: str


class Note(NamedTuple):
    topic: Topic
    text: str
    severity: Severity = Severity.NOTE
    fix: SuggestedFix | None = None
    advice: str = ""  # the cure in a command's flags. The window has a button in its place.

    def __str__(self) -> str:
        return f"{self.text.removesuffix('.')}; {self.advice}." if self.advice else self.text


def warning(topic: Topic, text: str, fix: SuggestedFix | None = None, advice: str = "") -> Note:
    return Note(topic, text, Severity.WARNING, fix, advice)


# What is assumed about files other than the image, such as masks. Each route shows it in its own way.
NOTES = Channel[Note]("notes")
