"""How long work tells its thread's listener how far it has come, and how it is stopped."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Cancelled(Exception):
    """The work in hand is no longer wanted."""


class _Listener(threading.local):
    checkpoint: Callable[[], None] | None = None
    progress: Callable[[float], None] | None = None
    stepped: Callable[[str], None] | None = None
    step = ""


_listener = _Listener()


@contextmanager
def cancellable(
    checkpoint: Callable[[], None] | None,
    progress: Callable[[float], None] | None = None,
    stepped: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Have this thread's work call `checkpoint` before each block, which may raise `Cancelled`.

    `progress` is given each reported share. `stepped` is given the name of the step that the following shares
    are of, which is empty between steps.
    """
    outer = _listener.checkpoint, _listener.progress, _listener.stepped
    _listener.checkpoint, _listener.progress, _listener.stepped = checkpoint, progress, stepped
    try:
        yield
    finally:
        _listener.checkpoint, _listener.progress, _listener.stepped = outer


def own_checkpoint() -> Callable[[], None] | None:
    """For the threads that help this one."""
    return _listener.checkpoint


def checkpoint() -> None:
    """For long work that does not run in blocks. May raise `Cancelled`."""
    if _listener.checkpoint:
        _listener.checkpoint()


def report_progress(share: float) -> None:
    """For work that knows how far it has come, from 0 to 1."""
    if _listener.progress:
        _listener.progress(share)


def reached(share: float) -> None:
    """Report a share, and stop here if the work is cancelled."""
    report_progress(share)
    checkpoint()


def _enter(name: str) -> None:
    _listener.step = name
    if _listener.stepped:
        _listener.stepped(name)


@contextmanager
def step(name: str) -> Iterator[None]:
    """Names the work within, for the user. Its shares run from 0 to 1 by themselves."""
    outer = _listener.step
    checkpoint()
    _enter(name)
    try:
        yield
    finally:
        _enter(outer)
