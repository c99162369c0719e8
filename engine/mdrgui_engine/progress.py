"""Progress reports from long computations, and their cancellation."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mdrgui_engine.channels import Channel, log


class Cancelled(Exception):
    """Raised at a checkpoint when the caller no longer wants the work."""


CHECKPOINTS = Channel[None]("checkpoints")
_FRACTIONS, _STEPS = Channel[float]("fractions"), Channel[str]("steps")
_step = ContextVar("step", default="")


@contextmanager
def cancellable(
    checkpoint: Callable[[], None] | None,
    progress: Callable[[float], None] | None = None,
    on_step: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Install callbacks for progress and cancellation in this thread, for the length of the block.

    checkpoint: called before each block of voxels. It may raise `Cancelled`.
    progress: receives the fraction of the current step that is done.
    on_step: receives the name of each step as it begins, and an empty name between steps.
    """
    listener = None if checkpoint is None else lambda _: checkpoint()
    with CHECKPOINTS.listening(listener), _FRACTIONS.listening(progress), _STEPS.listening(on_step):
        yield


def checkpoint() -> None:
    """Raise `Cancelled` if the work is no longer wanted. Long work that has no blocks must call this."""
    CHECKPOINTS.send(None)


def report_progress(share: float) -> None:
    """Report the fraction of the current step that is done, from 0 to 1."""
    _FRACTIONS.send(share)


def reached(share: float) -> None:
    """Report the fraction of the current step that is done, and raise `Cancelled` if it was cancelled."""
    report_progress(share)
    checkpoint()


@contextmanager
def step(name: str) -> Iterator[None]:
    """Name the work within the block for the user and the debug log. Its progress runs from 0 to 1."""
    checkpoint()
    token, started = _step.set(name), time.perf_counter()
    log.debug("%s", name)
    try:
        _STEPS.send(name)
        yield
    finally:
        log.debug("%s took %.2f s", name, time.perf_counter() - started)
        _step.reset(token)
        _STEPS.send(_step.get())
