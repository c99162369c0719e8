"""Channels that carry progress, notes and the names of files read from deep in a call to the caller.

The caller listens to a `Channel` for the length of a `with` block, and hears only its own thread.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Generic, TypeVar

T = TypeVar("T")

log = logging.getLogger("mdrgui")  # the debug log, which --verbose shows


class Channel(Generic[T]):
    """A route for messages of one type, to the innermost listener in the thread that sends them."""

    def __init__(self, name: str) -> None:
        self._listener: ContextVar[Callable[[T], object] | None] = ContextVar(name, default=None)

    @property
    def listener(self) -> Callable[[T], object] | None:
        return self._listener.get()

    @contextmanager
    def listening(self, listener: Callable[[T], object] | None) -> Iterator[None]:
        """Give `listener` the messages that this thread sends within the block. None discards them."""
        token = self._listener.set(listener)
        try:
            yield
        finally:
            self._listener.reset(token)

    def send(self, message: T) -> None:
        if (listener := self._listener.get()) is not None:
            listener(message)
