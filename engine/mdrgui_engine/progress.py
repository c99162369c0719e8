"""How long work tells its caller how far it has come, and how the caller cancels it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mdrgui_engine.channels import Channel, log


class Cancelled(Exception):
    """Raised at a checkpoint when the caller no longer wants the work."""


CHECKPOINTS = Channel[None]("checkpoints")
_SHARES, _STEPS = Channel[float]("shares"), Channel[str]("steps")
_step = ContextVar("step", default="")


@contextmanager
def cancellable(
    checkpoint: Callable[[], None] | None,
    progress: Callable[[float], None] | None = None,
    stepped: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Have this thread's work call `checkpoint` before each block of voxels, which may raise `Cancelled`.

    `stepped` is given the name of each step that begins, or an empty name between steps. `progress` is given
    the share of the present step that is done.
    """
    listener = None if checkpoint is None else lambda _: checkpoint()
    with CHECKPOINTS.listening(listener), _SHARES.listening(progress), _STEPS.listening(stepped):
        yield


def checkpoint() -> None:
    """Raise `Cancelled` if the work is no longer wanted. Long work that has no blocks must call this."""
    CHECKPOINTS.send(None)


def report_progress(share: float) -> None:
    """Report the share of the present step that is done, from 0 to 1."""
    _SHARES.send(share)


def reached(share: float) -> None:
    """Report a share, and stop here if the work is cancelled."""
    report_progress(share)
    checkpoint()


@contextmanager
def step(name: str) -> Iterator[None]:
    """Name the work within the block for the user and the debug log. Its shares run from 0 to 1."""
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
