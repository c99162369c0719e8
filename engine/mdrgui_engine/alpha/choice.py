"""The outcome of an automatic choice of α."""

from typing import NamedTuple


class Choice(NamedTuple):
    """An automatic α, and the share of the RMS error that it is expected to leave, if that is known."""

    alpha: float
    error_left: float | None = None
