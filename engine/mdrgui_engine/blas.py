"""A limit of one BLAS thread. BLAS's threads busy-wait beside the engine's, which slows a loaded machine."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - has a BLAS of its own, which must be loaded to be found
from threadpoolctl import ThreadpoolController

_limit_held = threading.Lock()


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread within the block.

    The limit applies to the whole process, and only the thread that set it can restore the old value. So one
    thread holds it at a time. Another thread that is still working sets it again at its next `in_blocks`.
    """
    if not _limit_held.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _limit_held.release()
